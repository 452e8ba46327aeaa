package betweenness

import (
	"context"
	"math"
	"slices"
)

// A tally is what one source means for one member of a class. It repeats the
// class's own figures, so that an arc touches one cache line at each end.
type tally struct {
	members, behind float64
	// paths counts the shortest paths from the source.
	paths float64
	// onward is what each of them is worth further on. Brandes's dependency is paths times onward.
	onward float64
}

// maxPaths is the most paths that a float64 both holds and divides by with full precision.
const maxPaths = 0x1p900

// addDependencies adds what sources give to each class, unless ctx ends first.
func (s *search) addDependencies(ctx context.Context, sources []source, scores []float64) {
	for _, from := range sources {
		if ctx.Err() != nil {
			return
		}
		arcs := s.findArcs(from.node)
		for v, class := range s.classes {
			s.tallies[v] = tally{members: class.members, behind: class.behind}
		}
		// Paths start at one member, and do not pass through its twins.
		s.tallies[from.node] = tally{members: 1, paths: 1}
		if !tallyArcs(arcs, s.tallies) {
			s.tallyVastArcs(arcs, from.node)
		}
		s.tallies[from.node].onward = 0
		for v, t := range s.tallies {
			scores[v] += from.weight * t.paths * t.onward
		}
	}
}

// tallyArcs counts paths forwards, and their worth backwards. It reports
// whether the counts stayed in range.
func tallyArcs(arcs []pathArc, tallies []tally) bool {
	for _, a := range arcs {
		from, to := &tallies[a.from], &tallies[a.to]
		if to.paths += from.paths * from.members; to.paths > maxPaths {
			return false
		}
	}
	for _, a := range slices.Backward(arcs) {
		from, to := &tallies[a.from], &tallies[a.to]
		from.onward += to.behind/to.paths + to.members*to.onward
	}
	return true
}

// tallyVastArcs does the work of tallyArcs for any number of paths, which can
// double with every second hop. It keeps each count as paths times a power of
// two, and onward as many times larger, so that their product is unchanged.
func (s *search) tallyVastArcs(arcs []pathArc, source int32) {
	if s.exponents == nil {
		s.exponents = make([]int, s.size())
	}
	tallies, exponents := s.tallies, s.exponents
	for v := range tallies {
		tallies[v].paths, exponents[v] = 0, 0
	}
	tallies[source].paths = 1
	for _, a := range arcs {
		from, to := &tallies[a.from], &tallies[a.to]
		common := max(exponents[a.from], exponents[a.to])
		sum := math.Ldexp(to.paths, exponents[a.to]-common) + math.Ldexp(from.paths*from.members, exponents[a.from]-common)
		fraction, exponent := math.Frexp(sum)
		to.paths, exponents[a.to] = fraction, common+exponent
	}
	for _, a := range slices.Backward(arcs) {
		from, to := &tallies[a.from], &tallies[a.to]
		from.onward += math.Ldexp(to.behind/to.paths+to.members*to.onward, exponents[a.from]-exponents[a.to])
	}
}
