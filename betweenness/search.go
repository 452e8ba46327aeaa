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

	levels, queue []int32 // for fewest edges

	distances []time.Duration // for least latency
	frontier  frontier
}

func newSearch(c *core) *search {
	// The spare places take the writes that breadthFirst does not keep.
	s := &search{core: c, steps: make([]step, len(c.heads)/2+1), tallies: make([]tally, c.size())}
	if c.weighted() {
		s.distances, s.frontier = make([]time.Duration, c.size()), make(frontier, 0, len(s.steps))
	} else {
		s.levels, s.queue = make([]int32, c.size()), make([]int32, c.size()+1)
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

// breadthFirst is where most of the time goes. Whether an arc finds a new node,
// or is a step, is too random for the processor to predict. So the inner loop
// has no branch: it always writes, and advances past what it wants to keep.
func (s *search) breadthFirst(source int32) []step {
	const unseen = math.MaxInt32
	levels, queue, steps := s.levels, s.queue, s.steps
	for v := range levels {
		levels[v] = unseen
	}
	levels[source], queue[0] = 0, source
	found, taken := 1, 0
	for i := 0; i < found; i++ {
		v := queue[i]
		next := levels[v] + 1
		for _, w := range s.neighbours(v) {
			level := levels[w]
			queue[found] = w
			found += oneIf(level == unseen)
			steps[taken] = step{v, w}
			taken += oneIf(level >= next)
			levels[w] = min(level, next)
		}
	}
	return steps[:taken]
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
