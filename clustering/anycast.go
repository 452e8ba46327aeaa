package clustering

import (
	"net/netip"
	"slices"

	"github.com/tracecluster/tracecluster/internal/addrscope"
)

// anycast returns, by router, whether its address is answered by many machines.
// Two hosts close to such an address need not be close to each other.
func (s *survey) anycast() []bool {
	many := make([]bool, s.routers.count())
	for r := range routerID(len(many)) {
		addr := s.routers.addrOf(r)
		if slices.ContainsFunc(s.options.Anycast, func(p netip.Prefix) bool { return p.Contains(addr) }) {
			many[s.routers.find(r)] = true
		}
	}
	for target, visits := range s.visitsToTargets() {
		many[target] = many[target] || s.hasManyEntrances(visits) || s.bridgesFarHosts(target, visits)
	}
	return many
}

// A visit is a sounding that reached its target.
type visit struct {
	host hostID
	*sounding
}

// visitsToTargets lists the visits to each address that is seen only as a
// target. One that forwards packets is a router, and so in one place.
func (s *survey) visitsToTargets() map[routerID][]visit {
	forwards := make([]bool, s.routers.count())
	for _, m := range s.hosts {
		for _, sd := range m.soundings {
			for _, st := range sd.steps {
				forwards[s.routers.find(st.at)] = true
			}
		}
	}
	visits := map[routerID][]visit{}
	for h, m := range s.hosts {
		for i, sd := range m.soundings {
			if sd.end != none && sd.rtt < unknown && !forwards[s.routers.find(sd.end)] {
				end := s.routers.find(sd.end)
				visits[end] = append(visits[end], visit{hostID(h), &m.soundings[i]})
			}
		}
	}
	return visits
}

// hasManyEntrances reports whether the hops just before a target lie in more
// unrelated networks than one machine is ever attached to.
func (s *survey) hasManyEntrances(visits []visit) bool {
	const maxEntrances = 4
	entrances := map[netip.Prefix]bool{}
	for _, v := range visits {
		if len(v.steps) == 0 {
			continue
		}
		last := v.steps[len(v.steps)-1]
		if addr := s.routers.addrOf(last.at); last.ttl+1 == v.hops && addrscope.IsPublic(addr) {
			// A provider's block: an IPv4 /16 or an IPv6 /32.
			entrances[netip.PrefixFrom(addr, min(32, addr.BitLen()/2)).Masked()] = true
		}
	}
	return len(entrances) > maxEntrances
}

// bridgesFarHosts reports whether the hosts nearest a target are, by their
// other RTTs, much farther from each other than the way through it. Detours
// make a few pairs look so; it takes a quarter of them to convict.
func (s *survey) bridgesFarHosts(target routerID, visits []visit) bool {
	const suspects, slack = 24, 5 // hosts, ms
	near := newShortlist(suspects)
	for _, v := range visits {
		near.offer(v.host, v.rtt)
	}
	rows := make([]sketch, len(near))
	for i, seen := range near {
		rows[i] = s.otherTargets(seen.witness, target)
	}
	var pairs, far int
	for i, a := range near {
		for j, b := range near[:i] {
			if apart, known := rows[i].widestGap(rows[j]); known {
				if pairs++; apart > 2*(a.rtt+b.rtt)+slack {
					far++
				}
			}
		}
	}
	return 4*far > pairs
}

// otherTargets returns a host's RTTs to itself and to its targets but one.
// Hosts are numbered after the routers.
func (s *survey) otherTargets(h hostID, but routerID) sketch {
	firstHost := int32(s.routers.count())
	row := sketch{{firstHost + h, 0}}
	for _, sd := range s.hosts[h].soundings {
		switch {
		case sd.rtt == unknown:
		case sd.peer != none:
			row = append(row, sighting{firstHost + sd.peer, sd.rtt})
		case sd.end != none && s.routers.find(sd.end) != but:
			row = append(row, sighting{s.routers.find(sd.end), sd.rtt})
		}
	}
	return row.tidy()
}

// widestGap returns the largest difference in RTT to a shared witness, which
// bounds the RTT between the two from below.
func (s sketch) widestGap(other sketch) (gap millis, shared bool) {
	for _, seen := range s {
		if rtt := other.rttTo(seen.witness); rtt < unknown {
			gap, shared = max(gap, rtt-seen.rtt, seen.rtt-rtt), true
		}
	}
	return gap, shared
}
