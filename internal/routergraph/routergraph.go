// Package routergraph works out from traces which addresses are one router, and
// how the routers are linked. It does no I/O.
package routergraph

import (
	"net/netip"
	"slices"

	"github.com/tracecluster/tracecluster/internal/addrscope"
	"github.com/tracecluster/tracecluster/measure"
)

// A Route is the routers between a host and a target.
type Route struct {
	// Source is a host's id. So is Target, or it is empty unless the route ends at a host.
	Source, Target string
	// Space is the source's, in which private addresses have their meaning.
	Space addrscope.Space
	// Hops has the zero address where a router was silent.
	Hops []netip.Addr
}

// Hops returns the routers of a trace, without its target. A hop at which several
// answered counts as silent.
func Hops(trace measure.Trace) []netip.Addr {
	hops := []netip.Addr{}
	for _, hop := range trace.Hops {
		hops = append(hops, make([]netip.Addr, max(0, hop.TTL-len(hops)))...)
		differs := func(r measure.Reply) bool { return r.Addr != hop.Replies[0].Addr || r.Unreachable }
		if hop.TTL > 0 && len(hop.Replies) > 0 && !slices.ContainsFunc(hop.Replies, differs) {
			hops[hop.TTL-1] = hop.Replies[0].Addr
		}
	}
	if trace.Reached && trace.TargetRTT.IsZero() && len(hops) > 0 {
		hops = hops[:len(hops)-1]
	}
	return hops
}

// An InterfaceID numbers an address of a [Graph].
type InterfaceID int32

// A RouterID numbers a router of a [Graph].
type RouterID int32

// Silent stands for a router that did not answer.
const Silent InterfaceID = -1

// An Interface is an address from which a router answers.
type Interface struct {
	Addr   netip.Addr
	Router RouterID
	// Unnumbered says that the router answers from it on several links. Otherwise
	// it is taken for the end of one link.
	Unnumbered bool
}

// A Router is the interfaces that are taken for one machine.
type Router struct {
	// Addrs are in order.
	Addrs []netip.Addr
	// Level is the fewest hops from any host: 1 for a gateway.
	Level int
	// Before and After are its neighbours, by the direction in which traces went.
	Before, After []RouterID
}

// A Graph is the routers of some routes.
type Graph struct {
	Interfaces []Interface
	Routers    []Router
	// Routes are what the graph was built from, and Hops has the interfaces of each.
	Routes []Route
	Hops   [][]InterfaceID
	// Gateways has the routers next to each host.
	Gateways map[string][]RouterID

	ids map[scopedAddr]InterfaceID
}

type scopedAddr struct {
	addr  netip.Addr
	space addrscope.Space
}

func scoped(addr netip.Addr, space addrscope.Space) scopedAddr {
	if addrscope.IsPublic(addr) {
		return scopedAddr{addr: addr}
	}
	return scopedAddr{addr, space}
}

// Build returns the graph of routes, which it keeps.
func Build(routes []Route) *Graph {
	g := &Graph{Routes: routes, ids: map[scopedAddr]InterfaceID{}, Hops: make([][]InterfaceID, len(routes))}
	for i, route := range routes {
		g.Hops[i] = make([]InterfaceID, len(route.Hops))
		for ttl, addr := range route.Hops {
			g.Hops[i][ttl] = g.number(scoped(addr, route.Space))
		}
	}
	g.assemble(g.resolveAliases())
	return g
}

func (g *Graph) number(at scopedAddr) InterfaceID {
	if !at.addr.IsValid() {
		return Silent
	}
	id, known := g.ids[at]
	if !known {
		id = InterfaceID(len(g.Interfaces))
		g.ids[at], g.Interfaces = id, append(g.Interfaces, Interface{Addr: at.addr})
	}
	return id
}

// Find returns the router that has an address.
func (g *Graph) Find(addr netip.Addr, space addrscope.Space) (RouterID, bool) {
	id, known := g.ids[scoped(addr, space)]
	if !known {
		return 0, false
	}
	return g.Interfaces[id].Router, true
}

// assemble makes a router of each set of aliases.
func (g *Graph) assemble(a *aliases) {
	numbers := map[InterfaceID]RouterID{}
	for id := range g.Interfaces {
		set := a.find(InterfaceID(id))
		if _, known := numbers[set]; !known {
			numbers[set], g.Routers = RouterID(len(g.Routers)), append(g.Routers, Router{Level: measure.MaxTTL})
		}
		g.Interfaces[id].Router = numbers[set]
		router := &g.Routers[numbers[set]]
		router.Addrs = append(router.Addrs, g.Interfaces[id].Addr)
	}
	for id, following := range a.after {
		for _, next := range following {
			if from, to := g.Interfaces[id].Router, g.Interfaces[next].Router; from != to {
				g.Routers[from].After, g.Routers[to].Before = append(g.Routers[from].After, to), append(g.Routers[to].Before, from)
			}
		}
	}
	for i := range g.Routers {
		r := &g.Routers[i]
		slices.SortFunc(r.Addrs, netip.Addr.Compare)
		r.Before, r.After = distinct(r.Before), distinct(r.After)
	}
	g.Gateways = map[string][]RouterID{}
	for i, route := range g.Routes {
		for ttl, id := range g.Hops[i] {
			g.noteDistance(id, route.Source, ttl+1)
			g.noteDistance(id, route.Target, len(route.Hops)-ttl)
		}
	}
}

func (g *Graph) noteDistance(id InterfaceID, host string, hops int) {
	if id == Silent || host == "" {
		return
	}
	router := g.Interfaces[id].Router
	g.Routers[router].Level = min(g.Routers[router].Level, hops)
	if hops == 1 {
		g.Gateways[host] = including(g.Gateways[host], router)
	}
}

func distinct[ID ~int32](ids []ID) []ID {
	slices.Sort(ids)
	return slices.Compact(ids)
}

// including adds to a set that is in order.
func including[ID ~int32](ids []ID, id ID) []ID {
	if i, found := slices.BinarySearch(ids, id); !found {
		return slices.Insert(ids, i, id)
	}
	return ids
}

// Overlap reports whether two sets that are in order have a member in common.
func Overlap[ID ~int32](a, b []ID) bool {
	return slices.ContainsFunc(a, func(id ID) bool {
		_, found := slices.BinarySearch(b, id)
		return found
	})
}
