package audit

import (
	"cmp"
	"maps"
	"math/rand/v2"
	"slices"
)

// A rowScore is what one row says of one contender.
type rowScore struct {
	host host
	// fcr is the host's share of false fellows, as the row has it.
	fcr float64
	// least and most are fcr with the doubt that jitter leaves given to the
	// fellows, and to the others.
	least, most float64
	// shift is how much fcr grows, and variance how much it varies, when the
	// row is made twice as coarse. Both are 0 for a whole row.
	shift, variance float64
	// lossVariance is the variance of a mean over the fellows that were answered, as a
	// share of that among all the fellows. It is 0 if all were answered.
	lossVariance float64
	// intraMS and interMS are the mean RTTs to fellows and to others.
	intraMS, interMS float64
	// fellows counts those that the row speaks for.
	fellows float64
	// leaves has the mean RTT to each other leaf that the row has seen enough of.
	leaves []leafRTT
}

type leafRTT struct {
	leaf int
	ms   float64
}

// A splitRow is a row's answered cells, each side by rising RTT.
type splitRow struct{ fellows, others []cell }

func (a *audit) scoreRow(e *contender, r row) rowScore {
	c := split(e, r)
	v := rowScore{
		host: r.host, fellows: weightOf(c.fellows),
		intraMS: meanRTT(c.fellows), interMS: meanRTT(c.others), leaves: leafRTTs(e, c.others),
	}
	if v.fellows == 0 {
		return v
	}
	// No host well beyond the farthest fellow can displace one, or tie with it.
	farthest := c.fellows[len(c.fellows)-1].ms
	c.others = slices.DeleteFunc(c.others, func(x cell) bool { return x.ms-x.jitterMS > 2*farthest })
	v.fcr = c.falseShare()
	v.lossVariance = 1/float64(len(c.fellows)) - 1/float64(len(e.members(r.host))-1)
	v.least, v.most = c.despiteJitter()
	v.shift, v.variance = c.coarsen(v.fcr, a.random(streamThinning, r.host))
	return v
}

// split lets the answered cells stand for the lost ones too. The cells
// must be sorted by RTT.
func split(e *contender, r row) splitRow {
	var c splitRow
	var drawn, answered, drawnFellows float64
	for _, x := range r.cells {
		fellow := e.together(r.host, x.host)
		drawn++
		if fellow {
			drawnFellows += x.weight
		}
		switch {
		case !x.answered:
			continue
		case fellow:
			c.fellows = append(c.fellows, x)
		default:
			c.others = append(c.others, x)
		}
		answered++
	}
	// The number of fellows is known, and need not be left to the draw.
	scale(c.fellows, drawn/answered*float64(len(e.members(r.host))-1)/drawnFellows)
	scale(c.others, drawn/answered)
	return c
}

// tie is the difference below which two RTTs, or two weights, are equal.
const tie = 1e-9

// radius takes the nearest hosts until they are as many as the fellows. It
// returns the RTT of the last and, if that cell is of fellows, how many of them
// did not fit.
func (c splitRow) radius() (ms, excess float64) {
	fellows, others := c.fellows, c.others
	for room := weightOf(fellows); room > tie && len(fellows) > 0; {
		if len(others) > 0 && others[0].ms < fellows[0].ms {
			ms, room, others = others[0].ms, room-others[0].weight, others[1:]
			continue
		}
		if ms, room, fellows = fellows[0].ms, room-fellows[0].weight, fellows[1:]; room < -tie {
			excess = -room
		}
	}
	return ms, excess
}

// falseShare is the fcr of package quality, for cells with weights.
func (c splitRow) falseShare() float64 {
	radius, excess := c.radius()
	return c.shareBeyond(radius) + excess/weightOf(c.fellows)
}

func (c splitRow) shareBeyond(ms float64) float64 {
	beyond := 0.0
	for _, x := range c.fellows {
		if x.ms > ms+tie {
			beyond += x.weight
		}
	}
	return beyond / weightOf(c.fellows)
}

// coarsen shows what sampling does to a row's fcr, by doing it once more.
func (c splitRow) coarsen(fcr float64, random *rand.Rand) (shift, variance float64) {
	const trials = 8
	var coarse splitRow
	for range trials {
		coarse.fellows, coarse.others = thin(coarse.fellows[:0], c.fellows, random), thin(coarse.others[:0], c.others, random)
		if len(coarse.fellows) == 0 {
			continue
		}
		scale(coarse.fellows, weightOf(c.fellows)/weightOf(coarse.fellows))
		change := coarse.falseShare() - fcr
		shift, variance = shift+change/trials, variance+change*change/trials
	}
	return shift, variance
}

// thin appends a draw from cells that doubles the variance of any sum of their
// weights, which goes with weight-1, and keeps its mean.
func thin(kept, cells []cell, random *rand.Rand) []cell {
	for _, x := range cells {
		if doubled := max(x.weight, 2*x.weight-1); random.Float64()*doubled <= x.weight {
			x.weight = doubled
			kept = append(kept, x)
		}
	}
	return kept
}

// leafRTTs leaves out the leaves of which the row has so few hosts that one
// stray could pass for them all.
func leafRTTs(e *contender, others []cell) []leafRTT {
	const enough = 3
	byLeaf := map[int][]cell{}
	for _, x := range others {
		byLeaf[e.leafOf[x.host]] = append(byLeaf[e.leafOf[x.host]], x)
	}
	var found []leafRTT
	for _, l := range slices.Sorted(maps.Keys(byLeaf)) {
		if l != noLeaf && len(byLeaf[l]) >= min(enough, (len(e.leaves[l].live)+1)/2) {
			found = append(found, leafRTT{l, meanRTT(byLeaf[l])})
		}
	}
	return found
}

func byRTT(a, b cell) int { return cmp.Compare(a.ms, b.ms) }

func scale(cells []cell, factor float64) {
	for i := range cells {
		cells[i].weight *= factor
	}
}

func weightOf(cells []cell) (weight float64) {
	for _, x := range cells {
		weight += x.weight
	}
	return weight
}

// meanRTT is 0 for no cells.
func meanRTT(cells []cell) (ms float64) {
	all := weightOf(cells)
	for _, x := range cells {
		ms += x.ms * x.weight / all
	}
	return ms
}
