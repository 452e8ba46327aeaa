package evidence

import "slices"

// Larger values count hops on networks whose delays say more; smaller ones cluster
// the hosts' own jitter (TestRTTsAreUsefulIfTheyGrowAlongPaths).
const (
	// A path is flat if its RTT grows by less than minGrowth ms, and by less than so
	// many times that of its first hop, plus so many ms.
	minGrowth, firstHopFactor, firstHopSlack = 0.2, 3, 0.05
	// RTTs are useful if more than one path in so many is not flat.
	growingPathsIn = 5
)

// HasUsefulRTTs reports whether RTTs tell a long path from a short one. They do
// not where traces have none, nor within one machine or one fast fabric, where
// nearly all of an RTT is spent in the hosts at its ends.
func (f *Fleet) HasUsefulRTTs() bool {
	var paths, flat int
	for _, host := range f.Hosts {
		for _, o := range host.Observations {
			if len(o.Hops) < 2 {
				continue
			}
			first, last := o.Hops[0].RTT, o.Hops[len(o.Hops)-1].RTT
			if o.RTT < Unknown {
				last = o.RTT
			}
			if paths++; first == Unknown || last-first < min(minGrowth, firstHopFactor*first+firstHopSlack) {
				flat++
			}
		}
	}
	return paths == 0 || growingPathsIn*(paths-flat) > paths
}

// InHops returns a copy of the fleet in which every distance is a number of hops.
func (f *Fleet) InHops() *Fleet {
	copied := *f
	copied.Hosts = slices.Clone(f.Hosts)
	for h := range copied.Hosts {
		observations := slices.Clone(copied.Hosts[h].Observations)
		for i := range observations {
			o := &observations[i]
			if o.RTT = Unknown; o.TargetTTL > 0 {
				o.RTT = Millis(o.TargetTTL)
			}
			o.Hops = slices.Clone(o.Hops)
			for j := range o.Hops {
				o.Hops[j].RTT = Millis(o.Hops[j].TTL)
			}
		}
		copied.Hosts[h].Observations = observations
	}
	return &copied
}
