package incident

import "math"

// All evidence is the natural logarithm of a ratio of likelihoods.

// logLikelihood is that of some trials at their own rate.
func logLikelihood(t tally) (sum float64) {
	for _, n := range [...]float64{t.Bad, t.All - t.Bad} {
		if n > 0 {
			sum += n * math.Log(n/t.All)
		}
	}
	return sum
}

// rise returns the evidence that the rate went up, as in a G-test. With few trials
// before, there is little.
func rise(before, after tally) float64 {
	if after.rate() <= before.rate() {
		return 0
	}
	return logLikelihood(before) + logLikelihood(after) - logLikelihood(before.plus(after))
}

// odds are the logarithms of a rate and of its complement.
type odds struct{ bad, good float64 }

// oddsOf keeps clear of certainty, so that no one trial outweighs all others.
func oddsOf(rate float64) odds {
	const least, most = 1e-5, 0.995
	rate = min(max(rate, least), most)
	return odds{math.Log(rate), math.Log1p(-rate)}
}

// evidence returns how much some trials speak for one rate against another.
func evidence(t tally, one, other odds) float64 {
	return t.Bad*(one.bad-other.bad) + (t.All-t.Bad)*(one.good-other.good)
}

// either returns the evidence for what has evidence a with some chance, and b otherwise.
func either(chance, a, b float64) float64 {
	switch {
	case chance == 0:
		return b
	case a > b:
		return a + math.Log(chance+(1-chance)*math.Exp(b-a))
	default:
		return b + math.Log(1-chance+chance*math.Exp(a-b))
	}
}
