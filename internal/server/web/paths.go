package web

import (
	"cmp"
	"context"
	"maps"
	"net/netip"
	"slices"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/internal/addrscope"
	"github.com/tracecluster/tracecluster/internal/scheduler/tree"
	"github.com/tracecluster/tracecluster/measure"
)

// A page shows this much, whatever a host has measured.
const (
	shownHops   = 40
	shownShared = 5
	// comparedFellows have their paths read, which takes the database a moment each.
	comparedFellows = 5
)

// A shownPath is a trace as a host's page shows it.
type shownPath struct {
	measure.Trace
	Shown []shownHop
	Cut   int // the hops beyond those
}

// A shownHop is one hop. Its Addr is zero if it was silent.
type shownHop struct {
	TTL  int
	Addr netip.Addr
	RTT  measure.RTT
	// Others counts the further addresses that answered there.
	Others int
	// SetsApart is the narrowest of the host's clusters that lists the router.
	SetsApart string
}

func (r shownPath) answered() (hops int) {
	for _, s := range r.Shown {
		if s.Addr.IsValid() {
			hops++
		}
	}
	return hops
}

// pathsOf puts those that show the most routers first.
func pathsOf(traces []measure.Trace, setsApart map[netip.Addr]string) (paths []shownPath) {
	for _, trace := range traces {
		r := shownPath{Trace: trace, Cut: max(0, len(trace.Hops)-shownHops)}
		for _, hop := range head(trace.Hops, shownHops) {
			s := shownHop{TTL: hop.TTL}
			if len(hop.Replies) > 0 {
				addrs := make(map[netip.Addr]bool)
				for _, reply := range hop.Replies {
					addrs[reply.Addr] = true
				}
				best := slices.MinFunc(hop.Replies, func(a, b measure.Reply) int { return compareRTTs(latency(a), latency(b)) })
				s.Addr, s.RTT, s.Others, s.SetsApart = best.Addr, latency(best), len(addrs)-1, setsApart[best.Addr]
			}
			r.Shown = append(r.Shown, s)
		}
		paths = append(paths, r)
	}
	slices.SortStableFunc(paths, func(a, b shownPath) int { return b.answered() - a.answered() })
	return paths
}

// latency is unknown for a refusal, which a router may hold back for seconds.
func latency(reply measure.Reply) measure.RTT {
	if reply.Unreachable {
		return measure.RTT{}
	}
	return reply.RTT
}

// routersSettingApart maps the routers and landmarks of a leaf and its ancestors to the
// narrowest of them that lists each. An ancestor with most of the fleet tells
// nothing, for even everyone's 192.168.1.1 is seldom seen outside it.
func (f Fleet) routersSettingApart(leaf *tree.Node) map[netip.Addr]string {
	setsApart := make(map[netip.Addr]string)
	for node := range leaf.Upwards() {
		if node != leaf && 2*node.Size > f.Tree.Placed() {
			break
		}
		for _, addr := range slices.Concat(node.Routers, node.Landmarks) {
			setsApart[addr] = cmp.Or(setsApart[addr], node.ID)
		}
	}
	return setsApart
}

// sharing is what a host's paths have in common with those of a few fellows.
type sharing struct {
	Compared int
	Routers  []sharedRouter // the nearest first
	// SamePublicAddr is a fellow with the same public address, if one was among them.
	SamePublicAddr string
}

type sharedRouter struct {
	shownHop
	Fellows int // of those compared
}

// sharingOf believes a private address only if a cluster lists it, since every
// home has a 192.168.1.1.
func (v *visit) sharingOf(ctx context.Context, host api.HostDetail, near neighbours) (s sharing) {
	leaf, own := v.Lookup.Leaf(host.Host.ID), routersOn(host.Traces)
	if len(own) == 0 {
		return s
	}
	passedBy := make(map[netip.Addr]int)
	for _, id := range fellowsToCompare(host.Host.ID, leaf, near) {
		if fellow, _ := v.detail(ctx, id); fellow != nil {
			s.Compared++
			if addr := host.Host.PublicAddr; addr.IsValid() && addr == fellow.Host.PublicAddr {
				s.SamePublicAddr = cmp.Or(s.SamePublicAddr, id)
			}
			for addr := range routersOn(fellow.Traces) {
				passedBy[addr]++
			}
		}
	}
	setsApart := v.routersSettingApart(leaf)
	for _, addr := range slices.SortedFunc(maps.Keys(own), netip.Addr.Compare) {
		if passedBy[addr] > 0 && (addrscope.IsPublic(addr) || setsApart[addr] != "") {
			router := sharedRouter{own[addr], passedBy[addr]}
			router.SetsApart = setsApart[addr]
			s.Routers = append(s.Routers, router)
		}
	}
	slices.SortStableFunc(s.Routers, func(a, b sharedRouter) int { return cmp.Or(compareRTTs(a.RTT, b.RTT), a.TTL-b.TTL) })
	s.Routers = head(s.Routers, shownShared)
	return s
}

// fellowsToCompare prefers the nearest.
func fellowsToCompare(host string, leaf *tree.Node, near neighbours) (ids []string) {
	fellows, _ := near.split()
	for _, fellow := range head(fellows, comparedFellows) {
		ids = append(ids, fellow.Host)
	}
	for _, id := range head(leaf.Hosts, comparedFellows+1) {
		if id != host && !slices.Contains(ids, id) {
			ids = append(ids, id)
		}
	}
	return head(ids, comparedFellows)
}

// routersOn returns the quickest answer of each router. Targets are left out:
// an anycast address is many machines.
func routersOn(traces []measure.Trace) map[netip.Addr]shownHop {
	routers := make(map[netip.Addr]shownHop)
	for _, trace := range traces {
		for _, hop := range trace.Hops {
			for _, reply := range hop.Replies {
				last, seen := routers[reply.Addr]
				if reply.Addr != trace.Target && (!seen || compareRTTs(latency(reply), last.RTT) < 0) {
					routers[reply.Addr] = shownHop{TTL: hop.TTL, Addr: reply.Addr, RTT: latency(reply)}
				}
			}
		}
	}
	return routers
}
