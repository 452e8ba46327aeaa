package chart

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/tracecluster/tracecluster/clustering"
	"github.com/tracecluster/tracecluster/measure"
)

// Shades is the number of colours in a heat map. The page's style sheet has one
// for each shade from 1, the nearest, and for 0, which is unknown.
const Shades = 8

// A HeatMap shows the RTT between each two of some hosts.
type HeatMap struct {
	Hosts int
	Scale ShadeScale
	// Paths has the cells of each shade, as lines along the rows.
	Paths [Shades + 1]string
	// Known and Measured count among the Pairs.
	Pairs, Known, Measured int

	cells []measure.RTT // row by row
}

// NewHeatMap takes an error from rtt to mean that the RTT is unknown.
func NewHeatMap(hosts []string, rtt func(from, to string) (clustering.Estimate, error)) HeatMap {
	n := len(hosts)
	m := HeatMap{Hosts: n, Pairs: n * (n - 1) / 2, cells: make([]measure.RTT, n*n)}
	var known []float64
	for i, from := range hosts {
		for j, to := range hosts[:i] {
			estimate, _ := rtt(from, to)
			m.cells[i*n+j], m.cells[j*n+i] = estimate.RTT, estimate.RTT
			if ms, ok := estimate.RTT.Millis(); ok {
				known = append(known, ms)
			}
			if estimate.Measured {
				m.Measured++
			}
		}
		m.cells[i*n+i] = measure.Millis(0)
	}
	m.Known, m.Scale = len(known), newShadeScale(known)
	m.paint()
	return m
}

// Means returns each host's mean RTT to the others, as far as those are known.
func (m *HeatMap) Means() []measure.RTT {
	means := make([]measure.RTT, m.Hosts)
	for y := range means {
		var sum, others float64
		for x, cell := range m.row(y) {
			if ms, known := cell.Millis(); known && x != y {
				sum, others = sum+ms, others+1
			}
		}
		if others > 0 {
			means[y] = measure.Millis(sum / others)
		}
	}
	return means
}

func (m *HeatMap) row(y int) []measure.RTT { return m.cells[y*m.Hosts:][:m.Hosts] }

func (m *HeatMap) paint() {
	var paths [Shades + 1]strings.Builder
	for y := range m.Hosts {
		row, start := m.row(y), 0
		for x, cell := range row {
			if shade := m.Scale.Shade(cell); x+1 == len(row) || m.Scale.Shade(row[x+1]) != shade {
				fmt.Fprintf(&paths[shade], "M%d %dh%d", start, y, x+1-start)
				start = x + 1
			}
		}
	}
	for shade := range paths {
		m.Paths[shade] = paths[shade].String()
	}
}

// A ShadeScale has the RTTs, in milliseconds, at which one shade gives way to the next.
type ShadeScale []float64

// newShadeScale spaces the shades by equal ratios, and lets no outlier stretch them.
func newShadeScale(rtts []float64) ShadeScale {
	if len(rtts) == 0 {
		return nil
	}
	slices.Sort(rtts)
	const outliers, widestRatio, finest = 200, 1000, 0.001
	high := max(rtts[len(rtts)-1-len(rtts)/outliers], finest)
	low := min(max(rtts[len(rtts)/outliers], high/widestRatio), high/2)
	s := make(ShadeScale, Shades-1)
	for i := range s {
		exact := low * math.Pow(high/low, float64(i+1)/Shades)
		s[i], _ = strconv.ParseFloat(strconv.FormatFloat(exact, 'g', 2, 64), 64) // two digits, as the legend has them
	}
	return s
}

// Shade returns the shade of an RTT.
func (s ShadeScale) Shade(rtt measure.RTT) int {
	ms, known := rtt.Millis()
	if !known || s == nil {
		return 0
	}
	nearer, _ := slices.BinarySearch(s, ms)
	return nearer + 1
}

// A Swatch is one shade in the legend, and the RTT at which it ends.
type Swatch struct {
	Shade int
	UpTo  string
}

// Legend lists the shades, the nearest first.
func (s ShadeScale) Legend() (legend []Swatch) {
	for i, ms := range s {
		legend = append(legend, Swatch{i + 1, decimal(ms, -1)})
	}
	return append(legend, Swatch{Shade: Shades})
}
