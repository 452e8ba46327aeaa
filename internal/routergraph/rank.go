package routergraph

import (
	"cmp"
	"context"
	"maps"
	"slices"

	"github.com/tracecluster/tracecluster/betweenness"
)

// sampledSources bounds the time for betweenness, which is exact unless a block of the graph has more nodes.
const sampledSources = 2000

// A Rank says how much the hosts depend on one router.
type Rank struct {
	Router RouterID
	// Betweenness is in the graph of hosts and routers.
	Betweenness float64
	// CutOff has the hosts that no known link would join to the largest part of the fleet without it.
	CutOff []string
}

// Rank returns the routers by falling betweenness.
func (g *Graph) Rank(ctx context.Context) ([]Rank, error) {
	hosts, edges := g.links()
	nodes := len(g.Routers) + len(hosts)
	scores, err := betweenness.Compute(ctx, nodes, edges, betweenness.Options{Samples: sampledSources})
	if err != nil {
		return nil, err
	}
	walk := newCutSearch(nodes, edges, len(g.Routers), hosts)
	ranks := make([]Rank, len(g.Routers))
	for r := range ranks {
		ranks[r] = Rank{RouterID(r), scores[r], walk.cutOff(r)}
	}
	slices.SortFunc(ranks, func(a, b Rank) int {
		return cmp.Or(cmp.Compare(b.Betweenness, a.Betweenness), g.Routers[a.Router].Addrs[0].Compare(g.Routers[b.Router].Addrs[0]))
	})
	return ranks, nil
}

// links numbers the hosts after the routers. A route that shows no router links nothing.
func (g *Graph) links() (hosts []string, edges []betweenness.Edge) {
	numbers, known := map[string]int{}, map[betweenness.Edge]bool{}
	link := func(a, b int) {
		if edge := (betweenness.Edge{A: min(a, b), B: max(a, b)}); a != b && !known[edge] {
			known[edge], edges = true, append(edges, edge)
		}
	}
	for _, route := range g.Routes {
		numbers[route.Source], numbers[route.Target] = 0, 0
	}
	delete(numbers, "")
	hosts = slices.Sorted(maps.Keys(numbers))
	for i, host := range hosts {
		numbers[host] = len(g.Routers) + i
	}
	for i, route := range g.Routes {
		at := numbers[route.Source]
		for ttl, id := range g.Hops[i] {
			if id == Silent {
				continue
			}
			next := int(g.Interfaces[id].Router)
			if g.isLink(i, ttl) {
				link(at, next)
			}
			at = next
		}
		if route.Target != "" && at < len(g.Routers) && g.isLink(i, len(route.Hops)) {
			link(at, numbers[route.Target])
		}
	}
	return hosts, edges
}

// isLink reports whether the step of a route into a position should count as a link.
// A step over silent hops does not, if other traces show what lies there: a router
// that skipped one answer would otherwise seem to have a way round it.
func (g *Graph) isLink(route, position int) bool {
	hops := g.Hops[route]
	switch {
	case position == 0 || hops[position-1] != Silent:
		return true
	case position == len(hops):
		return len(g.Gateways[g.Routes[route].Target]) == 0
	}
	for _, id := range slices.Backward(hops[:position]) {
		if id != Silent {
			return len(g.routerAt(id).After) == 0 || len(g.routerAt(hops[position]).Before) == 0
		}
	}
	return len(g.Gateways[g.Routes[route].Source]) == 0
}

func (g *Graph) routerAt(id InterfaceID) *Router { return &g.Routers[g.Interfaces[id].Router] }

// A cutSearch is a depth-first search for cut vertices. Each subtree's hosts are a
// range of those in the order of the search.
type cutSearch struct {
	neighbours [][]int
	routers    int
	names      []string

	visited     []string
	number, low []int
	hosts       []span   // of each node's subtree
	whole       []span   // of each node's component
	separated   [][]span // the subtrees that hang from each node alone
	count       int
}

type span struct{ from, to int }

func newCutSearch(nodes int, edges []betweenness.Edge, routers int, hosts []string) *cutSearch {
	s := &cutSearch{
		neighbours: make([][]int, nodes), routers: routers, names: hosts, number: make([]int, nodes), low: make([]int, nodes),
		hosts: make([]span, nodes), whole: make([]span, nodes), separated: make([][]span, nodes),
	}
	for _, e := range edges {
		s.neighbours[e.A], s.neighbours[e.B] = append(s.neighbours[e.A], e.B), append(s.neighbours[e.B], e.A)
	}
	for root := range routers {
		if s.number[root] == 0 {
			for _, node := range s.visit(root, nil) {
				s.whole[node] = s.hosts[root]
			}
		}
	}
	return s
}

// visit appends the routers that it reaches.
func (s *cutSearch) visit(node int, reached []int) []int {
	s.count++
	s.number[node], s.low[node], s.hosts[node].from = s.count, s.count, len(s.visited)
	if node < s.routers {
		reached = append(reached, node)
	} else {
		s.visited = append(s.visited, s.names[node-s.routers])
	}
	for _, next := range s.neighbours[node] {
		if s.number[next] != 0 {
			s.low[node] = min(s.low[node], s.number[next])
			continue
		}
		reached = s.visit(next, reached)
		if s.low[node] = min(s.low[node], s.low[next]); s.low[next] >= s.number[node] {
			s.separated[node] = append(s.separated[node], s.hosts[next])
		}
	}
	s.hosts[node].to = len(s.visited)
	return reached
}

// cutOff returns the hosts outside the largest part that is left without a router.
// Of two equal parts, it is the nearer that is cut off, and so is a host that has no other router.
func (s *cutSearch) cutOff(router int) (hosts []string) {
	if len(s.separated[router]) == 0 {
		return nil
	}
	parts, rest, from := [][]string{}, []string{}, s.whole[router].from
	for _, part := range s.separated[router] {
		parts, rest, from = append(parts, s.visited[part.from:part.to]), append(rest, s.visited[from:part.from]...), part.to
	}
	parts = append(parts, append(rest, s.visited[from:s.whole[router].to]...))
	isLeftAlone := func(part []string) bool {
		return len(part) == 1 && slices.ContainsFunc(s.neighbours[router], func(n int) bool { return n >= s.routers && s.names[n-s.routers] == part[0] })
	}
	spared := -1
	for i, part := range parts {
		if !isLeftAlone(part) && (spared < 0 || len(part) > len(parts[spared]) || len(part) == len(parts[spared]) && slices.Contains(parts[spared], s.nearestHost(router))) {
			spared = i
		}
	}
	if spared >= 0 {
		parts[spared] = nil
	}
	hosts = slices.Concat(parts...)
	slices.Sort(hosts)
	return hosts
}

func (s *cutSearch) nearestHost(router int) string {
	seen := map[int]bool{router: true}
	for queue := []int{router}; len(queue) > 0; queue = queue[1:] {
		for _, next := range s.neighbours[queue[0]] {
			if next >= s.routers {
				return s.names[next-s.routers]
			}
			if !seen[next] {
				seen[next], queue = true, append(queue, next)
			}
		}
	}
	return ""
}
