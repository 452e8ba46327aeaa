package incident

import (
	"net/netip"
	"slices"

	"github.com/tracecluster/tracecluster/internal/addrscope"
	"github.com/tracecluster/tracecluster/internal/routergraph"
)

// An elementKind is a kind of thing that may be at fault. Of those that no path
// tells apart, the first kind names the suspect.
type elementKind uint8

const (
	routerElement   elementKind = iota
	addressElement              // one of a router's several addresses: the end of a link, or a router wrongly taken for an alias
	linkElement                 // both directions
	oneWayElement               // one direction of an unnumbered link
	hostElement                 // all the paths of a host
	senderElement               // those from it
	receiverElement             // those to it
	pathElement
)

func (k elementKind) isHost() bool    { return k >= hostElement && k <= receiverElement }
func (k elementKind) isNetwork() bool { return k < hostElement }

// An elementKey has the numbers of routers, interfaces, a host or a path, by its kind.
type elementKey struct {
	kind elementKind
	a, b int32
}

// An element is something that paths cross.
type element struct {
	elementKey
	crossings []crossing
}

// A crossing is a path's passing of an element. Positions count hosts, links and
// routers alike: the source is at 0, and its gateway at 2.
type crossing struct {
	path     int32
	position int16
}

// A host is an end of some paths.
type host struct {
	id      string
	element int32
	// rack numbers the hosts behind one gateway. A host with no known gateway has one to itself.
	rack int
}

// An index says which paths cross which elements. It is built anew when routes change.
type index struct {
	graph    *routergraph.Graph
	paths    []*path
	ends     [][2]int32 // the hosts of each path
	hosts    []host
	racks    [][]int32
	elements []element
	routers  []int32 // the element of each

	numbers map[elementKey]int32
}

func newIndex(paths []*path) *index {
	routes := make([]routergraph.Route, len(paths))
	for i, p := range paths {
		routes[i] = routergraph.Route{Source: p.Source, Target: p.Target, Space: addrscope.Host{PublicAddr: p.publicAddr, Network: p.network}.Space(), Hops: p.route.Hops}
	}
	x := &index{graph: routergraph.Build(routes), paths: slices.Clone(paths), numbers: map[elementKey]int32{}}
	x.addHosts()
	for i, p := range paths {
		p.number, p.elements = i, p.elements[:0]
		source, target, last := x.ends[i][0], x.ends[i][1], x.length(int32(i))
		x.cross(p, elementKey{kind: hostElement, a: source}, 0)
		x.cross(p, elementKey{kind: senderElement, a: source}, 0)
		x.cross(p, elementKey{kind: hostElement, a: target}, last)
		x.cross(p, elementKey{kind: receiverElement, a: target}, last)
		x.cross(p, elementKey{kind: pathElement, a: int32(i)}, last/2)
		x.crossRouters(p)
	}
	for h := range x.hosts {
		x.hosts[h].element = x.numbers[elementKey{kind: hostElement, a: int32(h)}]
	}
	for _, p := range paths {
		p.lone = !slices.ContainsFunc(p.elements, func(e int32) bool { return x.elements[e].kind.isNetwork() && len(x.elements[e].crossings) > lonePaths })
	}
	for r := range x.graph.Routers {
		x.routers = append(x.routers, x.numbers[elementKey{kind: routerElement, a: int32(r)}])
	}
	x.numbers = nil
	return x
}

func (x *index) addHosts() {
	numbers, racks := map[string]int32{}, map[routergraph.RouterID]int{}
	number := func(id string) int32 {
		h, known := numbers[id]
		if known {
			return h
		}
		h, rack := int32(len(x.hosts)), len(x.racks)
		for _, gateway := range x.graph.Gateways[id] {
			if shared, known := racks[gateway]; known {
				rack = min(rack, shared)
			}
		}
		for _, gateway := range x.graph.Gateways[id] {
			racks[gateway] = rack
		}
		if rack == len(x.racks) {
			x.racks = append(x.racks, nil)
		}
		numbers[id], x.hosts, x.racks[rack] = h, append(x.hosts, host{id: id, rack: rack}), append(x.racks[rack], h)
		return h
	}
	for _, p := range x.paths {
		x.ends = append(x.ends, [2]int32{number(p.Source), number(p.Target)})
	}
}

// length returns the position of a path's target.
func (x *index) length(p int32) int { return 2 * (len(x.graph.Hops[p]) + 1) }

func (x *index) crossRouters(p *path) {
	previous := routergraph.RouterID(-1)
	for i, id := range x.graph.Hops[p.number] {
		if id == routergraph.Silent {
			previous = -1
			continue
		}
		at, position := x.graph.Interfaces[id], 2*i+2
		x.cross(p, elementKey{kind: routerElement, a: int32(at.Router)}, position)
		isLink := previous >= 0 && previous != at.Router
		if isLink {
			x.cross(p, elementKey{linkElement, int32(min(previous, at.Router)), int32(max(previous, at.Router))}, position-1)
		}
		switch {
		case isLink && at.Unnumbered:
			x.cross(p, elementKey{oneWayElement, int32(previous), int32(at.Router)}, position-1)
		case len(x.graph.Routers[at.Router].Addrs) > 1:
			x.cross(p, elementKey{kind: addressElement, a: int32(id)}, position-1)
		}
		previous = at.Router
	}
}

