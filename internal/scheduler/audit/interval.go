package audit

import (
	"math"

	"gonum.org/v1/gonum/stat/distuv"
)

const (
	tail      = 0.025 // on either side of a 95% interval
	tailScore = 1.96  // the same, in standard deviations
)

// A row's bias is one shift if it grows with the row's variance, and 1/(√2-1)
// shifts if it grows with the square root. The estimate takes off the middle of
// these, and the interval allows for anything from none of that to twice as much.
const biasInShifts = 1.7

// estimateFCR returns the mean fcr of a population of hosts and its 95%
// interval, from the scores of some or all of them.
func estimateFCR(rowScores []rowScore, population int) (fcr, low, high float64) {
	n := float64(len(rowScores))
	var least, most moments
	var shift, variance, lossVariance float64
	for _, v := range rowScores {
		fcr, shift, variance = fcr+v.fcr, shift+v.shift, variance+v.variance
		lossVariance += v.lossVariance / n
		least.add(v.least)
		most.add(v.most)
	}
	fcr, shift, variance = fcr/n, shift/n, variance/n
	// A row shows no trace of a false fellow whose ping was lost.
	variance += lossVariance * fcr * (1 - fcr)

	// The choice of hosts matters less as they near the whole population. What
	// sampling within the rows adds to their variance does not.
	unscored := math.Sqrt(max(0, 1-n/float64(population)))
	within := tailScore * math.Sqrt(variance/float64(population))
	low = least.mean() - math.Hypot(unscored*(least.mean()-least.bound(0, tail)), within)
	high = most.mean() + math.Hypot(unscored*(most.bound(1, 1-tail)-most.mean()), within)

	bias := biasInShifts * shift
	return share(fcr - bias), share(low - max(0, 2*bias)), share(high - min(0, 2*bias))
}

// share keeps a figure between 0 and 1.
func share(x float64) float64 { return min(max(x, 0), 1) }

// moments sums up some values.
type moments struct{ n, sum, squares float64 }

func (m *moments) add(x float64) { m.n, m.sum, m.squares = m.n+1, m.sum+x, m.squares+x*x }

func (m *moments) mean() float64 { return m.sum / m.n }

// bound takes values between 0 and 1. It returns a quantile of their mean under
// random (flat Dirichlet) weights, with one more value at the extreme that the
// sample may have missed. So it holds for skewed values, and for a sample of zeros.
// For values that are all 0 or 1 it is the Clopper-Pearson bound.
func (m *moments) bound(extreme, quantile float64) float64 {
	padded := *m
	padded.add(extreme)
	mean := padded.mean()
	variance := (padded.squares/padded.n - mean*mean) / (padded.n + 1)
	if variance < tie*tie {
		return mean
	}
	size := mean*(1-mean)/variance - 1
	return distuv.Beta{Alpha: mean * size, Beta: (1 - mean) * size}.Quantile(quantile)
}
