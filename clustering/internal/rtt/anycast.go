package rtt

import (
	"net/netip"
	"slices"

	"github.com/tracecluster/tracecluster/clustering/internal/evidence"
	"github.com/tracecluster/tracecluster/clustering/internal/index"
	"github.com/tracecluster/tracecluster/internal/addrscope"
)

// Laxer values let an anycast target join far hosts; stricter ones throw away a good
// waypoint that is multihomed or behind a detour (TestAnycastTargetsAreToldFromTheData).
const (
	// One machine is attached to no more than maxEntrances unrelated networks.
	maxEntrances = 4
	// Of the pairs among the nearestHosts to one machine, at most one in farPairsIn is
	// over farFactor times the way through it, plus farSlack ms, apart.
	nearestHosts, farPairsIn, farFactor, farSlack = 24, 4, 2, 5
)

// anycast returns, by router, whether its address is answered by many machines.
// Two hosts close to such an address need not be close to each other.
// It also returns the targets that are taken to be on their entrances alone, which no RTT tests.
func anycast(f *evidence.Fleet) (many []bool, presumed []netip.Addr) {
	many = make([]bool, f.Routers.Count())
	among := func(prefixes []netip.Prefix, r evidence.RouterID) bool {
		return slices.ContainsFunc(prefixes, func(p netip.Prefix) bool { return p.Contains(f.Routers.Addr(r)) })
	}
	for r := range evidence.RouterID(len(many)) {
		if among(f.Anycast, r) {
			many[f.Routers.Find(r)] = true
		}
	}
	for target, arrivals := range arrivalsAtTargets(f) {
		if many[target] || among(f.Unicast, target) {
			continue
		}
		switch pairs, far := farPairs(f, target, arrivals); {
		case farPairsIn*far > pairs:
			many[target] = true
		case (far > 0 || pairs < nearestHosts) && hasManyEntrances(f, arrivals):
			many[target], presumed = true, append(presumed, f.Routers.Addr(target))
		}
	}
	slices.SortFunc(presumed, netip.Addr.Compare)
	return many, presumed
}

// An arrival is an observation that reached its target.
type arrival struct {
	host evidence.HostID
	*evidence.Observation
}

// arrivalsAtTargets lists the arrivals at each address that is seen only as a
// target. One that forwards packets is a router, and so in one place.
func arrivalsAtTargets(f *evidence.Fleet) map[evidence.RouterID][]arrival {
	forwards := make([]bool, f.Routers.Count())
	for _, host := range f.Hosts {
		for _, o := range host.Observations {
			for _, hop := range o.Hops {
				forwards[f.Routers.Find(hop.At)] = true
			}
		}
	}
	arrivals := map[evidence.RouterID][]arrival{}
	for h, host := range f.Hosts {
		for i, o := range host.Observations {
			if o.End != index.None && o.RTT < evidence.Unknown && !forwards[f.Routers.Find(o.End)] {
				end := f.Routers.Find(o.End)
				arrivals[end] = append(arrivals[end], arrival{evidence.HostID(h), &host.Observations[i]})
			}
		}
	}
	return arrivals
}

// hasManyEntrances reports whether the hops just before a target lie in more
// unrelated networks than one machine is ever attached to.
func hasManyEntrances(f *evidence.Fleet, arrivals []arrival) bool {
	entrances := map[netip.Prefix]bool{}
	for _, a := range arrivals {
		if len(a.Hops) == 0 {
			continue
		}
		last := a.Hops[len(a.Hops)-1]
		if addr := f.Routers.Addr(last.At); last.TTL+1 == a.TargetTTL && addrscope.IsPublic(addr) {
			// A provider's block: an IPv4 /16 or an IPv6 /32.
			entrances[netip.PrefixFrom(addr, min(32, addr.BitLen()/2)).Masked()] = true
		}
	}
	return len(entrances) > maxEntrances
}

// farPairs counts the pairs of the hosts nearest a target that other RTTs say anything
// of, and those that they show to be much farther apart than the way through it.
func farPairs(f *evidence.Fleet, target evidence.RouterID, arrivals []arrival) (pairs, far int) {
	near := make(Shortlist, 0, nearestHosts)
	for _, a := range arrivals {
		near.Offer(a.host, a.RTT)
	}
	others := make([]Vector, len(near))
	for i, e := range near {
		others[i] = otherTargets(f, e.To, target)
	}
	for i, a := range near {
		for j, b := range near[:i] {
			if apart, known := others[i].widestGap(others[j]); known {
				if pairs++; apart > farFactor*(a.RTT+b.RTT)+farSlack {
					far++
				}
			}
		}
	}
	return pairs, far
}

// otherTargets returns a host's RTTs to itself and to its targets but one.
// Hosts are numbered after the routers.
func otherTargets(f *evidence.Fleet, h evidence.HostID, but evidence.RouterID) Vector {
	firstHost := int32(f.Routers.Count())
	v := Vector{{firstHost + h, 0}}
	for _, o := range f.Hosts[h].Observations {
		switch {
		case o.RTT == evidence.Unknown:
		case o.Peer != index.None:
			v = append(v, Entry{firstHost + o.Peer, o.RTT})
		case o.End != index.None && f.Routers.Find(o.End) != but:
			v = append(v, Entry{f.Routers.Find(o.End), o.RTT})
		}
	}
	return v.Sorted()
}

// widestGap returns the largest difference in RTT to a shared waypoint, which
// bounds the RTT between the two from below.
func (v Vector) widestGap(other Vector) (gap evidence.Millis, shared bool) {
	for _, e := range v {
		if rtt := other.RTTTo(e.To); rtt < evidence.Unknown {
			gap, shared = max(gap, rtt-e.RTT, e.RTT-rtt), true
		}
	}
	return gap, shared
}
