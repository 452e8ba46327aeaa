package betweenness

import (
	"math"
	"time"
)

// A step is an arc on a shortest path from the source.
type step struct{ from, to int32 }

// A search finds the shortest paths from one source after another, and
// allocates nothing once it has started.
type search struct {
	*core
	steps     []step
	tallies   []tally
	exponents []int // only where paths are too many for a float64

	// For fewest edges:
	seen                     []bool
	level, unseen, everyNode []int32

	// For least latency:
	distances []time.Duration
	frontier  frontier
}

func newSearch(c *core) *search {
	// The spare step takes the writes that breadthFirst does not keep.
	s := &search{core: c, steps: make([]step, len(c.heads)/2+1), tallies: make([]tally, c.size())}
	if c.weighted() {
		s.distances, s.frontier = make([]time.Duration, c.size()), make(frontier, 0, len(s.steps))
	} else {
		s.seen, s.level, s.unseen = make([]bool, c.size()), make([]int32, c.size()), make([]int32, c.size())
		s.everyNode = make([]int32, c.size())
		for v := range c.size() {
			s.everyNode[v] = v
		}
	}
	return s
}

// findSteps returns the steps from source, with all those into a node before any out of it.
func (s *search) findSteps(source int32) []step {
	if s.weighted() {
		return s.nearestFirst(source)
	}
	return s.breadthFirst(source)
}

// breadthFirst is where most of the time goes. It takes a level at a time. Any
// arc between a seen node and an unseen one is a step into the next level, so it
// looks for them from whichever side has fewer arcs.
//
// Whether an arc is a step is too random for the processor to predict. So the
// inner loops have no branch: they always write, and advance past what they keep.
func (s *search) breadthFirst(source int32) []step {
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
		var steps []step
		if levelArcs <= unseenArcs+len(unseen)/4 { // filtering a node costs a fraction of an arc
			steps = s.stepsFrom(level, s.steps[taken:])
		} else {
			unseen = s.stillUnseen(unseen)
			steps = s.stepsInto(unseen, s.steps[taken:])
		}
		level = s.enter(steps)
		taken += len(steps)
	}
	return s.steps[:taken]
}

// stepsFrom writes the steps that leave level into room, and returns them.
func (s *search) stepsFrom(level []int32, room []step) []step {
	seen, n := s.seen, 0
	for _, v := range level {
		for _, w := range s.neighbours(v) {
			room[n] = step{v, w}
			n += oneIf(!seen[w])
		}
	}
	return room[:n]
}

// stepsInto writes the steps that lead to unseen nodes into room, and returns them.
func (s *search) stepsInto(unseen []int32, room []step) []step {
	seen, n := s.seen, 0
	for _, w := range unseen {
		for _, v := range s.neighbours(w) {
			room[n] = step{v, w}
			n += oneIf(seen[v])
		}
	}
	return room[:n]
}

// stillUnseen filters nodes in place.
func (s *search) stillUnseen(nodes []int32) []int32 {
	seen, n := s.seen, 0
	for _, v := range nodes {
		nodes[n] = v
		n += oneIf(!seen[v])
	}
	return nodes[:n]
}

// enter marks the nodes that steps lead to as seen, and returns them.
func (s *search) enter(steps []step) []int32 {
	seen, level, n := s.seen, s.level, 0
	for _, step := range steps {
		level[n] = step.to
		n += oneIf(!seen[step.to])
		seen[step.to] = true
	}
	return level[:n]
}

// oneIf compiles to a single instruction without a branch.
func oneIf(condition bool) int {
	if condition {
		return 1
	}
	return 0
}

// nearestFirst is Dijkstra's algorithm. Latencies are whole nanoseconds, so ties are exact.
func (s *search) nearestFirst(source int32) []step {
	distances, steps := s.distances, s.steps[:0]
	for v := range distances {
		distances[v] = math.MaxInt64
	}
	distances[source] = 0
	s.frontier.push(candidate{0, source})
	for len(s.frontier) > 0 {
		nearest := s.frontier.pop()
		v, distance := nearest.node, nearest.distance
		if distance > distances[v] {
			continue
		}
		lengths := s.neighbourLengths(v)
		for i, w := range s.neighbours(v) {
			if further := distance + lengths[i]; further < distances[w] {
				distances[w] = further
				s.frontier.push(candidate{further, w})
			} else if distances[w] == distance-lengths[i] {
				steps = append(steps, step{w, v})
			}
		}
	}
	return steps
}

type candidate struct {
	distance time.Duration
	node     int32
}

// A frontier is a binary heap of candidates. Package container/heap would
// allocate for each of them.
type frontier []candidate

func (f *frontier) push(c candidate) {
	*f = append(*f, c)
	f.raise(len(*f)-1, c)
}

// raise puts c into the gap at i, or as far above it as it belongs.
func (f *frontier) raise(i int, c candidate) {
	heap := *f
	for ; i > 0 && c.distance < heap[(i-1)/2].distance; i = (i - 1) / 2 {
		heap[i] = heap[(i-1)/2]
	}
	heap[i] = c
}

func (f *frontier) pop() candidate {
	heap, last := *f, len(*f)-1
	nearest, gap := heap[0], 0
	for child := 1; child < last; child = 2*gap + 1 {
		child += oneIf(heap[child+1].distance < heap[child].distance)
		heap[gap], gap = heap[child], child
	}
	f.raise(gap, heap[last])
	*f = heap[:last]
	return nearest
}
