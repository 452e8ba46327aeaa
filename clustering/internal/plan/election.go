package plan

import (
	"cmp"
	"context"
	"net/netip"
	"slices"

	"github.com/tracecluster/tracecluster/betweenness"
	"github.com/tracecluster/tracecluster/clustering/internal/evidence"
	"github.com/tracecluster/tracecluster/clustering/internal/index"
	"github.com/tracecluster/tracecluster/internal/addrscope"
)

// A pathGraph is the union of some hosts' paths.
type pathGraph struct {
	ids   index.Interner[vertex]
	nodes []pathNode
	links map[betweenness.Edge]bool
	edges []betweenness.Edge
}

// A vertex is a router or a host, never both.
type vertex struct {
	router evidence.RouterID
	host   evidence.HostID
}

type pathNode struct {
	degree int
	// onward holds the rest of each path that passes the router.
	onward [][]int32
	// seenBy is the first live host to pass the router, and addr the address
	// it saw. Confirmed says that another has passed it too.
	seenBy    evidence.HostID
	addr      netip.Addr
	confirmed bool
}

func graphOf(f *evidence.Fleet, hosts []evidence.HostID, landmarks []Landmark) *pathGraph {
	g := &pathGraph{links: map[betweenness.Edge]bool{}}
	for _, h := range hosts {
		for _, o := range pathsTo(f, h, landmarks) {
			if len(o.Hops) > 0 {
				g.addPath(f, h, o)
			}
		}
	}
	return g
}

func (g *pathGraph) addPath(f *evidence.Fleet, h evidence.HostID, o *evidence.Observation) {
	path := append(make([]int32, 0, len(o.Hops)+2), g.node(vertex{index.None, h}))
	for _, hop := range o.Hops {
		if !hop.Alternate {
			id := g.node(vertex{f.Routers.Find(hop.At), index.None})
			g.nodes[id].pass(f, h, f.Routers.Addr(hop.At))
			path = append(path, id)
		}
	}
	routers := len(path)
	if o.TargetTTL > 0 && o.Peer != index.None {
		path = append(path, g.node(vertex{index.None, o.Peer}))
	} else if o.TargetTTL > 0 && o.End != index.None {
		path = append(path, g.node(vertex{f.Routers.Find(o.End), index.None}))
	}
	for i := 1; i < len(path); i++ {
		g.link(path[i-1], path[i])
		if i < routers {
			g.nodes[path[i]].onward = append(g.nodes[path[i]].onward, path[i+1:])
		}
	}
}

// pass notes that a host saw the router at an address.
func (n *pathNode) pass(f *evidence.Fleet, h evidence.HostID, addr netip.Addr) {
	switch {
	case !f.Hosts[h].Live:
	case n.seenBy == index.None:
		n.seenBy, n.addr = h, addr
	case n.seenBy != h && n.addr == addr:
		// A private address is probed in seenBy's space. Where hosts join on
		// their own word, it takes a second host from that very space.
		n.confirmed = n.confirmed || !f.Continued || addrscope.IsPublic(addr) || f.SameSpace(h, n.seenBy)
	}
}

func (g *pathGraph) node(v vertex) int32 {
	id := g.ids.Intern(v)
	if int(id) == len(g.nodes) {
		g.nodes = append(g.nodes, pathNode{seenBy: index.None})
	}
	return id
}

func (g *pathGraph) link(a, b int32) {
	edge := betweenness.Edge{A: int(min(a, b)), B: int(max(a, b))}
	if a != b && !g.links[edge] {
		g.links[edge] = true
		g.edges = append(g.edges, edge)
		g.nodes[a].degree++
		g.nodes[b].degree++
	}
}

// elect is the thesis's algorithm 1, getLandmarks. It takes routers by falling
// betweenness, and passes over those that are excluded, those where paths do
// not fork, and those whose way onward leads through one already elected.
func (g *pathGraph) elect(ctx context.Context, n int, excluded func(evidence.RouterID) bool) ([]Landmark, error) {
	scores, err := betweenness.Exact(ctx, len(g.nodes), g.edges)
	if err != nil {
		return nil, err
	}
	candidates := slices.DeleteFunc(index.UpTo(len(g.nodes)), func(id int32) bool {
		return g.nodes[id].onward == nil || g.nodes[id].degree <= 2 || excluded(g.ids.Values[id].router)
	})
	slices.SortStableFunc(candidates, func(a, b int32) int { return cmp.Compare(float32(scores[b]), float32(scores[a])) })

	var landmarks []Landmark
	elected := make([]bool, len(g.nodes))
	leadsThroughElected := func(rest []int32) bool {
		return slices.ContainsFunc(rest, func(id int32) bool { return elected[id] })
	}
	for _, id := range candidates {
		node := g.nodes[id]
		if slices.ContainsFunc(node.onward, leadsThroughElected) {
			continue
		}
		elected[id] = true
		l := Landmark{Host: index.None, router: g.ids.Values[id].router, seenBy: node.seenBy}
		if node.confirmed && node.addr.IsGlobalUnicast() {
			l.addr = node.addr
		}
		if landmarks = append(landmarks, l); len(landmarks) == n {
			break
		}
	}
	return landmarks, nil
}
