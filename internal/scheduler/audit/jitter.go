package audit

import (
	"math"
	"slices"
)

// Jitter shuffles the hosts that are about as far as a row's radius. Where they
// are evenly spread that hardly moves the fcr, and a small doubt allows for it.
// Where they tie, it makes false fellows of many that are not false at all.
// Larger multiples widen the interval; coverage_test.go checks that it holds the truth.
const (
	// The multiples of a ping's jitter by which its RTT is doubted.
	fellowsDoubt, othersDoubt = 1.5, 1.0
	// outlier is the multiple of the median jitter beyond which a ping's spread
	// tells of one delayed echo, or of a second path, and not of its least RTT.
	outlier = 3
	// tieWidth is the multiple of the mean jitter within which tied RTTs fall.
	tieWidth = 9
	// A group of ties has so many times the hosts that lie as widely on its two sides.
	tieGroupRatio = 3
)

// despiteJitter returns the least and the most that the true fcr may well be.
func (c splitRow) despiteJitter() (least, most float64) {
	fcr := c.falseShare()
	radius, _ := c.radius()
	cells := slices.Concat(c.fellows, c.others)
	mean, ceiling := jitterAround(cells, radius)
	least = min(fcr, splitRow{doubted(c.fellows, fellowsDoubt, ceiling), c.others}.falseShare())
	most = max(fcr, splitRow{c.fellows, doubted(c.others, othersDoubt, ceiling)}.falseShare())
	if width := tieWidth * mean; isTieGroup(cells, radius, width) {
		least = min(least, c.shareBeyond(radius+1.5*width)) // in the gap beyond it
	}
	return least, most
}

// jitterAround returns the mean jitter of the cells that are about as far as
// one of them, and the most that it is believed to be.
func jitterAround(cells []cell, ms float64) (mean, ceiling float64) {
	var jitters []float64
	for _, x := range cells {
		if math.Abs(x.ms-ms) <= ms/4 {
			jitters = append(jitters, x.jitterMS)
		}
	}
	slices.Sort(jitters)
	ceiling = outlier * jitters[len(jitters)/2]
	for _, jitter := range jitters {
		mean += min(jitter, ceiling) / float64(len(jitters))
	}
	return mean, ceiling
}

// doubted returns the cells with a multiple of its jitter taken off each RTT.
func doubted(cells []cell, multiple, ceiling float64) []cell {
	cells = slices.Clone(cells)
	for i := range cells {
		cells[i].ms -= multiple * min(cells[i].jitterMS, ceiling)
	}
	slices.SortFunc(cells, byRTT)
	return cells
}

// isTieGroup reports whether the hosts within width of an RTT stand apart from the
// rest, as tied ones do.
func isTieGroup(cells []cell, ms, width float64) bool {
	var within, beside float64
	for _, x := range cells {
		if gap := math.Abs(x.ms - ms); gap <= width {
			within += x.weight
		} else if gap <= 2*width {
			beside += x.weight
		}
	}
	return within > tieGroupRatio*beside
}
