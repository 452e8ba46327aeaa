package coords

import (
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/floats"
)

// The constants of Dabek and colleagues, "Vivaldi: A Decentralized Network
// Coordinate System" (2004).
const (
	errorGain = 0.25 // c_e: how fast a node's error estimate follows new samples
	moveGain  = 0.25 // c_c: the share of the force that a node moves by
)

// maxError caps a node's error estimate, as serf does, so that a wild sample
// is soon forgotten.
const maxError = 1.5

// Vivaldi is a system of springs: each sample pulls or pushes its two nodes
// towards the measured distance.
type Vivaldi struct {
	points []Point
	errors []float64 // each node's estimate of its relative error
	rule
}

// NewVivaldi returns a system with every node at the origin. Without a
// dimension, it has no nodes.
func NewVivaldi(nodes, dimensions int, height bool, seed uint64) *Vivaldi {
	if !isTable(nodes, dimensions) {
		return &Vivaldi{}
	}
	v := &Vivaldi{
		points: make([]Point, nodes),
		errors: slices.Repeat([]float64{1}, nodes),
		rule:   newRule(height, seed),
	}
	vectors := make([]float64, nodes*dimensions)
	for i := range v.points {
		v.points[i].Vector = vectors[i*dimensions : (i+1)*dimensions : (i+1)*dimensions]
	}
	return v
}

// Point returns a node's position, or the zero Point if there is no such node.
// Its vector changes with the next Relax.
func (v *Vivaldi) Point(node int) Point {
	if node < 0 || node >= len(v.points) {
		return Point{}
	}
	return v.points[node]
}

// Relax feeds every valid sample to both its nodes, passes times over in random
// order. The moves shrink over the last half, so that the nodes come to rest
// instead of stopping wherever their last sample threw them.
func (v *Vivaldi) Relax(samples []Sample, passes int) {
	if samples = validAmong(samples, len(v.points)); len(samples) == 0 {
		return
	}
	for pass := range passes {
		gain := moveGain * min(1, 2*float64(passes-pass)/float64(passes))
		v.random.Shuffle(len(samples), func(i, j int) { samples[i], samples[j] = samples[j], samples[i] })
		for _, s := range samples {
			if s.A != s.B {
				rttMS := max(s.RTTMS, floorMS)
				v.update(&v.points[s.A], &v.errors[s.A], &v.points[s.B], v.errors[s.B], rttMS, gain)
				v.update(&v.points[s.B], &v.errors[s.B], &v.points[s.A], v.errors[s.A], rttMS, gain)
			}
		}
	}
}

// A rule is the way in which a [Vivaldi] and a [Node] both move a point.
type rule struct {
	height bool
	random *rand.Rand
}

func newRule(height bool, seed uint64) rule { return rule{height, rand.New(rand.NewPCG(seed, 0))} }

// update moves p and its error estimate by one sample, as in the paper's figure 3.
// The RTT is at least floorMS.
func (r *rule) update(p *Point, pError *float64, q *Point, qError, rttMS, gain float64) {
	distance := euclidean(p.Vector, q.Vector) + p.Height + q.Height
	if distance == p.Height+q.Height {
		r.nudge(p, rttMS)
		distance = euclidean(p.Vector, q.Vector) + p.Height + q.Height
	}
	trust := *pError / max(*pError+qError, math.SmallestNonzeroFloat64)
	sampleError := math.Abs(distance-rttMS) / rttMS
	*pError = min(maxError, *pError+errorGain*trust*(sampleError-*pError))

	stretch := gain * trust * (rttMS - distance) / distance
	own, other := p.Vector, q.Vector[:len(p.Vector)] // so that the loop checks no bounds
	for i, x := range own {
		own[i] += stretch * (x - other[i])
	}
	if r.height {
		p.Height = max(floorMS, p.Height+stretch*(p.Height+q.Height))
	}
}

// nudge parts two nodes at the same spot, in a random direction.
func (r *rule) nudge(p *Point, rttMS float64) {
	direction := make([]float64, len(p.Vector))
	for i := range direction {
		direction[i] = r.random.NormFloat64()
	}
	floats.AddScaled(p.Vector, 0.01*rttMS, direction)
}
