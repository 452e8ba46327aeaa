package web

import (
	"math"
	"slices"

	"github.com/dustin/go-humanize"

	"github.com/tracecluster/tracecluster/internal/chart"
)

// A strip is the picture of a host's measured RTTs, along a logarithmic axis.
type strip struct {
	Ticks []chart.Tick
	Dots  []dot
}

type dot struct {
	neighbour
	At chart.Percent
}

// Strip is nil unless there is something to compare.
func (p hostPage) Strip() *strip {
	if len(p.Fellows) == 0 || len(p.Others) == 0 {
		return nil
	}
	const finestMS = 0.01
	decades := func(n neighbour) float64 { return math.Log10(max(finestMS, millisOrInf(n.RTT))) }
	low := math.Floor(min(decades(p.Fellows.First()), decades(p.Others.First())))
	high := math.Floor(max(decades(p.Fellows.Last()), decades(p.Others.Last()))) + 1
	s, x := new(strip), chart.Scale{From: low, To: high}
	for decade := low; decade <= high; decade++ {
		s.Ticks = append(s.Ticks, chart.Tick{At: x.At(decade), Label: humanize.Ftoa(math.Pow(10, decade))})
	}
	for _, n := range slices.Concat(p.Fellows, p.Others) {
		s.Dots = append(s.Dots, dot{n, x.At(decades(n))})
	}
	return s
}
