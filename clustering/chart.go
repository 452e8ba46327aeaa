package clustering

import (
	"slices"

	"github.com/tracecluster/tracecluster/internal/compute/parallel"
)

// A chart estimates the RTT between any two hosts, from the witnesses that
// their sites share. Witnesses are routers, by routerID, and then sites.
type chart struct {
	layout
	// sketches has each site's RTTs from its gateway on, and fresh those
	// that are not stale.
	sketches, fresh []sketch
	firstSite       int32 // the witness that is site 0
}

// maxInbound bounds the sightings that a site takes from others' probes, since
// the whole fleet may have probed it.
const maxInbound = 128

func (s *survey) chart() *chart {
	everything := func(*sounding) bool { return true }
	many := s.anycast()
	c := &chart{firstSite: int32(s.routers.count())}
	c.layout = s.findSites(everything, func(r routerID) bool { return !many[r] })

	doubted := map[routerID]bool{}
	for i, t := range s.audit(c.layout) {
		if gateway := c.sites[i].gateway; t.refuted() || t.bypassed() {
			doubted[gateway], many[gateway] = true, t.refuted()
		}
	}
	if len(doubted) > 0 {
		c.layout = s.findSites(everything, func(r routerID) bool { return !many[r] && !doubted[r] })
	}

	serves := s.servesSite(c.layout)
	c.fresh, c.sketches = s.freshFirst(func(stale bool) []sketch {
		use := func(h hostID, sd *sounding) bool { return sd.stale == stale && (!stale || serves(h, sd)) }
		inbound := s.inbound(c, use)
		return sketchAll(len(c.sites), c.witnesses(), func(k *sketcher, i int32) {
			k.see(c.firstSite+i, 0)
			for _, h := range c.sites[i].hosts {
				s.showSightings(k, c, h, many, use)
			}
			for _, seen := range inbound[i] {
				k.see(seen.witness, seen.rtt)
			}
		})
	})
	return c
}

// servesSite returns a test of whether a stale sounding is from after the last
// move of any host in the sites at its ends. A site is rerouted as a whole, but
// some of its hosts may be slow to find out, or down.
func (s *survey) servesSite(l layout) func(hostID, *sounding) bool {
	movedAt := slices.Repeat([]int64{always}, len(l.sites))
	for h, i := range l.siteOf {
		movedAt[i] = max(movedAt[i], s.hosts[h].movedAt)
	}
	return func(h hostID, sd *sounding) bool {
		return !sd.predates(movedAt[l.siteOf[h]]) && (sd.peer == none || !sd.predates(movedAt[l.siteOf[sd.peer]]))
	}
}

func (c *chart) witnesses() int { return int(c.firstSite) + len(c.sites) }

// showSightings shows k what a host has seen from its gateway on, but for the
// routers that are many machines.
func (s *survey) showSightings(k *sketcher, c *chart, h hostID, many []bool, use func(hostID, *sounding) bool) {
	see := func(router routerID, rtt millis) {
		if router = s.routers.find(router); rtt >= c.access[h] && !many[router] {
			k.see(router, rtt-c.access[h])
		}
	}
	for i := range s.hosts[h].soundings {
		sd := &s.hosts[h].soundings[i]
		if !use(h, sd) {
			continue
		}
		for _, st := range sd.steps {
			see(st.at, st.rtt)
		}
		if sd.end != none {
			see(sd.end, sd.rtt)
		} else if sd.peer != none {
			k.see(c.firstSite+c.siteOf[sd.peer], c.betweenGateways(h, sd))
		}
	}
}

// betweenGateways takes both access links off an RTT to a peer.
func (c *chart) betweenGateways(h hostID, sd *sounding) millis {
	return max(0, sd.rtt-c.access[h]-c.access[sd.peer])
}

// inbound returns, for each site, the RTTs that other sites have measured to it.
func (s *survey) inbound(c *chart, use func(hostID, *sounding) bool) []sketch {
	inbound := make([]sketch, len(c.sites))
	for h := range hostID(len(s.hosts)) {
		for i := range s.hosts[h].soundings {
			if sd := &s.hosts[h].soundings[i]; sd.peer != none && sd.rtt < unknown && use(h, sd) {
				to := c.siteOf[sd.peer]
				inbound[to] = append(inbound[to], sighting{c.firstSite + c.siteOf[h], c.betweenGateways(h, sd)})
			}
		}
	}
	parallel.For(len(inbound), func(i int) {
		if len(inbound[i]) > maxInbound {
			inbound[i] = sketch(inbound[i].nearest(maxInbound))
		}
	})
	return inbound
}

func (c *chart) betweenHosts(a, b hostID) millis {
	return c.access[a] + c.bounds(c.siteOf[a], c.siteOf[b]).at(likely) + c.access[b]
}

// hasPeers reports whether a probe has spanned a site and any other.
func (c *chart) hasPeers(i int32) bool {
	own := c.sketches[i] // ends with the sites, itself among them
	return len(own) > 1 && own[len(own)-2].witness >= c.firstSite
}

// measured returns the RTT between two sites' gateways, if a probe spanned them.
func (c *chart) measured(i, j int32) millis {
	return min(c.sketches[i].rttTo(c.firstSite+j), c.sketches[j].rttTo(c.firstSite+i))
}

// bounds are the least and the most that an RTT can plausibly be.
type bounds struct {
	least, most millis
}

// Where between its bounds an RTT is taken to lie.
const (
	// likely is the estimate. Packets tend to pass close to the best witness.
	likely = 0.85
	// neutral decides the merges of sites without peers, as in most trace files.
	// Those far from every witness have high upper bounds, and by these alone
	// each would end as a cluster of its own.
	neutral = 0.5
	// hopeful decides whom to ping: those who may be near, not those known to be.
	hopeful = 0.15
)

// at returns the RTT a share of the way from least to most.
func (b bounds) at(share millis) millis {
	if b.most == unknown {
		return unknown
	}
	return b.least + share*(b.most-b.least)
}

// bounds applies the triangle inequality to every witness that two sites share,
// for the RTT between their gateways.
func (c *chart) bounds(i, j int32) bounds {
	if i == j {
		return bounds{}
	}
	if rtt := c.measured(i, j); rtt < unknown {
		return bounds{rtt, rtt}
	}
	// The longer way to a witness may be a detour, so not all of it counts.
	const trust = 0.9
	least, most := millis(0), unknown
	a, b := c.sketches[i], c.sketches[j]
	for len(a) > 0 && len(b) > 0 {
		x, y := a[0], b[0]
		switch {
		case x.witness < y.witness:
			a = a[1:]
		case x.witness > y.witness:
			b = b[1:]
		default:
			most = min(most, x.rtt+y.rtt)
			least = max(least, trust*x.rtt-y.rtt, trust*y.rtt-x.rtt)
			a, b = a[1:], b[1:]
		}
	}
	return bounds{min(least, most), most}
}
