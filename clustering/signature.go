package clustering

import (
	"cmp"
	"net/netip"
	"slices"

	"github.com/tracecluster/tracecluster/internal/addrscope"
	"github.com/tracecluster/tracecluster/internal/compute/parallel"
)

const (
	// maxRouters is the length of [Cluster.Routers].
	maxRouters = 5
	// Of the hosts that pass a router, this share must be in a cluster for it
	// to be listed there, and half as many for it to stay listed.
	exclusive = 0.7
	// A listed router gives way only to one that tells this many times more.
	incumbency = 2
)

// A turnstile counts the hosts that pass each address.
type turnstile struct {
	hosts  []int32  // by address
	last   []hostID // by address: the host counted last, plus one
	passed []int32  // the addresses with any
	// first is the router that an address meant to its first host, and others
	// counts the hosts to which it meant another.
	first  []routerID
	others []int32
}

func (s *survey) newTurnstile() *turnstile {
	addrs := len(s.evidence.addrs.values)
	return &turnstile{hosts: make([]int32, addrs), last: make([]hostID, addrs), first: make([]routerID, addrs), others: make([]int32, addrs)}
}

// count starts over with the hosts of a group.
func (t *turnstile) count(s *survey, g *group) {
	for _, addr := range t.passed {
		t.hosts[addr], t.last[addr], t.others[addr] = 0, 0, 0
	}
	t.passed = t.passed[:0]
	g.walk(func(g *group) {
		for _, h := range g.hosts {
			for i := range s.hosts[h].soundings {
				for _, st := range s.hosts[h].soundings[i].steps {
					t.pass(h, s.routers.addrs[st.at], s.routers.find(st.at))
				}
			}
		}
	})
}

func (t *turnstile) pass(h hostID, addr int32, router routerID) {
	if t.hosts[addr] == 0 {
		t.passed, t.first[addr] = append(t.passed, addr), router
	}
	if t.last[addr] != h+1 {
		t.hosts[addr], t.last[addr] = t.hosts[addr]+1, h+1
		if router != t.first[addr] {
			t.others[addr]++
		}
	}
}

// A sign is a router that tells a cluster from the others.
type sign struct {
	addr netip.Addr
	// telling is the number of the cluster's hosts that pass it, times their
	// share of all that do.
	telling float64
	// place is its position in the previous list, or maxRouters.
	place int
}

func (s sign) weight() float64 {
	if s.place < maxRouters {
		return incumbency * s.telling
	}
	return s.telling
}

// findRouters sets the routers of every group below the root. It goes by
// addresses, since a list that holds everyone's 192.168.1.1 tells nothing.
func (s *survey) findRouters(root *group, previous *lineage) {
	fleet := s.newTurnstile()
	fleet.count(s, root)
	var groups []*group
	root.walk(func(g *group) { groups = append(groups, g) })
	groups = groups[1:]
	parallel.ForWith(len(groups), s.newTurnstile, func(t *turnstile, i int) {
		var listed []netip.Addr
		if before := previous.byID[groups[i].id]; before != nil {
			listed = head(before.routers, maxRouters)
		}
		t.count(s, groups[i])
		groups[i].routers = mostTelling(s.signs(t, fleet, listed))
	})
}

func (s *survey) signs(cluster, fleet *turnstile, listed []netip.Addr) (signs []sign) {
	for _, position := range cluster.passed {
		if 2*cluster.others[position] >= cluster.hosts[position] {
			continue // a private address that is many routers
		}
		hosts := float64(cluster.hosts[position])
		addr, share := s.evidence.addrs.values[position], hosts/float64(fleet.hosts[position])
		if place := slices.Index(listed, addr); place >= 0 && share >= exclusive/2 {
			signs = append(signs, sign{addr, hosts * share, place})
		} else if share >= exclusive && (hosts > 1 || addrscope.IsPublic(addr)) {
			signs = append(signs, sign{addr, hosts * share, maxRouters})
		}
	}
	return signs
}

// mostTelling picks the best signs, and keeps them in their previous order as
// far as that is not clearly wrong.
func mostTelling(signs []sign) (routers []netip.Addr) {
	slices.SortFunc(signs, func(a, b sign) int { return cmp.Or(cmp.Compare(b.weight(), a.weight()), a.addr.Compare(b.addr)) })
	signs = head(signs, maxRouters)
	slices.SortStableFunc(signs, func(a, b sign) int { return cmp.Compare(a.place, b.place) })
	for i := range signs {
		for j := i; j > 0 && signs[j].telling > incumbency*signs[j-1].telling; j-- {
			signs[j], signs[j-1] = signs[j-1], signs[j]
		}
	}
	for _, s := range signs {
		routers = append(routers, s.addr)
	}
	return routers
}
