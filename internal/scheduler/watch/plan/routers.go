package plan

import (
	"context"
	"net/netip"
	"slices"

	"github.com/tracecluster/tracecluster/internal/addrscope"
	"github.com/tracecluster/tracecluster/internal/routergraph"
	"github.com/tracecluster/tracecluster/internal/watchapi"
)

// leastCrossings is the number of watches that each router should have. With fewer, its fault is that of a lone path.
const leastCrossings = 3

// Routers are those that the fleet's stored traces show.
type Routers struct {
	Graph *routergraph.Graph
	Ranks []routergraph.Rank
}

// Rank ranks the routers of a graph.
func Rank(ctx context.Context, graph *routergraph.Graph) (Routers, error) {
	ranks, err := graph.Rank(ctx)
	return Routers{graph, ranks}, err
}

// CoverRouters spends the hosts' spare watches on routers that too few cross, those of
// the highest betweenness first. It takes pairs whose stored traces passed there; if a
// load balancer sends the watch another way, the next call tries another pair.
//
// It does nothing until hopsOf knows nine in ten of the watches' routes.
func (p Plan) CoverRouters(hosts []Host, routers Routers, hopsOf func(source string, w Watch) []netip.Addr, turn int) {
	byID := make(map[string]Host, len(hosts))
	for _, h := range hosts {
		byID[h.ID] = h
	}
	crossings, known := p.countCrossings(hosts, routers.Graph, hopsOf)
	if !known {
		return
	}
	through := map[routergraph.RouterID][]int{}
	for route, hops := range routers.Graph.Hops {
		for _, id := range hops {
			if id != routergraph.Silent && crossings[routers.Graph.Interfaces[id].Router] < leastCrossings {
				router := routers.Graph.Interfaces[id].Router
				through[router] = append(through[router], route)
			}
		}
	}
	for _, rank := range routers.Ranks {
		routes := through[rank.Router]
		for i := 0; i < len(routes) && crossings[rank.Router] < leastCrossings; i++ {
			route := routers.Graph.Routes[routes[(i+turn*leastCrossings)%len(routes)]]
			if p.addForRouter(byID[route.Source], byID[route.Target]) {
				count(crossings, routers.Graph, route.Hops, route.Space)
			}
		}
	}
}

// countCrossings also drops the watches that were chosen for a router, and cross none that needs them.
func (p Plan) countCrossings(hosts []Host, g *routergraph.Graph, hopsOf func(string, Watch) []netip.Addr) (crossings []int, known bool) {
	crossings = make([]int, len(g.Routers))
	all, traced := 0, 0
	for _, h := range hosts {
		for _, w := range p[h.ID] {
			if hops := hopsOf(h.ID, w); !w.ForRouter {
				if all++; hops != nil {
					traced++
				}
				count(crossings, g, hops, h.Space())
			}
		}
	}
	if 10*traced < 9*all {
		return nil, false
	}
	for _, h := range hosts {
		i := slices.IndexFunc(p[h.ID], func(w Watch) bool { return w.ForRouter })
		if i >= 0 && !count(crossings, g, hopsOf(h.ID, p[h.ID][i]), h.Space()) {
			p[h.ID] = slices.Delete(p[h.ID], i, i+1)
		}
	}
	return crossings, true
}

// count adds a route's crossings, and reports whether a router was in need of one.
func count(crossings []int, g *routergraph.Graph, hops []netip.Addr, space addrscope.Space) (needed bool) {
	for _, addr := range hops {
		if router, found := g.Find(addr, space); found && crossings[router] < leastCrossings {
			crossings[router], needed = crossings[router]+1, true
		}
	}
	return needed
}

func (p Plan) addForRouter(from, to Host) bool {
	addr, reaches := addrscope.Target(from.Host, to.Host)
	if !from.Live || !to.Live || !reaches || from.ID == to.ID || p.has(from.ID, to.ID) || slices.ContainsFunc(p[from.ID], func(w Watch) bool { return w.ForRouter }) {
		return false
	}
	p[from.ID] = append(p[from.ID], Watch{Target: to.ID, Addr: addr, ForRouter: true})
	slices.SortFunc(p[from.ID], byTarget)
	return true
}

// Served returns the routers as the API has them.
func (r Routers) Served() []watchapi.Router {
	served := make([]watchapi.Router, len(r.Ranks))
	for i, rank := range r.Ranks {
		router := r.Graph.Routers[rank.Router]
		served[i] = watchapi.Router{Addrs: router.Addrs, Level: router.Level, Betweenness: rank.Betweenness, CutOff: append([]string{}, rank.CutOff...)}
	}
	return served
}
