package clustering

import "slices"

// rttsAreBlind reports whether RTTs fail to tell a long path from a short one.
// That is so where traces have none, and within one machine or one fast
// fabric, where nearly all of an RTT is spent in the hosts at its ends.
func (s *survey) rttsAreBlind() bool {
	const resolution = 0.2 // ms
	var paths, blind int
	for _, m := range s.hosts {
		for _, sd := range m.soundings {
			if len(sd.steps) < 2 {
				continue
			}
			first, last := sd.steps[0].rtt, sd.steps[len(sd.steps)-1].rtt
			if sd.rtt < unknown {
				last = sd.rtt
			}
			if paths++; first == unknown || last-first < min(resolution, 3*first+0.05) {
				blind++
			}
		}
	}
	return paths > 0 && 5*blind >= 4*paths
}

// inHops returns a copy of the survey, not for asking, in which every distance
// is a number of hops.
func (s *survey) inHops() *survey {
	copied := *s
	copied.hosts = slices.Clone(s.hosts)
	for h := range copied.hosts {
		soundings := slices.Clone(copied.hosts[h].soundings)
		for i := range soundings {
			sd := &soundings[i]
			if sd.rtt = unknown; sd.hops > 0 {
				sd.rtt = millis(sd.hops)
			}
			sd.steps = slices.Clone(sd.steps)
			for j := range sd.steps {
				sd.steps[j].rtt = millis(sd.steps[j].ttl)
			}
		}
		copied.hosts[h].soundings = soundings
	}
	return &copied
}

// forgetRTTs clears figures that are numbers of hops.
func (g *group) forgetRTTs() {
	g.rtt = unknown
	for _, child := range g.children {
		child.forgetRTTs()
	}
}
