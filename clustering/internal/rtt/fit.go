package rtt

import (
	"math"
	"math/rand/v2"

	"github.com/tracecluster/tracecluster/coords"
	"github.com/tracecluster/tracecluster/internal/compute/parallel"
)

// These were chosen on real RTTs thinned to a few a host (TestFigureAFewRandomPingsBeatVivaldi).
const (
	// A fit starts with room to untangle itself, and ends in as few dimensions as the
	// Earth has: more would fit the noise of so few RTTs.
	startDimensions, endDimensions = 6, 3
	// It takes maxSteps, or fewer for so many RTTs that they would make over maxPulls in all.
	maxSteps, minSteps, maxPulls = 300, 60, 100_000_000
	// An RTT that is off by more than this share counts for ever less.
	tolerance = 0.25
	momentum  = 0.8
)

// A body is a point in the making, in units of the median RTT.
type body struct {
	at, speed [startDimensions]float64
	height    float64
}

func (b *body) apart(other *body) float64 {
	sum := 0.0
	for d, x := range b.at {
		sum += (x - other.at[d]) * (x - other.at[d])
	}
	return math.Sqrt(sum)
}

// fit finds points with heights whose distances match RTTs, which are listed from both
// ends. Unlike Vivaldi, which follows a changing network one sample at a time, it weighs
// all of a point's RTTs at once, so that it can set aside those that contradict the rest.
// Ranks seed the points' first places, and unit is a typical RTT.
func fit(rtts []Vector, ranks []uint64, unit float64) Coordinates {
	pulls := 0
	for _, v := range rtts {
		pulls += len(v)
	}
	bodies, next := make([]body, len(rtts)), make([]body, len(rtts))
	for i := range bodies {
		random := rand.New(rand.NewPCG(ranks[i], 0))
		for d := range startDimensions {
			bodies[i].at[d] = random.NormFloat64() / 100
		}
	}
	steps := min(maxSteps, max(minSteps, maxPulls/pulls))
	for step := range steps {
		progress := float64(step) / float64(steps)
		parallel.For(len(bodies), func(i int) { next[i] = bodies[i].pulled(bodies, rtts[i], unit, progress) })
		bodies, next = next, bodies
	}
	points := make(Coordinates, len(bodies))
	for i, b := range bodies {
		points[i] = coords.Point{Vector: make([]float64, endDimensions), Height: b.height * unit}
		for d := range endDimensions {
			points[i].Vector[d] = b.at[d] * unit
		}
	}
	return points
}

// pulled returns where a body's RTTs take it in one step. In the first third of a fit all
// count alike and there are no heights, until the points have found their continents.
func (b body) pulled(bodies []body, rtts Vector, unit, progress float64) body {
	var pull [startDimensions]float64
	var lift, weights float64
	settling := progress > 1.0/3
	for _, e := range rtts {
		other, rtt := &bodies[e.To], float64(e.RTT)/unit
		apart := b.apart(other)
		predicted, weight := apart+b.height+other.height, 1.0
		if scale := max(rtt, predicted) + 0.02; settling {
			off := (rtt - predicted) / (tolerance * scale)
			weight = 1 / (math.Sqrt(scale) * (1 + off*off))
		}
		force := weight * (rtt - predicted)
		for d := range pull {
			pull[d] += force * (b.at[d] - other.at[d]) / max(apart, 1e-9)
		}
		lift, weights = lift+force, weights+weight
	}
	if weights == 0 {
		return b
	}
	for d := range pull {
		b.speed[d] = momentum*b.speed[d] + pull[d]/weights
		if b.at[d] += b.speed[d]; d >= endDimensions {
			b.at[d] *= 1 - progress*progress
		}
	}
	if settling {
		b.height = max(0, b.height+0.3*lift/weights)
	}
	return b
}
