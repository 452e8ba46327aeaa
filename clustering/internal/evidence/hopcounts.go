package evidence

import "slices"

// HasRTTs reports whether the fleet's measurements have RTTs. Some files give only the hops.
func (f *Fleet) HasRTTs() bool { return f.timed }

// mostHostsAreTimed passes over an RTT here and there among traces that have none.
func (f *Fleet) mostHostsAreTimed() bool {
	const untimedPerTimed = 4
	var timed, untimed int
	for _, host := range f.Hosts {
		if slices.ContainsFunc(host.Observations, Observation.IsTimed) {
			timed++
		} else if slices.ContainsFunc(host.Observations, func(o Observation) bool { return len(o.Hops) > 0 }) {
			untimed++
		}
	}
	return untimed <= untimedPerTimed*timed
}

// IsTimed reports whether the observation has any RTT.
func (o Observation) IsTimed() bool {
	return o.RTT < Unknown || len(o.Hops) > 0 && o.Hops[0].RTT < Unknown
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
