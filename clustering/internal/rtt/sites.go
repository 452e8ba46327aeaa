package rtt

import (
	"cmp"
	"slices"

	"github.com/tracecluster/tracecluster/clustering/internal/evidence"
	"github.com/tracecluster/tracecluster/clustering/internal/fabric"
	"github.com/tracecluster/tracecluster/clustering/internal/index"
	"github.com/tracecluster/tracecluster/internal/addrscope"
	"github.com/tracecluster/tracecluster/internal/compute/parallel"
)

// A Site is the hosts of one fabric or behind one gateway, or a host with neither.
// Their packets take the same way from there on, so what one of them measures
// holds for all, give or take its own access link.
type Site struct {
	Hosts []evidence.HostID // in the sample order
	// Fabric is nil unless the site is one.
	Fabric  *fabric.Building
	gateway evidence.RouterID
}

// A Layout assigns every host to a site.
type Layout struct {
	Sites  []Site
	SiteOf []int32
	// Access is each host's RTT to its gateway, or 0 if it has none. In a fabric
	// it is half the usual RTT there, whatever the switches' slow answers say.
	Access []evidence.Millis
}

// FindSites groups the hosts outside fabrics by the first router that all their paths pass, and that
// is public or passed by others too. It reads only the observations that use
// accepts, and takes no router for a gateway unless trusted does.
func FindSites(f *evidence.Fleet, fabrics []fabric.Building, use func(*evidence.Observation) bool, trusted func(evidence.RouterID) bool) Layout {
	l := Layout{SiteOf: make([]int32, len(f.Hosts)), Access: make([]evidence.Millis, len(f.Hosts))}
	exits := make([][evidence.GatewayDepth]Entry, len(f.Hosts))
	users := make([]int32, f.Routers.Count())
	fabricOf := make([]*fabric.Building, len(f.Hosts))
	for i, b := range fabrics {
		for _, h := range b.Hosts {
			fabricOf[h] = &fabrics[i]
		}
	}
	parallel.For(len(f.Hosts), func(h int) { exits[h] = exitOf(f, evidence.HostID(h), use) })
	for _, exit := range exits {
		for _, e := range exit {
			if e.To != index.None {
				users[e.To]++
			}
		}
	}
	isShared := func(e Entry) bool {
		return e.To != index.None && (users[e.To] > 1 || addrscope.IsPublic(f.Routers.Addr(e.To)))
	}
	byGateway := map[evidence.RouterID]int32{}
	for _, h := range f.Shuffled {
		if b := fabricOf[h]; b != nil {
			if h == b.Hosts[0] {
				l.addFabric(b)
			}
			continue
		}
		gateway := Entry{To: index.None}
		if i := slices.IndexFunc(exits[h][:], isShared); i >= 0 && trusted(exits[h][i].To) {
			gateway = exits[h][i]
		}
		i, ok := byGateway[gateway.To]
		if !ok || gateway.To == index.None {
			i = int32(len(l.Sites))
			l.Sites = append(l.Sites, Site{gateway: gateway.To})
			byGateway[gateway.To] = i
		}
		l.Sites[i].Hosts = append(l.Sites[i].Hosts, h)
		l.SiteOf[h], l.Access[h] = i, gateway.RTT
	}
	return l
}

func (l *Layout) addFabric(b *fabric.Building) {
	for _, h := range b.Hosts {
		if l.SiteOf[h] = int32(len(l.Sites)); b.RTT < evidence.Unknown {
			l.Access[h] = b.RTT / 2
		}
	}
	l.Sites = append(l.Sites, Site{Hosts: b.Hosts, Fabric: b, gateway: index.None})
}

