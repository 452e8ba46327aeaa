package clustering

import (
	"slices"

	"github.com/tracecluster/tracecluster/internal/parallel"
)

// A chart estimates the RTT between any two hosts, from the witnesses that
// their sites share. Witnesses are routers, by routerID, and then sites.
type chart struct {
	layout
	// sketches has each site's RTTs from its gateway on.
	sketches  []sketch
	firstSite int32 // the witness that is site 0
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

	c.sketches = make([]sketch, len(c.sites))
	parallel.ForWith(len(c.sites), func() *sketch { return new(sketch) }, func(scratch *sketch, i int) {
		*scratch = s.sightings((*scratch)[:0], c, int32(i), many)
		c.sketches[i] = slices.Clone(scratch.tidy())
	})
	c.addInbound()
	return c
}

func (c *chart) witnesses() int { return int(c.firstSite) + len(c.sites) }

// sightings appends what the hosts of site i have seen, but for the routers
// that are many machines.
func (s *survey) sightings(all sketch, c *chart, i int32, many []bool) sketch {
	all = append(all, sighting{c.firstSite + i, 0})
	for _, h := range c.sites[i].hosts {
		see := func(router routerID, rtt millis) {
			if router = s.routers.find(router); rtt < unknown && !many[router] {
				all = append(all, sighting{router, max(0, rtt-c.access[h])})
			}
		}
		for _, sd := range s.hosts[h].soundings {
			for _, st := range sd.steps {
				if c.sites[i].gateway == none || st.rtt >= c.access[h] {
					see(st.at, st.rtt)
				}
			}
			if sd.end != none {
				see(sd.end, sd.rtt)
			} else if sd.peer != none && sd.rtt < unknown {
				all = append(all, sighting{c.firstSite + c.siteOf[sd.peer], max(0, sd.rtt-c.access[h]-c.access[sd.peer])})
			}
		}
	}
	return all
}

// addInbound gives each site the RTTs that others have measured to it.
func (c *chart) addInbound() {
	inbound := make([]sketch, len(c.sites))
	for i, own := range c.sketches {
		for _, seen := range own {
			if other := seen.witness - c.firstSite; other >= 0 && int(other) != i {
				inbound[other] = append(inbound[other], sighting{c.firstSite + int32(i), seen.rtt})
			}
		}
	}
	parallel.For(len(c.sites), func(i int) {
		if len(inbound[i]) > maxInbound {
			inbound[i] = sketch(inbound[i].nearest(maxInbound))
		}
		c.sketches[i] = slices.Concat(c.sketches[i], inbound[i]).tidy()
	})
}

func (c *chart) betweenHosts(a, b hostID) millis {
	return c.access[a] + c.bounds(c.siteOf[a], c.siteOf[b]).at(likely) + c.access[b]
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
	// neutral decides merges. Hosts that are far from every witness have high
	// upper bounds, and by those alone each would end as a cluster of its own.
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
		if x.witness <= y.witness {
			a = a[1:]
		}
		if y.witness <= x.witness {
			b = b[1:]
		}
		if x.witness == y.witness {
			most = min(most, x.rtt+y.rtt)
			least = max(least, trust*max(x.rtt, y.rtt)-min(x.rtt, y.rtt))
		}
	}
	return bounds{min(least, most), most}
}
