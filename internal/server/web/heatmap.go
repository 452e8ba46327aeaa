package web

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/tracecluster/tracecluster/measure"
)

const (
	heatMapHosts = 130
	// style.css has a colour for each shade from 1, the nearest, and for 0, which is unknown.
	shades = 8
)

// A heatMap shows the RTT between each two of some hosts.
type heatMap struct {
	Hosts int
	Scale scale
	// Paths has the cells of each shade, as lines along the rows.
	Paths [shades + 1]string
	// Known and Measured count among the Pairs.
	Pairs, Known, Measured int

	cells []measure.RTT // row by row
}

func newHeatMap(hosts []string, estimates Estimates) heatMap {
	n := len(hosts)
	m := heatMap{Hosts: n, Pairs: n * (n - 1) / 2, cells: make([]measure.RTT, n*n)}
	var known []float64
	for i, from := range hosts {
		for j, to := range hosts[:i] {
			estimate, _ := estimates.RTT(from, to) // a host that was placed since the last run has none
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
	m.Known, m.Scale = len(known), newScale(known)
	m.paint()
	return m
}

// means returns each host's mean RTT to the others, as far as those are known.
func (m *heatMap) means() []measure.RTT {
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

func (m *heatMap) row(y int) []measure.RTT { return m.cells[y*m.Hosts:][:m.Hosts] }

func (m *heatMap) paint() {
	var paths [shades + 1]strings.Builder
	for y := range m.Hosts {
		row, start := m.row(y), 0
		for x, cell := range row {
			if shade := m.Scale.shade(cell); x+1 == len(row) || m.Scale.shade(row[x+1]) != shade {
				fmt.Fprintf(&paths[shade], "M%d %dh%d", start, y, x+1-start)
				start = x + 1
			}
		}
	}
	for shade := range paths {
		m.Paths[shade] = paths[shade].String()
	}
}

// A scale has the RTTs, in milliseconds, at which one shade gives way to the next.
type scale []float64

// newScale spaces the shades by equal ratios, and lets no outlier stretch them.
func newScale(rtts []float64) scale {
	if len(rtts) == 0 {
		return nil
	}
	slices.Sort(rtts)
	const outliers, widestRatio, finest = 200, 1000, 0.001
	high := max(rtts[len(rtts)-1-len(rtts)/outliers], finest)
	low := min(max(rtts[len(rtts)/outliers], high/widestRatio), high/2)
	s := make(scale, shades-1)
	for i := range s {
		exact := low * math.Pow(high/low, float64(i+1)/shades)
		s[i], _ = strconv.ParseFloat(strconv.FormatFloat(exact, 'g', 2, 64), 64) // two digits, as the legend has them
	}
	return s
}

func (s scale) shade(rtt measure.RTT) int {
	ms, known := rtt.Millis()
	if !known || s == nil {
		return 0
	}
	nearer, _ := slices.BinarySearch(s, ms)
	return nearer + 1
}

// A swatch is one shade in the legend, and the RTT at which it ends.
type swatch struct {
	Shade int
	UpTo  string
}

func (s scale) Legend() (legend []swatch) {
	for i, ms := range s {
		legend = append(legend, swatch{i + 1, strconv.FormatFloat(ms, 'f', -1, 64)})
	}
	return append(legend, swatch{Shade: shades})
}
