package clustering

import (
	"cmp"
	"slices"
)

// A site is the hosts behind one gateway, or a host with no known gateway.
// Their packets take the same way from there on, so what one of them measures
// holds for all, give or take its own access link.
type site struct {
	hosts   []hostID // in the order of the draw
	gateway routerID
}

// A layout assigns every host to a site.
type layout struct {
	sites  []site
	siteOf []int32
	// access is each host's RTT to its gateway, or 0 if it has none.
	access []millis
}

// gatewayDepth is the highest TTL of a gateway: a host may have a container's
// bridge and a home router before it.
const gatewayDepth = 3

// findSites groups hosts by the first router that all their paths pass, and that
// is public or passed by others too. It reads only the soundings that use accepts.
func (s *survey) findSites(use func(*sounding) bool, shared func(routerID) bool) layout {
	l := layout{siteOf: make([]int32, len(s.hosts)), access: make([]millis, len(s.hosts))}
	exits := make([][gatewayDepth]sighting, len(s.hosts))
	users := make([]int32, s.routers.count())
	for h := range s.hosts {
		exits[h] = s.exitOf(hostID(h), use)
		for _, seen := range exits[h] {
			if seen.witness != none {
				users[seen.witness]++
			}
		}
	}
	byGateway := map[routerID]int32{}
	for _, h := range s.byLot(upTo(len(s.hosts))) {
		gateway := sighting{witness: none}
		for _, seen := range exits[h] {
			if seen.witness != none && (users[seen.witness] > 1 || isPublic(s.routers.addrOf(seen.witness))) {
				gateway = seen
				break
			}
		}
		if gateway.witness != none && !shared(gateway.witness) {
			gateway = sighting{witness: none}
		}
		i, ok := byGateway[gateway.witness]
		if !ok || gateway.witness == none {
			i = int32(len(l.sites))
			l.sites = append(l.sites, site{gateway: gateway.witness})
			byGateway[gateway.witness] = i
		}
		l.sites[i].hosts = append(l.sites[i].hosts, h)
		l.siteOf[h], l.access[h] = i, gateway.rtt
	}
	return l
}

// exitOf returns the router at each of the first TTLs, with its least RTT, up
// to where the host's paths part.
func (s *survey) exitOf(h hostID, use func(*sounding) bool) (exit [gatewayDepth]sighting) {
	for i := range exit {
		exit[i] = sighting{none, unknown}
	}
	depth := gatewayDepth
	for i := range s.hosts[h].soundings {
		sd := &s.hosts[h].soundings[i]
		if !use(sd) {
			continue
		}
		for _, st := range sd.steps {
			if int(st.ttl) > depth {
				break
			}
			if at, router := &exit[st.ttl-1], s.routers.find(st.at); at.witness == none || at.witness == router {
				*at = sighting{router, min(at.rtt, st.rtt)}
			} else {
				depth = int(st.ttl) - 1
			}
		}
	}
	for i := range exit {
		if i >= depth || exit[i].rtt == unknown {
			exit[i].witness = none
		}
	}
	return exit
}

// A verdict is what the pings within a site say of its gateway.
type verdict int

const (
	upheld verdict = iota
	// bypassed: the hosts reach each other without going so far.
	bypassed
	// refuted: the hosts are much farther apart, so it is several machines.
	refuted
)

// judge compares the RTTs within a site with the way through its gateway.
func (s *survey) judge(l layout, i int32) verdict {
	const slack = 0.3 // ms; an RTT on a LAN says more about the hosts than about the LAN
	var pairs, shorter, longer int
	for _, h := range l.sites[i].hosts {
		for _, sd := range s.hosts[h].soundings {
			if sd.peer == none || sd.peer == h || l.siteOf[sd.peer] != i || sd.rtt == unknown {
				continue
			}
			pairs++
			if through := l.access[h] + l.access[sd.peer]; sd.rtt > 2*through+slack {
				longer++
			} else if through > 2*sd.rtt+slack {
				shorter++
			}
		}
	}
	switch {
	case 4*longer > pairs:
		return refuted
	case 2*shorter > pairs:
		return bypassed
	default:
		return upheld
	}
}

// byAccess returns a site's hosts, those nearest the gateway first.
func (l layout) byAccess(i int32) []hostID {
	hosts := slices.Clone(l.sites[i].hosts)
	slices.SortStableFunc(hosts, func(a, b hostID) int { return cmp.Compare(l.access[a], l.access[b]) })
	return hosts
}
