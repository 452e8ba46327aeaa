package plan

import (
	"slices"

	"github.com/tracecluster/tracecluster/clustering/internal/evidence"
	"github.com/tracecluster/tracecluster/clustering/internal/index"
	"github.com/tracecluster/tracecluster/clustering/internal/rtt"
	"github.com/tracecluster/tracecluster/internal/compute/parallel"
)

// These trade time against the chance that a host with hidden paths finds its site.
// Only large fleets show it, in intra (BenchmarkSimulateGrowingFleets and
// BenchmarkSimulateTheThesisLargeCase).
const (
	// indexDepth sites are listed for each waypoint, and nearPerPing of them are
	// weighed for each ping.
	indexDepth, nearPerPing = 8, 3
	// hopeful is where between its bounds an RTT is taken to lie, so that pings go
	// to those who may be near, not to those known to be.
	hopeful = 0.15
	// One ping in similarPingsIn goes to a site with a similar profile. The search for
	// those looks at profileReach places on either side.
	similarPingsIn, profileReach = 4, 500
	// largeFleet is the number of sites above which those of several hosts are searched apart.
	largeFleet = 1024
)

// candidates ranks, for each site with room for pings, the targets that it has
// not measured and that may be nearest.
func candidates(x *rtt.Estimator, targets []int32, room []int) [][]rtt.Entry {
	near := rtt.NewNeighbourIndex(x.Vectors, targets, x.Waypoints(), indexDepth).
		Neighbours(x.Vectors, func(i int32) int { return nearPerPing * room[i] }, x.IsFresh)
	first := index.Head(targets, pingsPerRound)
	profiles := profilesOf(x, first)
	alike := [][]rtt.Shortlist{similarSites(profiles, targets, room, x.IsFresh)}
	// In a large fleet, a crowd of lone hosts at one wrong place can look more
	// alike than the right site.
	if len(x.Sites) > largeFleet {
		shared := slices.DeleteFunc(slices.Clone(targets), func(j int32) bool { return len(x.Sites[j].Hosts) == 1 })
		alike = append(alike, similarSites(profiles, shared, room, x.IsFresh))
	}

	ranked := make([][]rtt.Entry, len(x.Sites))
	parallel.For(len(x.Sites), func(n int) {
		i := int32(n)
		if room[i] == 0 {
			return
		}
		found := rtt.Vector(near[i])
		var mostAlike []rtt.Entry
		for _, lists := range alike {
			found, mostAlike = append(found, lists[i]...), append(mostAlike, index.Head(lists[i], room[i]/similarPingsIn)...)
		}
		// A site that shares no waypoint with any other must start somewhere.
		for _, j := range first {
			if j != i && !x.IsFresh(i, j) {
				found = append(found, rtt.Entry{To: j})
			}
		}
		found = found.Sorted()
		for k, other := range found {
			found[k].RTT = x.Bounds(i, other.To).At(hopeful)
		}
		// The most alike go first whatever their bounds, which may say nothing.
		for _, other := range mostAlike {
			found[slices.IndexFunc(found, func(e rtt.Entry) bool { return e.To == other.To })].RTT = -1
		}
		slices.SortFunc(found, rtt.ByRTT)
		ranked[i] = found
	})
	return ranked
}

// A profile is a site's RTTs to the first round's targets.
type profile [pingsPerRound]evidence.Millis

func (p *profile) squaredDistance(q *profile) (sum evidence.Millis) {
	for i := range p {
		sum += (p[i] - q[i]) * (p[i] - q[i])
	}
	return sum
}

func profilesOf(x *rtt.Estimator, first []int32) []profile {
	profiles := make([]profile, len(x.Sites))
	parallel.For(len(x.Sites), func(i int) {
		for k, target := range first {
			profiles[i][k] = min(x.Bounds(int32(i), target).At(rtt.Likely), rtt.FarApart)
		}
	})
	return profiles
}

// similarSites returns, for each site i, up to wanted[i] of the targets whose
// profiles are most like its own.
//
// Neighbours far from every waypoint look far from each other by way of any. They
// can be found only because they are equally far.
func similarSites(profiles []profile, targets []int32, wanted []int, skip func(i, other int32) bool) []rtt.Shortlist {
	ranking := make([]rtt.Entry, len(targets))
	for k, j := range targets {
		ranking[k] = rtt.Entry{To: j, RTT: profiles[j][0]}
	}
	slices.SortFunc(ranking, rtt.ByRTT)

	lists := make([]rtt.Shortlist, len(profiles))
	parallel.For(len(profiles), func(n int) {
		i, own, alike := int32(n), &profiles[n], make(rtt.Shortlist, 0, wanted[n])
		start, _ := slices.BinarySearchFunc(ranking, rtt.Entry{To: i, RTT: own[0]}, rtt.ByRTT)
		// consider reports whether those beyond this place could still be alike enough.
		consider := func(place int) bool {
			if place < 0 || place >= len(ranking) {
				return false
			}
			other := ranking[place]
			if distance := own.squaredDistance(&profiles[other.To]); alike.Admits(distance) && other.To != i && !skip(i, other.To) {
				alike.Offer(other.To, distance)
			}
			return alike.Admits((other.RTT - own[0]) * (other.RTT - own[0]))
		}
		for away, up, down := 0, true, true; away < profileReach && (up || down); away++ {
			up, down = up && consider(start+away), down && consider(start-1-away)
		}
		lists[i] = alike
	})
	return lists
}
