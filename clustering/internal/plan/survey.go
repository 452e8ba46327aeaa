package plan

import (
	"context"
	"slices"

	"github.com/tracecluster/tracecluster/clustering/internal/evidence"
	"github.com/tracecluster/tracecluster/clustering/internal/fabric"
	"github.com/tracecluster/tracecluster/clustering/internal/index"
	"github.com/tracecluster/tracecluster/measure"
)

// These trade traces and rounds against racks that stay apart from their pods (TestEveryPlaceOfACompanyIsOneCluster).
const (
	// surveyBudget is the part of a host's probes that may go into its building.
	surveyBudget, surveyRounds = 44, 6
	// A part that may not be whole traces up to tracesPerRound siblings from each of its first
	// maxSenders hosts. One that seems so traces checks of them, and a rack twice as many of its own.
	tracesPerRound, checks = 8, 2
	// indoorHops is how many near routers in a row suggest a building, and not a home.
	indoorHops = 3
)

// Survey has hosts that are in one building trace each other, until its racks and pods are told apart.
func Survey(ctx context.Context, s *Session) error {
	err := s.Ask(ctx, tracesToNextAddresses(s.Fleet))
	for round, before := 0, index.None; round < surveyRounds && err == nil && s.Fleet.Measurements > before; round++ {
		before = s.Fleet.Measurements
		c := comparer{fleet: s.Fleet, asked: map[evidence.HostID]int{}}
		for _, b := range s.Buildings() {
			if isWorthSurveying(b) {
				b.Walk(c.compare)
			}
		}
		err = s.Ask(ctx, c.requests)
	}
	return err
}

// isWorthSurveying passes over a building that has one part, and over the hosts behind
// one of a provider's routers, whose own links are too long for a fabric.
func isWorthSurveying(b fabric.Building) (divided bool) {
	b.Walk(func(g *fabric.Group) { divided = divided || len(g.Parts) > 1 })
	return divided && (b.IsFabric || b.RTT < fabric.WellWithin || b.RTT == evidence.Unknown)
}

// tracesToNextAddresses has each host that may be in a data centre trace the one with the next
// address. Addresses are handed out by rack, so that is as a rule a rack mate, or the next rack.
func tracesToNextAddresses(f *evidence.Fleet) []Request {
	indoors := slices.DeleteFunc(f.TargetsAmong(f.Shuffled), func(h evidence.HostID) bool { return !mayBeIndoors(&f.Hosts[h]) })
	slices.SortStableFunc(indoors, f.CompareAddrs)
	c := comparer{fleet: f, asked: map[evidence.HostID]int{}}
	for i := 1; i < len(indoors); i++ {
		c.trace(indoors[i-1:i], indoors[i:i+1])
	}
	return c.requests
}

// mayBeIndoors reports whether a host's first hops are all near, or all silent.
func mayBeIndoors(m *evidence.Member) bool {
	routed, answered := false, false
	for _, o := range m.Observations {
		routed = routed || o.Traced && (o.TargetTTL > 1 || len(o.Hops) > 0)
		for _, hop := range o.Hops {
			if hop.TTL >= indoorHops && hop.RTT < fabric.Near {
				return true
			}
			answered = answered || hop.TTL <= indoorHops
		}
	}
	return routed && !answered
}

// A comparer plans one round of traces within buildings.
type comparer struct {
	fleet    *evidence.Fleet
	requests []Request
	asked    map[evidence.HostID]int
}

// compare has each part of a group trace siblings that it has no length to, those with the
// nearest addresses first. The checks go both ways, since one may be a detour.
func (c *comparer) compare(g *fabric.Group) {
	if len(g.Children) == 0 {
		c.checkRack(g.Hosts)
	}
	if len(g.Parts) < 2 {
		return
	}
	parts := slices.Clone(g.Parts)
	slices.SortStableFunc(parts, func(a, b fabric.Part) int { return c.fleet.CompareAddrs(a.Hosts[0], b.Hosts[0]) })
	traced := c.tracedAmong(parts)
	for i, part := range parts {
		room := tracesPerRound * min(len(part.Hosts), maxSenders)
		for n := 1; n < len(parts) && room > 0 && (n <= checks || !part.Whole); n++ {
			j := (i + len(parts) + (n+1)/2*(n%2*2-1)) % len(parts) // i+1, i-1, i+2 and so on
			if traced[[2]int{i, j}] || n > checks && traced[[2]int{j, i}] {
				continue
			}
			traced[[2]int{i, j}], room = c.trace(part.Hosts, parts[j].Hosts), room-1
		}
	}
}

// checkRack has a few random hosts of a rack trace each other. Every rack may have the same gateway address.
func (c *comparer) checkRack(hosts []evidence.HostID) {
	for i := 1; i < min(len(hosts), 2*checks+1); i++ {
		c.trace(hosts[i-1:i], hosts[i:i+1])
	}
}

// tracedAmong returns the pairs of parts from the first of which the second has been probed for a
// length. A trace that found none counts too, or it would be asked for again and again.
func (c *comparer) tracedAmong(parts []fabric.Part) map[[2]int]bool {
	partOf, traced := map[evidence.HostID]int{}, map[[2]int]bool{}
	for i, part := range parts {
		for _, h := range part.Hosts {
			partOf[h] = i
		}
	}
	for h, i := range partOf {
		for _, o := range c.fleet.Hosts[h].Observations {
			if j, within := partOf[o.Peer]; within && !o.Stale && (o.Traced || o.TargetTTL > 0) {
				traced[[2]int{i, j}] = true
			}
		}
	}
	return traced
}

// trace asks for a trace from some hosts to others, and reports whether it could. A host that
// was long alone has spent its probes on pings, so it is traced from the other end.
func (c *comparer) trace(from, to []evidence.HostID) bool {
	return c.traceFrom(from, to) || c.traceFrom(to, from)
}

// traceFrom asks the least busy of some hosts.
func (c *comparer) traceFrom(sources, targets []evidence.HostID) bool {
	f, source, most := c.fleet, evidence.HostID(index.None), 0
	for _, h := range index.Head(sources, tracesPerRound*maxSenders) {
		if left := f.Hosts[h].Left(surveyBudget) - c.asked[h]; left > most && f.Hosts[h].Live {
			source, most = h, left
		}
	}
	for n := 0; source != index.None && n < min(len(targets), maxSenders); n++ {
		target := targets[(f.Hosts[source].Rank+uint64(n))%uint64(len(targets))]
		if r, ok := ToPeer(f, measure.ProbeTrace, source, target); ok {
			if !r.IsAnswered(f) {
				c.requests = append(c.requests, r)
				c.asked[source]++
			}
			return true
		}
	}
	return false
}