// exitOf returns the router at each of the first TTLs, with its least RTT, up
// to where the host's paths part.
func exitOf(f *evidence.Fleet, h evidence.HostID, use func(*evidence.Observation) bool) (exit [evidence.GatewayDepth]Entry) {
	for i := range exit {
		exit[i] = Entry{index.None, evidence.Unknown}
	}
	depth := len(exit)
	for i := range f.Hosts[h].Observations {
		o := &f.Hosts[h].Observations[i]
		if !use(o) {
			continue
		}
		previous := 0
		for _, hop := range o.Hops {
			ttl := int(hop.TTL)
			if ttl > max(2, previous+1) {
				// Paths may part unseen at a silent hop, unless it is the first.
				depth = min(depth, max(1, previous))
			}
			if previous = ttl; ttl > depth {
				break
			}
			if at, router := &exit[ttl-1], f.Routers.Find(hop.At); at.To == index.None || at.To == router {
				*at = Entry{router, min(at.RTT, hop.RTT)}
			} else {
				depth = ttl - 1
			}
		}
	}
	for i := range exit {
		// Beyond a hop that never answers, nothing is known to be on every path.
		if i >= depth || exit[i].RTT == evidence.Unknown {
			exit[i].To, depth = index.None, 0
		}
	}
	return exit
}

// A gatewayCheck counts the measured pairs that test a site's gateway.
type gatewayCheck struct {
	within int // pairs within the site
	// longer are those far longer than the way through the gateway, and shorter
	// the pairs, within or not, that cannot have gone as far as the gateway.
	longer, shorter int
}

// Laxer values keep false sites; stricter ones dissolve true sites over a few slow
// replies, and their hosts then need pings of their own (TestPingsCanDisproveAGateway).
const (
	// A pair is longer or shorter by these factors, plus gatewaySlack ms: so short
	// an RTT says more about the hosts than about the network.
	longerFactor, shorterFactor, gatewaySlack = 2, 1.5, 0.3
	// A gateway fails if more than one pair in so many is longer, or is shorter.
	longerPairsIn, shorterPairsIn = 4, 8
)

// refuted says that the gateway's address belongs to several machines.
func (c gatewayCheck) refuted() bool { return longerPairsIn*c.longer > c.within }

// bypassed says that the gateway is not where the site's hosts meet the others.
func (c gatewayCheck) bypassed() bool { return shorterPairsIn*c.shorter > c.within }

// checkGateways compares the RTTs between hosts with their access RTTs, site by site.
func (l Layout) checkGateways(f *evidence.Fleet) []gatewayCheck {
	checks := make([]gatewayCheck, len(l.Sites))
	for h := range evidence.HostID(len(f.Hosts)) {
		for _, o := range f.Hosts[h].Observations {
			if o.Peer == index.None || o.Peer == h || o.RTT == evidence.Unknown {
				continue
			}
			through := l.Access[h] + l.Access[o.Peer]
			if through > shorterFactor*o.RTT+gatewaySlack {
				suspect := h
				if l.Access[o.Peer] > l.Access[h] {
					suspect = o.Peer
				}
				checks[l.SiteOf[suspect]].shorter++
			}
			if c := &checks[l.SiteOf[h]]; l.SiteOf[h] == l.SiteOf[o.Peer] {
				if c.within++; o.RTT > longerFactor*through+gatewaySlack {
					c.longer++
				}
			}
		}
	}
	return checks
}

// ByAccess returns a site's hosts, those nearest the gateway first.
func (l Layout) ByAccess(i int32) []evidence.HostID {
	hosts := slices.Clone(l.Sites[i].Hosts)
	slices.SortStableFunc(hosts, func(a, b evidence.HostID) int { return cmp.Compare(l.Access[a], l.Access[b]) })
	return hosts
}

// MeanSiteSize returns the mean number of hosts behind a gateway, or 1.
func (l Layout) MeanSiteSize() float64 {
	var hosts, gateways float64
	for _, site := range l.Sites {
		if site.gateway != index.None {
			hosts, gateways = hosts+float64(len(site.Hosts)), gateways+1
		}
	}
	return max(1, hosts/max(1, gateways))
}

// Fabrics returns those of the sites that are.
func (l Layout) Fabrics() (fabrics []fabric.Building) {
	for _, site := range l.Sites {
		if site.Fabric != nil {
			fabrics = append(fabrics, *site.Fabric)
		}
	}
	return fabrics
}
