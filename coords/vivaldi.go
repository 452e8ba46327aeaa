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

// Vivaldi is a system of springs: each sample pulls or pushes its two nodes
// towards the measured distance.
type Vivaldi struct {
	points []Point
	errors []float64 // each node's estimate of its relative error
	height bool
	random *rand.Rand
}

// NewVivaldi returns a system with every node at the origin.
func NewVivaldi(nodes, dimensions int, height bool, seed uint64) *Vivaldi {
	v := &Vivaldi{
		points: make([]Point, nodes),
		errors: slices.Repeat([]float64{1}, nodes),
		height: height,
		random: rand.New(rand.NewPCG(seed, 0)),
	}
	vectors := make([]float64, nodes*dimensions)
	for i := range v.points {
		v.points[i].Vector = vectors[i*dimensions : (i+1)*dimensions : (i+1)*dimensions]
	}
	return v
}

// Point returns a node's position. Its vector changes with the next Relax.
func (v *Vivaldi) Point(node int) Point { return v.points[node] }

// Relax feeds every sample to both its nodes, passes times over in random
// order. The moves shrink over the last half, so that the nodes come to rest
// instead of stopping wherever their last sample threw them.
func (v *Vivaldi) Relax(samples []Sample, passes int) {
	samples = slices.Clone(samples)
	for pass := range passes {
		gain := moveGain * min(1, 2*float64(passes-pass)/float64(passes))
		v.random.Shuffle(len(samples), func(i, j int) { samples[i], samples[j] = samples[j], samples[i] })
		for _, s := range samples {
			if s.A != s.B {
				v.update(s.A, s.B, max(s.RTTMS, floorMS), gain)
				v.update(s.B, s.A, max(s.RTTMS, floorMS), gain)
			}
		}
	}
}

// update moves node by one sample, as in the paper's figure 3.
func (v *Vivaldi) update(node, other int, rttMS, gain float64) {
	p, q := &v.points[node], v.points[other]
	distance := p.Distance(q)
	if distance == p.Height+q.Height {
		v.nudge(p, rttMS)
		distance = p.Distance(q)
	}
	trust := v.errors[node] / max(v.errors[node]+v.errors[other], math.SmallestNonzeroFloat64)
	sampleError := math.Abs(distance-rttMS) / rttMS
	v.errors[node] = min(1.5, v.errors[node]+errorGain*trust*(sampleError-v.errors[node]))

	stretch := gain * trust * (rttMS - distance) / distance
	for i, x := range p.Vector {
		p.Vector[i] += stretch * (x - q.Vector[i])
	}
	if v.height {
		p.Height = max(floorMS, p.Height+stretch*(p.Height+q.Height))
	}
}

// nudge parts two nodes at the same spot, in a random direction.
func (v *Vivaldi) nudge(p *Point, rttMS float64) {
	direction := make([]float64, len(p.Vector))
	for i := range direction {
		direction[i] = v.random.NormFloat64()
	}
	floats.AddScaled(p.Vector, 0.01*rttMS, direction)
}