func (x *index) cross(p *path, key elementKey, position int) {
	number, known := x.numbers[key]
	if !known {
		number = int32(len(x.elements))
		x.numbers[key], x.elements = number, append(x.elements, element{elementKey: key})
	}
	e := &x.elements[number]
	if n := len(e.crossings); n == 0 || e.crossings[n-1].path != int32(p.number) {
		e.crossings, p.elements = append(e.crossings, crossing{int32(p.number), int16(position)}), append(p.elements, number)
	}
}

// pathsOf returns those from and to a host.
func (x *index) pathsOf(h int32) []crossing { return x.elements[x.hosts[h].element].crossings }

// behind returns the racks that an element is nearer to than to the other ends of
// their paths, and the least distance to one of them.
func (x *index) behind(e *element) (racks []bool, distance int) {
	racks, distance = make([]bool, len(x.racks)), x.length(e.crossings[0].path)
	for _, c := range e.crossings {
		from, to := int(c.position), x.length(c.path)-int(c.position)
		if from <= to {
			racks[x.hosts[x.ends[c.path][0]].rack] = true
		}
		if to <= from {
			racks[x.hosts[x.ends[c.path][1]].rack] = true
		}
		distance = min(distance, from, to)
	}
	return racks, distance
}

// returnPaths returns the paths that do not cross an element, but whose replies may.
// A trace shows only the way there, and load balancers choose the way back afresh.
func (x *index) returnPaths(e *element) (paths []int32) {
	if !e.kind.isNetwork() {
		return nil
	}
	racks, distance := x.behind(e)
	if lower := x.lowerRouter(e); lower != nil {
		more, _ := x.behind(lower)
		for rack := range racks {
			racks[rack] = racks[rack] || more[rack]
		}
	}
	listed := make([]bool, len(x.paths))
	for _, c := range e.crossings {
		listed[c.path] = true
	}
	for rack, isBehind := range racks {
		if !isBehind {
			continue
		}
		for _, h := range x.racks[rack] {
			for _, c := range x.pathsOf(h) {
				if !listed[c.path] && (x.length(c.path)/2 >= distance || len(x.graph.Hops[c.path]) == 0) {
					listed[c.path], paths = true, append(paths, c.path)
				}
			}
		}
	}
	return paths
}

// lowerRouter returns the end of a link that is nearer to hosts, or nil. Its paths
// show more of the racks that use the link than the link's own few do.
func (x *index) lowerRouter(e *element) *element {
	c := e.crossings[0]
	hop := int(c.position) / 2
	if 2*int(c.position) < x.length(c.path) {
		hop--
	}
	if hops := x.graph.Hops[c.path]; e.kind != routerElement && hop >= 0 && hops[hop] != routergraph.Silent {
		return &x.elements[x.routers[x.graph.Interfaces[hops[hop]].Router]]
	}
	return nil
}

// addrs returns those that traces have shown of an element.
func (x *index) addrs(e *element) (addrs []netip.Addr) {
	switch e.kind {
	case routerElement:
		return x.graph.Routers[e.a].Addrs
	case addressElement:
		return []netip.Addr{x.graph.Interfaces[e.a].Addr}
	case linkElement, oneWayElement:
		for _, c := range e.crossings {
			hops := x.graph.Hops[c.path]
			near, far := x.graph.Interfaces[hops[c.position/2-1]], x.graph.Interfaces[hops[c.position/2]]
			if addrs = append(addrs, far.Addr); far.Unnumbered {
				addrs = append(addrs, near.Addr)
			}
		}
		return distinctAddrs(addrs)
	default:
		return nil
	}
}

// A passage has the neighbours on either side of an element, each by its first address.
type passage struct {
	Addrs, Before, After []netip.Addr
	// Unnumbered says that its address is known to be that of a whole router.
	Unnumbered bool
}

func (x *index) passage(e *element) (p passage) {
	if !e.kind.isNetwork() {
		return p
	}
	for _, c := range e.crossings {
		hops := x.graph.Hops[c.path]
		add := func(addrs []netip.Addr, i int) []netip.Addr {
			if i < 0 || i >= len(hops) || hops[i] == routergraph.Silent {
				return addrs
			}
			return append(addrs, x.graph.Routers[x.graph.Interfaces[hops[i]].Router].Addrs[0])
		}
		p.Before, p.After = add(p.Before, int(c.position+1)/2-2), add(p.After, int(c.position)/2)
		p.Unnumbered = p.Unnumbered || x.graph.Interfaces[hops[(c.position-1)/2]].Unnumbered
	}
	return passage{x.addrs(e), distinctAddrs(p.Before), distinctAddrs(p.After), p.Unnumbered}
}

// mayJoin reports whether two elements may be parts of one router or link. They must
// have a neighbour in common, but not one that leads to both, as it does to equal routers.
func (p passage) mayJoin(q passage) bool {
	if len(p.Addrs) == 1 && len(q.Addrs) == 1 && (p.Addrs[0].Next() == q.Addrs[0] || p.Addrs[0].Prev() == q.Addrs[0]) && !p.Unnumbered && !q.Unnumbered {
		return true // the two ends of a link
	}
	isNeighbour := shareAddr(p.After, q.After) || shareAddr(p.Before, q.After) || shareAddr(p.After, q.Before)
	return isNeighbour && !shareAddr(p.Before, q.Before) && !p.Unnumbered && !q.Unnumbered
}

func distinctAddrs(addrs []netip.Addr) []netip.Addr {
	slices.SortFunc(addrs, netip.Addr.Compare)
	return slices.Clone(slices.Compact(addrs))
}

func shareAddr(a, b []netip.Addr) bool {
	return slices.ContainsFunc(a, func(addr netip.Addr) bool { return slices.Contains(b, addr) })
}
