package netsim

import (
	"math"
	"sync"

	"github.com/tracecluster/tracecluster/internal/minheap"
)

// A table says how one router reaches every other. It is filled on first use.
type table struct {
	once   sync.Once
	routes []route // by destination
}

// A route is the last link of the best paths to a router.
type route struct {
	// arrivals are the link ends at the router. The first is on the fastest
	// path of least weight; the second is on another of the same weight, or is
	// the first again.
	arrivals [2]int32
	// latencyMS is one way, by the fastest path; infinite if there is none.
	latencyMS float64
}

// routesFrom runs Dijkstra's algorithm by weight, with latency to break ties.
func (t *Topology) routesFrom(source int32) []route {
	const sameWeight = 1e-9
	routes := make([]route, len(t.names))
	best := make([]visit, len(t.names))
	settled := make([]bool, len(t.names))
	for i := range routes {
		routes[i].latencyMS = math.Inf(1)
		best[i].weight = math.Inf(1)
	}
	best[source] = visit{router: source}
	var queue minheap.Heap[int32]
	queue.Push(0, source)
	for queue.Len() > 0 {
		_, router := queue.Pop()
		here := best[router]
		if settled[here.router] {
			continue
		}
		settled[here.router] = true
		routes[here.router].latencyMS = here.latencyMS
		for _, p := range t.ports[here.router] {
			next := visit{t.ends[p.end], here.weight + p.weight, here.latencyMS + t.latenciesMS[p.end/2]}
			known, arrivals := &best[next.router], &routes[next.router].arrivals
			switch {
			case settled[next.router] || next.weight > known.weight+sameWeight:
			case next.weight < known.weight-sameWeight:
				*known, *arrivals = next, [2]int32{p.end, p.end}
				queue.Push(next.weight, next.router)
			case next.latencyMS < known.latencyMS:
				*known, *arrivals = next, [2]int32{p.end, arrivals[0]}
			default:
				arrivals[1] = p.end
			}
		}
	}
	return routes
}

type visit struct {
	router            int32
	weight, latencyMS float64
}
