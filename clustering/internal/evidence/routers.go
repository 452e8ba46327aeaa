package evidence

import (
	"net/netip"
	"slices"

	"github.com/tracecluster/tracecluster/clustering/internal/index"
	"github.com/tracecluster/tracecluster/internal/addrscope"
)

// A RouterID stands for an address within its scope. Several may turn out to
// be one router; [Routers.Find] gives the one that stands for them all.
type RouterID = int32

// Routers decides which addresses on which paths are the same router.
//
// A public address is one router for everyone. A private address is reused:
// 192.168.1.1 is in every home. Yet a data centre has nothing else, so it is
// scoped by the host's address space and by the hops that follow it.
type Routers struct {
	log     *Log
	addrs   []int32    // by RouterID
	parents []RouterID // a union-find forest
	public  []RouterID // by address, plus one
	own     [][]local  // by host: the private addresses on its side of the Internet
	scoped  map[scope]RouterID
	spaces  index.Interner[addrscope.Space]
}

// A local is a private address as one host sees it.
type local struct {
	addr   int32
	router RouterID
}

// A scope is a private address with its surroundings. Equal scopes mean the
// same router.
type scope struct {
	space, addr int32
	next        [2]int32
}

// Count returns the number of ids.
func (rs *Routers) Count() int { return len(rs.parents) }

// Addr returns the address that an id stands for.
func (rs *Routers) Addr(r RouterID) netip.Addr { return rs.Addrs()[rs.addrs[r]] }

// Addrs lists every address in the evidence.
func (rs *Routers) Addrs() []netip.Addr { return rs.log.addrs.Values }

// AddrNumber returns the position in [Routers.Addrs] of an id's address.
func (rs *Routers) AddrNumber(r RouterID) int32 { return rs.addrs[r] }

func (rs *Routers) isPublic(addr int32) bool {
	return addrscope.IsPublic(rs.log.addrs.Values[addr])
}

// along returns a trace's hops with routers in place of addresses.
func (rs *Routers) along(h HostID, in addrscope.Space, m *measurement) []Hop {
	hops := slices.Clone(m.hops)
	var lastPublic int32
	for i, hop := range m.hops {
		switch {
		case rs.isPublic(hop.At):
			hops[i].At, lastPublic = rs.publicRouter(hop.At), hop.At
		case lastPublic != 0:
			// Inside a provider: known by the public address that led to it.
			hops[i].At = rs.inScope(scope{space: index.None, addr: hop.At, next: [2]int32{lastPublic}})
		default:
			hops[i].At = rs.ownRouter(h, hop.At)
			if next, ok := rs.following(in, m, i); ok {
				rs.share(scope{space: rs.spaces.Intern(in), addr: hop.At, next: next}, hops[i].At)
			}
		}
	}
	return hops
}

// following returns the two addresses after hop i, or fewer if the first is
// public or the path ends. It reports whether they are enough to tell this
// router from others with its address: in the zero space, only the very next
// hop is, and a public target, which every host has next sooner or later, is not.
func (rs *Routers) following(in addrscope.Space, m *measurement, i int) (next [2]int32, ok bool) {
	here, found := m.hops[i], 0
	for _, hop := range m.hops[i+1:] {
		if hop.Alternate {
			continue
		}
		if found == 0 {
			ok = hop.TTL == here.TTL+1
		}
		if next[found], found = hop.At, found+1; found == len(next) || rs.isPublic(hop.At) {
			break
		}
	}
	if found == 0 && m.targetTTL == here.TTL+1 && !rs.isPublic(m.target) && i > 0 {
		next[0], ok = m.target, true
	}
	return next, ok || in != addrscope.Space{}
}

// target returns the router that stands for an address which a host probed.
func (rs *Routers) target(h HostID, in addrscope.Space, addr int32) RouterID {
	if rs.isPublic(addr) {
		return rs.publicRouter(addr)
	}
	if router, ok := rs.seenBy(h, addr); ok {
		return router
	}
	return rs.inScope(scope{space: rs.spaces.Intern(in), addr: addr, next: [2]int32{index.None}})
}

// Named returns the first router that was seen with an address, or None.
func (rs *Routers) Named(addr netip.Addr) RouterID {
	number, ok := rs.log.addrs.Numbers[addr]
	if !ok {
		return index.None
	}
	return RouterID(slices.Index(rs.addrs, number))
}

// joinAliases makes one router of the addresses that a host found to be one.
// It passes over those on no path, which would matter to no estimate.
func (rs *Routers) joinAliases(h HostID, addrs []int32) {
	first := RouterID(index.None)
	for _, addr := range addrs {
		router, ok := rs.seenBy(h, addr)
		if int(addr) < len(rs.public) && rs.public[addr] > 0 {
			router, ok = rs.public[addr]-1, true
		}
		if ok && first == index.None {
			first = router
		} else if ok {
			index.Join(rs.parents, first, router)
		}
	}
}

func (rs *Routers) add(addr int32) RouterID {
	id := RouterID(len(rs.parents))
	rs.addrs, rs.parents = append(rs.addrs, addr), append(rs.parents, id)
	return id
}

func (rs *Routers) publicRouter(addr int32) RouterID {
	if missing := int(addr) + 1 - len(rs.public); missing > 0 {
		rs.public = append(rs.public, make([]RouterID, missing)...)
	}
	if rs.public[addr] == 0 {
		rs.public[addr] = rs.add(addr) + 1
	}
	return rs.public[addr] - 1
}

func (rs *Routers) seenBy(h HostID, addr int32) (RouterID, bool) {
	for _, l := range rs.own[h] {
		if l.addr == addr {
			return l.router, true
		}
	}
	return index.None, false
}

func (rs *Routers) ownRouter(h HostID, addr int32) RouterID {
	router, ok := rs.seenBy(h, addr)
	if !ok {
		router = rs.add(addr)
		rs.own[h] = append(rs.own[h], local{addr, router})
	}
	return router
}

func (rs *Routers) inScope(s scope) RouterID {
	router, ok := rs.scoped[s]
	if !ok {
		router = rs.add(s.addr)
		rs.scoped[s] = router
	}
	return router
}

// share makes one router of all that are seen in a scope.
func (rs *Routers) share(s scope, router RouterID) {
	if other, ok := rs.scoped[s]; ok {
		index.Join(rs.parents, other, router)
	} else {
		rs.scoped[s] = router
	}
}

// Find returns the id that stands for r's router, as of the last [Resolver.Update].
func (rs *Routers) Find(r RouterID) RouterID { return rs.parents[r] }
