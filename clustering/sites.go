package clustering

import (
	"cmp"
	"slices"

	"github.com/tracecluster/tracecluster/internal/addrscope"
	"github.com/tracecluster/tracecluster/internal/compute/parallel"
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
// is public or passed by others too. It reads only the soundings that use
// accepts, and takes no router for a gateway unless trusted does.
func (s *survey) findSites(use func(*sounding) bool, trusted func(routerID) bool) layout {
	l := layout{siteOf: make([]int32, len(s.hosts)), access: make([]millis, len(s.hosts))}
	exits := make([][gatewayDepth]sighting, len(s.hosts))
	users := make([]int32, s.routers.count())
	parallel.For(len(s.hosts), func(h int) { exits[h] = s.exitOf(hostID(h), use) })
	for _, exit := range exits {
		for _, seen := range exit {
			if seen.witness != none {
				users[seen.witness]++
			}
		}
	}
	byGateway := map[routerID]int32{}
	for _, h := range s.draw {
		gateway := sighting{witness: none}
		for _, seen := range exits[h] {
			if seen.witness != none && (users[seen.witness] > 1 || addrscope.IsPublic(s.routers.addrOf(seen.witness))) {
				gateway = seen
				break
			}
		}
		if gateway.witness != none && !trusted(gateway.witness) {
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
		previous := 0
		for _, st := range sd.steps {
			ttl := int(st.ttl)
			if ttl > max(2, previous+1) {
				// Paths may part unseen at a silent hop, unless it is the first.
				depth = min(depth, max(1, previous))
			}
			if previous = ttl; ttl > depth {
				break
			}
			if at, router := &exit[ttl-1], s.routers.find(st.at); at.witness == none || at.witness == router {
				*at = sighting{router, min(at.rtt, st.rtt)}
			} else {
				depth = ttl - 1
			}
		}
	}
	for i := range exit {
		// Beyond a hop that never answers, nothing is known to be on every path.
		if i >= depth || exit[i].rtt == unknown {
			exit[i].witness, depth = none, 0
		}
	}
	return exit
}

// A tally counts the measured pairs that test a site's gateway.
type tally struct {
	within int // pairs within the site
	// longer are those far longer than the way through the gateway, and shorter
	// the pairs, within or not, that cannot have gone as far as the gateway.
	longer, shorter int
}

// refuted says that the gateway's address belongs to several machines.
func (t tally) refuted() bool { return 4*t.longer > t.within }

// bypassed says that the gateway is not where the site's hosts meet the others.
func (t tally) bypassed() bool { return 8*t.shorter > t.within }

// audit compares the RTTs between hosts with their access RTTs, site by site.
func (s *survey) audit(l layout) []tally {
	const slack = 0.3 // ms; so short an RTT says more about the hosts than about the network
	tallies := make([]tally, len(l.sites))
	for h := range hostID(len(s.hosts)) {
		for _, sd := range s.hosts[h].soundings {
			if sd.peer == none || sd.peer == h || sd.rtt == unknown {
				continue
			}
			through := l.access[h] + l.access[sd.peer]
			if through > 1.5*sd.rtt+slack {
				suspect := h
				if l.access[sd.peer] > l.access[h] {
					suspect = sd.peer
				}
				tallies[l.siteOf[suspect]].shorter++
			}
			if t := &tallies[l.siteOf[h]]; l.siteOf[h] == l.siteOf[sd.peer] {
				if t.within++; sd.rtt > 2*through+slack {
					t.longer++
				}
			}
		}
	}
	return tallies
}

// byAccess returns a site's hosts, those nearest the gateway first.
func (l layout) byAccess(i int32) []hostID {
	hosts := slices.Clone(l.sites[i].hosts)
	slices.SortStableFunc(hosts, func(a, b hostID) int { return cmp.Compare(l.access[a], l.access[b]) })
	return hosts
}

// behindGateways counts the hosts that have a gateway, and the gateways.
func (l layout) behindGateways() (hosts, gateways int) {
	for _, site := range l.sites {
		if site.gateway != none {
			hosts, gateways = hosts+len(site.hosts), gateways+1
		}
	}
	return hosts, gateways
}
