package netsim

import (
	"cmp"
	"context"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/tracecluster/tracecluster/betweenness"
	"github.com/tracecluster/tracecluster/internal/compute/minheap"
)

// routing finds the best path between any two routers without a table of all
// pairs, by pruned landmark labelling (Akiba, Iwata and Yoshida, 2013). Each
// router has routes to a few hubs, and any two have a hub in common on their
// best path. It holds each router's routes, in the order of the hubs.
type routing [][]route

// A route is a router's way to a hub.
type route struct {
	hub int32 // its rank
	// exits are link ends at the router, or -1 at the hub itself. The first is
	// on the best path; the second is on another of the same weight, or is the
	// first again.
	exits [2]int32
	cost
}

// A cost orders paths: by weight, and then by one-way latency.
type cost struct {
	weight, latencyMS float64
}

var noPath = cost{math.Inf(1), math.Inf(1)}

// tolerance absorbs the rounding in sums of weights and of latencies.
const tolerance = 1e-9

func (c cost) plus(other cost) cost {
	return cost{c.weight + other.weight, c.latencyMS + other.latencyMS}
}

func (c cost) ties(other cost) bool { return math.Abs(c.weight-other.weight) <= tolerance }

func (c cost) beats(other cost) bool {
	if c.ties(other) {
		return c.latencyMS < other.latencyMS-tolerance
	}
	return c.weight < other.weight
}

func newRouting(t *Topology) (routing, error) {
	hubs, err := t.byCentrality()
	if err != nil {
		return nil, err
	}
	l := labeller{
		Topology: t, routing: make(routing, len(hubs)),
		fromHub: slices.Repeat([]cost{noPath}, len(hubs)),
		reached: slices.Repeat([]route{{hub: -1}}, len(hubs)),
		settled: slices.Repeat([]int32{-1}, len(hubs)),
	}
	for rank, hub := range hubs {
		l.spread(int32(rank), hub)
	}
	return l.routing, nil
}

// byCentrality ranks first the routers that the most paths pass, since those
// spare the others the most routes.
func (t *Topology) byCentrality() ([]int32, error) {
	edges := make([]betweenness.Edge, len(t.ends)/2)
	for i := range edges {
		edges[i] = betweenness.Edge{A: int(t.ends[2*i]), B: int(t.ends[2*i+1])}
	}
	scores, err := betweenness.Compute(context.Background(), len(t.names), edges, betweenness.Options{Samples: 200})
	routers := make([]int32, len(scores))
	for i := range routers {
		routers[i] = int32(i)
	}
	// Along a ring or a grid, neighbours have like scores and cover the same
	// paths. So only the order of magnitude counts, and chance does the rest.
	rand.New(rand.NewPCG(0, 0)).Shuffle(len(routers), func(i, j int) { routers[i], routers[j] = routers[j], routers[i] })
	slices.SortStableFunc(routers, func(a, b int32) int { return cmp.Compare(math.Logb(scores[b]), math.Logb(scores[a])) })
	return routers, err
}

// A labeller adds the routes to one hub after another.
type labeller struct {
	*Topology
	routing
	fromHub []cost  // by rank: from the present hub to earlier ones
	reached []route // by router: the best yet, if it is to the present hub
	settled []int32 // by router: the last hub whose search is done with it
}

// spread runs Dijkstra's algorithm from a hub, and turns back wherever an
// earlier hub already gives as good a path.
func (l *labeller) spread(rank, hub int32) {
	for _, r := range l.routing[hub] {
		l.fromHub[r.hub] = r.cost
	}
	var queue minheap.Heap[float64, int32]
	queue.Push(0, hub)
	l.reached[hub] = route{hub: rank, exits: [2]int32{-1, -1}}
	for queue.Len() > 0 {
		_, router := queue.Pop()
		if l.settled[router] == rank {
			continue
		}
		l.settled[router] = rank
		here := l.reached[router]
		if slices.ContainsFunc(l.routing[router], func(r route) bool { return !here.beats(r.plus(l.fromHub[r.hub])) }) {
			continue
		}
		l.routing[router] = append(l.routing[router], here)
		for _, p := range l.ports[router] {
			if next := l.ends[p.end]; l.settled[next] != rank && l.relax(rank, p.end, here.plus(cost{p.weight, l.latenciesMS[p.end/2]})) {
				queue.Push(l.reached[next].weight, next)
			}
		}
	}
	for _, r := range l.routing[hub] {
		l.fromHub[r.hub] = noPath
	}
}

// relax offers the router at a link end a path to the hub over that link, and
// reports whether it has less weight than any before.
func (l *labeller) relax(rank, end int32, offered cost) bool {
	known := &l.reached[l.ends[end]]
	switch {
	case known.hub != rank || offered.beats(known.cost) && !offered.ties(known.cost):
		*known = route{rank, [2]int32{end, end}, offered}
		return true
	case offered.beats(known.cost):
		*known = route{rank, [2]int32{end, known.exits[0]}, offered}
	case offered.ties(known.cost):
		known.exits[1] = end
	}
	return false
}

// between returns the cost of the best path between two routers, and its hub
// and that of another path of the same weight, or the same hub again.
func (r routing) between(a, b int32) (best cost, hubs [2]int32) {
	best = noPath
	for x, y := r[a], r[b]; len(x) > 0 && len(y) > 0; {
		switch hub := x[0].hub; {
		case hub < y[0].hub:
			x = x[1:]
		case hub > y[0].hub:
			y = y[1:]
		default:
			through := x[0].plus(y[0].cost)
			if through.ties(best) {
				hubs[1] = hub
				if through.beats(best) {
					best, hubs = through, [2]int32{hub, hubs[0]}
				}
			} else if through.weight < best.weight {
				best, hubs = through, [2]int32{hub, hub}
			}
			x, y = x[1:], y[1:]
		}
	}
	return best, hubs
}

// exits returns a router's ways out towards one of its hubs.
func (r routing) exits(router, hub int32) [2]int32 {
	i, _ := slices.BinarySearchFunc(r[router], hub, func(r route, hub int32) int { return int(r.hub - hub) })
	return r[router][i].exits
}
