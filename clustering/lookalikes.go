package clustering

import (
	"slices"

	"github.com/tracecluster/tracecluster/internal/compute/parallel"
)

// A profile is a site's RTTs to the beacons: the first round's targets.
type profile [pingsPerRound]millis

func (p *profile) squaredDistance(q *profile) (sum millis) {
	for i := range p {
		sum += (p[i] - q[i]) * (p[i] - q[i])
	}
	return sum
}

func (c *chart) profiles(beacons []int32) []profile {
	profiles := make([]profile, len(c.sites))
	parallel.For(len(c.sites), func(i int) {
		for k, beacon := range beacons {
			profiles[i][k] = min(c.bounds(int32(i), beacon).at(likely), farApart)
		}
	})
	return profiles
}

// lookalikes returns, for each site i, up to wanted(i) of the targets whose
// profiles are most like its own.
//
// Neighbours far from every witness look far from each other by way of any. They
// can be found only because they are equally far.
func lookalikes(profiles []profile, targets []int32, wanted func(i int32) int, skip func(i, other int32) bool) []shortlist {
	// reach bounds the search, in places on either side of a site in the ranking.
	const reach = 500
	ranking := make([]sighting, len(targets))
	for k, j := range targets {
		ranking[k] = sighting{j, profiles[j][0]}
	}
	slices.SortFunc(ranking, byRTT)

	lists := make([]shortlist, len(profiles))
	parallel.For(len(profiles), func(n int) {
		i, own, alike := int32(n), &profiles[n], newShortlist(wanted(int32(n)))
		start, _ := slices.BinarySearchFunc(ranking, sighting{i, own[0]}, byRTT)
		// consider reports whether those beyond this place could still be alike enough.
		consider := func(place int) bool {
			if place < 0 || place >= len(ranking) {
				return false
			}
			other := ranking[place]
			if distance := own.squaredDistance(&profiles[other.witness]); alike.admits(distance) && other.witness != i && !skip(i, other.witness) {
				alike.offer(other.witness, distance)
			}
			return alike.admits((other.rtt - own[0]) * (other.rtt - own[0]))
		}
		for step, up, down := 0, true, true; step < reach && (up || down); step++ {
			up, down = up && consider(start+step), down && consider(start-1-step)
		}
		lists[i] = alike
	})
	return lists
}
