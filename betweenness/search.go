package betweenness

import (
	"math"
	"time"

	"github.com/tracecluster/tracecluster/internal/compute/branchless"
	"github.com/tracecluster/tracecluster/internal/compute/minheap"
)

// A pathArc is an arc on a shortest path from the source.
type pathArc struct{ from, to int32 }

// A search finds the shortest paths from one source after another, and
// reuses its memory.
type search struct {
	*core
	arcs      []pathArc
	tallies   []tally
	exponents []int // only where paths are too many for a float64

	// For fewest edges:
	seen                     []bool
	level, unseen, everyNode []int32

	// For least latency:
	distances []time.Duration
	frontier  minheap.Heap[time.Duration, int32]
}

func newSearch(c *core) *search {
	// The spare one takes the writes that breadthFirst does not keep.
	s := &search{core: c, arcs: make([]pathArc, len(c.heads)/2+1), tallies: make([]tally, c.size())}
	if c.weighted() {
		s.distances, s.frontier.ManyTies = make([]time.Duration, c.size()), true
	} else {
		s.seen, s.level, s.unseen = make([]bool, c.size()), make([]int32, c.size()), make([]int32, c.size())
		s.everyNode = make([]int32, c.size())
		for v := range c.size() {
			s.everyNode[v] = v
		}
	}
	return s
}

// findArcs returns the arcs from source, with all those into a node before any out of it.
func (s *search) findArcs(source int32) []pathArc {
	if s.weighted() {
		return s.nearestFirst(source)
	}
	return s.breadthFirst(source)
}

// breadthFirst is where most of the time goes. It takes a level at a time. Any
// arc between a seen node and an unseen one leads into the next level, so it
// looks for them from whichever side has fewer arcs.
//
// Whether an arc is on a shortest path is too random for the processor to predict. So the
// inner loops have no branch: they always write, and advance past what they keep.
func (s *search) breadthFirst(source int32) []pathArc {
	clear(s.seen)
	s.seen[source] = true
	s.level[0] = source
	copy(s.unseen, s.everyNode)
	level, unseen := s.level[:1], s.unseen
	unseenArcs, taken := len(s.heads), 0
	for len(level) > 0 {
		levelArcs := 0
		for _, v := range level {
			levelArcs += len(s.neighbours(v))
		}
		unseenArcs -= levelArcs
		var arcs []pathArc
		if levelArcs <= unseenArcs+len(unseen)/4 { // filtering a node costs a fraction of an arc
			arcs = s.arcsFrom(level, s.arcs[taken:])
		} else {
			unseen = s.stillUnseen(unseen)
			arcs = s.arcsInto(unseen, s.arcs[taken:])
		}
		level = s.enter(arcs)
		taken += len(arcs)
	}
	return s.arcs[:taken]
}

// arcsFrom writes the arcs that leave level into room, and returns them.
func (s *search) arcsFrom(level []int32, room []pathArc) []pathArc {
	seen, n := s.seen, 0
	for _, v := range level {
		for _, w := range s.neighbours(v) {
			room[n] = pathArc{v, w}
			n += branchless.OneIf(!seen[w])
		}
	}
	return room[:n]
}

// arcsInto writes the arcs that lead to unseen nodes into room, and returns them.
func (s *search) arcsInto(unseen []int32, room []pathArc) []pathArc {
	seen, n := s.seen, 0
	for _, w := range unseen {
		for _, v := range s.neighbours(w) {
			room[n] = pathArc{v, w}
			n += branchless.OneIf(seen[v])
		}
	}
	return room[:n]
}

// stillUnseen filters nodes in place.
func (s *search) stillUnseen(nodes []int32) []int32 {
	seen, n := s.seen, 0
	for _, v := range nodes {
		nodes[n] = v
		n += branchless.OneIf(!seen[v])
	}
	return nodes[:n]
}

// enter marks the nodes that arcs lead to as seen, and returns them.
func (s *search) enter(arcs []pathArc) []int32 {
	seen, level, n := s.seen, s.level, 0
	for _, a := range arcs {
		level[n] = a.to
		n += branchless.OneIf(!seen[a.to])
		seen[a.to] = true
	}
	return level[:n]
}

// nearestFirst is Dijkstra's algorithm. Latencies are whole nanoseconds, so ties are exact.
func (s *search) nearestFirst(source int32) []pathArc {
	distances, arcs := s.distances, s.arcs[:0]
	for v := range distances {
		distances[v] = math.MaxInt64
	}
	distances[source] = 0
	s.frontier.Push(0, source)
	for s.frontier.Len() > 0 {
		distance, v := s.frontier.Pop()
		if distance > distances[v] {
			continue
		}
		lengths := s.neighbourLengths(v)
		for i, w := range s.neighbours(v) {
			if further := distance + lengths[i]; further < distances[w] {
				distances[w] = further
				s.frontier.Push(further, w)
			} else if distances[w] == distance-lengths[i] {
				arcs = append(arcs, pathArc{w, v})
			}
		}
	}
	return arcs
}
