package clustering

import (
	"context"
	"math"
	"slices"

	"github.com/tracecluster/tracecluster/internal/compute/parallel"
	"github.com/tracecluster/tracecluster/measure"
)

const (
	verifyRounds = 7
	// pingsPerRound is a lone host's share. A site with more hosts sends up to
	// maxPooling times as many, from whichever hosts have sent the least.
	pingsPerRound, maxPooling = 8, 3
	// directoryDepth is the number of sites that are listed for each witness.
	directoryDepth = 8
	// crowd is the number of sites from which a fleet counts as large.
	crowd = 1024
)

// verify spends pings where they improve the estimates most, and returns the
// chart that results.
//
// In each round a site probes those that look nearest in a sample of the sites.
// The first sample is tiny and the last is all of them, so a site learns its
// surroundings at every scale, and homes in on its neighbours even if its
// paths are hidden.
func (s *survey) verify(ctx context.Context) (*chart, error) {
	c := s.chart()
	askThenRedraw := func(requests []request) error {
		before := s.records
		err := s.ask(ctx, requests)
		if err == nil && s.records > before {
			c = s.chart()
		}
		return err
	}
	if err := askThenRedraw(s.pingsWithinSites(c)); err != nil {
		return nil, err
	}
	for round := range verifyRounds {
		if err := askThenRedraw(s.pingsBetweenSites(c, round)); err != nil {
			return nil, err
		}
	}
	return c, nil
}

// pingsWithinSites has a few hosts of each site check that they are as close as
// their gateway says.
func (s *survey) pingsWithinSites(c *chart) []request {
	const checks = 16
	var requests []request
	for _, site := range c.sites {
		target := hostID(none)
		for _, h := range head(s.liveAmong(site.hosts), checks+1) {
			if target != none && s.hosts[h].room(probeBudget) > 0 {
				if r, ok := s.toPeer(measure.ProbePing, h, target); ok {
					requests = append(requests, r)
				}
			}
			if s.hosts[h].isTarget() {
				target = h
			}
		}
	}
	return requests
}

// pingsBetweenSites brings each site up to its quota for the rounds so far.
// Counting what the evidence holds, not what this run has asked for, is what
// lets repeated runs come to an end.
func (s *survey) pingsBetweenSites(c *chart, round int) []request {
	live, room := make([][]hostID, len(c.sites)), make([]int, len(c.sites))
	var targets []int32
	contacts := make([]hostID, len(c.sites)) // the host at which a target is probed
	for i, site := range c.sites {
		if live[i] = s.liveAmong(site.hosts); len(live[i]) == 0 {
			continue
		}
		if k := slices.IndexFunc(live[i], func(h hostID) bool { return s.hosts[h].isTarget() }); k >= 0 {
			targets, contacts[i] = append(targets, int32(i)), live[i][k]
		}
		room[i] = max(0, (round+1)*pingsPerRound*min(len(live[i]), maxPooling)-s.pingsFrom(c, int32(i)))
	}
	if !slices.ContainsFunc(room, func(n int) bool { return n > 0 }) {
		return nil
	}
	// The first landmarks go last. Every site has an RTT to them, but from one
	// packet of a trace, which is too rough for a profile.
	traced := min(lambda, len(targets))
	targets = slices.Concat(targets[traced:], targets[:traced])
	kind := measure.ProbePing
	if round == 0 {
		kind = measure.ProbeLandmark
	}
	prospects := c.prospects(head(targets, sampleSize(len(targets), round)), room)
	planned := make([][]request, len(c.sites))
	parallel.For(len(c.sites), func(i int) {
		if room[i] > 0 {
			planned[i] = s.pingEach(kind, live[i], prospects[i], contacts, room[i])
		}
	})
	return slices.Concat(planned...)
}

// prospects ranks, for each site with room for pings, the targets that it has
// not measured and that may be nearest.
func (c *chart) prospects(targets []int32, room []int) [][]sighting {
	measured := func(i, j int32) bool { return c.fresh[i].rttTo(c.firstSite+j) < unknown }
	near := newDirectory(c.sketches, targets, c.witnesses(), directoryDepth).
		neighbours(c.sketches, func(i int32) int { return 3 * room[i] }, measured)
	profiles, wanted := c.profiles(head(targets, pingsPerRound)), func(i int32) int { return room[i] }
	alike := [][]shortlist{lookalikes(profiles, targets, wanted, measured)}
	// In a large fleet, a crowd of lone hosts at one wrong place can look more
	// alike than the right site. So the sites of several hosts get a turn apart.
	if len(c.sites) > crowd {
		shared := slices.DeleteFunc(slices.Clone(targets), func(j int32) bool { return len(c.sites[j].hosts) == 1 })
		alike = append(alike, lookalikes(profiles, shared, wanted, measured))
	}

	ranked := make([][]sighting, len(c.sites))
	parallel.For(len(c.sites), func(n int) {
		i := int32(n)
		if room[i] == 0 {
			return
		}
		found := sketch(near[i])
		var twins []sighting
		for _, lists := range alike {
			found, twins = append(found, lists[i]...), append(twins, head(lists[i], room[i]/4)...)
		}
		// A site that shares no witness with any other must start somewhere.
		for _, j := range head(targets, pingsPerRound) {
			if j != i && !measured(i, j) {
				found = append(found, sighting{witness: j})
			}
		}
		found = found.tidy()
		for k, other := range found {
			found[k].rtt = c.bounds(i, other.witness).at(hopeful)
		}
		// The most alike go first whatever their bounds, which may say nothing.
		for _, twin := range twins {
			found[slices.IndexFunc(found, func(seen sighting) bool { return seen.witness == twin.witness })].rtt = -1
		}
		slices.SortFunc(found, byRTT)
		ranked[i] = found
	})
	return ranked
}

// sampleSize grows by the factor that one round's pings can resolve, or faster
// if that would leave fewer than two rounds for all the sites.
func sampleSize(sites, round int) int {
	growth := max(pingsPerRound, math.Pow(float64(sites)/pingsPerRound, 1.0/(verifyRounds-2)))
	return min(sites, int(math.Ceil(pingsPerRound*math.Pow(growth, float64(round)))))
}

// pingsFrom counts the pings from a site to others.
func (s *survey) pingsFrom(c *chart, i int32) (n int) {
	for _, h := range c.sites[i].hosts {
		for _, sd := range s.hosts[h].soundings {
			if !sd.traced && !sd.stale && (sd.peer == none || c.siteOf[sd.peer] != i) {
				n++
			}
		}
	}
	return n
}

// pingEach spreads up to room pings, one to each near site, over a site's hosts.
func (s *survey) pingEach(kind measure.ProbeKind, sources []hostID, near []sighting, contacts []hostID, room int) []request {
	sources = head(sources, 2*maxPooling)
	spent := make([]int, len(sources))
	for i, h := range sources {
		_, spent[i] = s.hosts[h].spent()
	}
	var requests []request
	for _, other := range near {
		idle := slices.Index(spent, slices.Min(spent))
		if len(requests) == room || spent[idle] >= probeBudget {
			break
		}
		if r, ok := s.toPeer(kind, sources[idle], contacts[other.witness]); ok && !s.isAnswered(r) {
			requests = append(requests, r)
			spent[idle]++
		}
	}
	return requests
}
