package plan

import (
	"context"
	"math"
	"slices"

	"github.com/tracecluster/tracecluster/clustering/internal/evidence"
	"github.com/tracecluster/tracecluster/clustering/internal/index"
	"github.com/tracecluster/tracecluster/clustering/internal/rtt"
	"github.com/tracecluster/tracecluster/internal/compute/parallel"
	"github.com/tracecluster/tracecluster/measure"
)

// These trade pings against finding each site's true neighbours (TestASiteSharesItsPings).
const (
	// A lone host sends pingsPerRound in each of verifyRounds, which with the first
	// landmarks is its whole budget.
	verifyRounds, pingsPerRound = 7, 8
	// A site of several hosts sends up to maxPooling times as many, from whichever of
	// its first maxSenders have sent the least.
	maxPooling, maxSenders = 3, 6
	// Where some RTTs are false, the last repeatRounds go first to the nearest peers again.
	repeatRounds = 2
	// gatewayPings is the most pings that test one site's gateway.
	gatewayPings = 16
)

// Verify spends pings where they improve the estimates most.
//
// In each round a site probes those that look nearest in a sample of the sites.
// The first sample is tiny and the last is all of them, so a site learns its
// surroundings at every scale, and homes in on its neighbours even if its
// paths are hidden.
func Verify(ctx context.Context, s *Session) error {
	f, x := s.roughView()
	measurements := f.Measurements
	err := s.Ask(ctx, pingsWithinSites(f, x.Sites))
	for round := 0; round < verifyRounds && err == nil; round++ {
		if s.Fleet.Measurements > measurements {
			f, x = s.roughView()
			measurements = f.Measurements
		}
		err = s.Ask(ctx, pingsBetweenSites(f, x, round))
	}
	return err
}

// pingsWithinSites has a few hosts of each site check that they are as close as
// their gateway says.
func pingsWithinSites(f *evidence.Fleet, sites []rtt.Site) (requests []Request) {
	for _, site := range sites {
		target := evidence.HostID(index.None)
		for _, h := range index.Head(f.LiveAmong(site.Hosts), gatewayPings+1) {
			if target != index.None && f.Hosts[h].Left(probeBudget) > 0 {
				if r, ok := ToPeer(f, measure.ProbePing, h, target); ok {
					requests = append(requests, r)
				}
			}
			if f.Hosts[h].IsTarget() {
				target = h
			}
		}
	}
	return requests
}

// pingsBetweenSites brings each site up to its quota for the rounds so far.
// Counting what the evidence holds, not what this run has asked for, is what
// lets repeated runs come to an end.
func pingsBetweenSites(f *evidence.Fleet, x *rtt.Estimator, round int) []Request {
	live, room := make([][]evidence.HostID, len(x.Sites)), make([]int, len(x.Sites))
	var targets []int32
	contacts := make([]evidence.HostID, len(x.Sites)) // the host at which a target is probed
	for i, site := range x.Sites {
		if live[i] = f.LiveAmong(site.Hosts); len(live[i]) == 0 {
			continue
		}
		if k := slices.IndexFunc(live[i], func(h evidence.HostID) bool { return f.Hosts[h].IsTarget() }); k >= 0 {
			targets, contacts[i] = append(targets, int32(i)), live[i][k]
		}
		room[i] = max(0, (round+1)*pingsPerRound*min(len(live[i]), maxPooling)-pingsFrom(f, x.Layout, int32(i)))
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
	near := candidates(x, index.Head(targets, sampleSize(len(targets), round)), room)
	if f.HasFalseRTTs() && round >= verifyRounds-repeatRounds {
		near = withRepeats(x, near, targets, room)
	}
	planned := make([][]Request, len(x.Sites))
	parallel.For(len(x.Sites), func(i int) {
		if room[i] > 0 {
			planned[i] = pingEach(f, kind, live[i], near[i], contacts, room[i])
		}
	})
	return slices.Concat(planned...)
}

// withRepeats puts each site's nearest peers before its candidates, so that a falsely
// low RTT is measured again, from another host or from the other end.
func withRepeats(x *rtt.Estimator, candidates [][]rtt.Entry, targets []int32, room []int) [][]rtt.Entry {
	isTarget := make([]bool, len(x.Sites))
	for _, j := range targets {
		isTarget[j] = true
	}
	for i := range int32(len(candidates)) {
		peers := slices.DeleteFunc(x.NearestPeers(i, room[i]*repeatRounds), func(e rtt.Entry) bool { return !isTarget[e.To] })
		candidates[i] = append(peers, candidates[i]...)
	}
	return candidates
}

// sampleSize grows by the factor that one round's pings can resolve, or faster
// if that would leave fewer than two rounds for all the sites.
func sampleSize(sites, round int) int {
	growth := max(pingsPerRound, math.Pow(float64(sites)/pingsPerRound, 1.0/(verifyRounds-2)))
	return min(sites, int(math.Ceil(pingsPerRound*math.Pow(growth, float64(round)))))
}

// pingsFrom counts the pings from a site to others.
func pingsFrom(f *evidence.Fleet, l rtt.Layout, i int32) (n int) {
	for _, h := range l.Sites[i].Hosts {
		for _, o := range f.Hosts[h].Observations {
			if !o.Traced && !o.Stale && (o.Peer == index.None || l.SiteOf[o.Peer] != i) {
				n++
			}
		}
	}
	return n
}

// pingEach spreads up to room pings, one to each near site, over a site's hosts.
func pingEach(f *evidence.Fleet, kind measure.ProbeKind, sources []evidence.HostID, near []rtt.Entry, contacts []evidence.HostID, room int) (requests []Request) {
	sources = index.Head(sources, maxSenders)
	spent := make([]int, len(sources))
	for i, h := range sources {
		_, spent[i] = f.Hosts[h].Spent()
	}
	for _, other := range near {
		idle := slices.Index(spent, slices.Min(spent))
		if len(requests) == room || spent[idle] >= probeBudget {
			break
		}
		if r, ok := ToPeer(f, kind, sources[idle], contacts[other.To]); ok && !r.IsAnswered(f) {
			requests = append(requests, r)
			spent[idle]++
		}
	}
	return requests
}
