package fabric

import (
	"cmp"
	"slices"

	"github.com/tracecluster/tracecluster/clustering/internal/evidence"
	"github.com/tracecluster/tracecluster/clustering/internal/index"
)

// A survey is what is known of the paths among some hosts. It numbers them by their
// positions in hosts.
type survey struct {
	fleet *evidence.Fleet
	timed bool
	hosts []evidence.HostID
	pairs []pair
	// measured says that the length of some path between two of the hosts is known.
	measured bool
	layers   []*layer
	// hasGateway marks the hosts whose first router has been seen, from either side.
	hasGateway []bool
}

// A pair is two hosts, and the least that was measured between them in either direction.
type pair struct {
	a, b   int32
	rtt    evidence.Millis
	length Length
}

// maxLength is more than any path within a building has. A reply's TTL may suggest
// more, where it was sent with an unusual one.
const maxLength = 15

func (s *survey) isNear(p pair) bool { return p.rtt < Near || !s.timed }

func (p pair) isFar() bool { return p.rtt >= Near && p.rtt < evidence.Unknown }

func newSurvey(f *evidence.Fleet, hosts []evidence.HostID, inbound [][]*evidence.Observation) *survey {
	s := &survey{fleet: f, timed: f.HasRTTs(), hosts: hosts, hasGateway: make([]bool, len(hosts))}
	s.addPairs()
	s.measured = slices.ContainsFunc(s.pairs, func(p pair) bool { return p.length != UnknownLength })
	s.addLayers(inbound)
	return s
}

func (s *survey) addPairs() {
	position := make(map[evidence.HostID]int32, len(s.hosts))
	for i, h := range s.hosts {
		position[h] = int32(i)
	}
	tunnelled := s.tunnelled()
	var pairs []pair
	for i, h := range s.hosts {
		for _, o := range s.fleet.Hosts[h].Observations {
			if j, within := position[o.Peer]; within && o.Peer != h {
				p := pair{a: min(int32(i), j), b: max(int32(i), j), rtt: o.RTT, length: UnknownLength}
				if o.TargetTTL > 0 && o.TargetTTL-1 <= maxLength && !tunnelled[i] {
					p.length = o.TargetTTL - 1
				}
				pairs = append(pairs, p)
			}
		}
	}
	slices.SortFunc(pairs, func(p, q pair) int { return cmp.Or(cmp.Compare(p.a, q.a), cmp.Compare(p.b, q.b)) })
	for _, p := range pairs {
		if n := len(s.pairs) - 1; n >= 0 && s.pairs[n].a == p.a && s.pairs[n].b == p.b {
			s.pairs[n].rtt, s.pairs[n].length = min(s.pairs[n].rtt, p.rtt), min(s.pairs[n].length, p.length)
		} else {
			s.pairs = append(s.pairs, p)
		}
	}
}

// tunnelled marks the hosts to which every target seems to be in their own rack, while
// most others see farther. Their lengths would join all the racks that they probed.
func (s *survey) tunnelled() []bool {
	shortSighted, count := make([]bool, len(s.hosts)), 0
	for i, h := range s.hosts {
		shortSighted[i] = !slices.ContainsFunc(s.fleet.Hosts[h].Observations, func(o evidence.Observation) bool {
			return o.TargetTTL > RackLength+1 || len(o.Hops) > int(RackLength)
		})
		if shortSighted[i] && len(s.fleet.Hosts[h].Observations) > 0 {
			count++
		}
	}
	if 2*count > len(s.hosts) {
		clear(shortSighted)
	}
	return shortSighted
}

// A level is the groups that paths of up to some length make.
type level struct {
	length Length
	// groupOf has the same number for the hosts of one group.
	groupOf []int32
}

// levels joins the hosts by ever longer paths, and returns each stage at which that
// changed anything, the racks and the whole among them.
func (s *survey) levels() (levels []level) {
	groups, count := index.UpTo(len(s.hosts)), len(s.hosts)
	for _, length := range append(index.UpTo(maxLength+1), int32(UnknownLength)) {
		length := Length(length)
		if count > 1 {
			s.joinMeasured(groups, length)
			for _, l := range s.layers {
				l.join(s, groups, length)
			}
		}
		before := count
		if count = index.Flatten(groups); count < before || length == RackLength || length == UnknownLength {
			levels = append(levels, level{length, slices.Clone(groups)})
		}
	}
	return levels
}

// outvoted is how many pairs it takes to overrule one that joins two groups. Fewer let detours
// part a pod, and more let a false RTT join two sites (TestOneFalsePairJoinsNoGroups).
const outvoted = 3

// joinMeasured joins the groups between which a path of some length was measured.
func (s *survey) joinMeasured(groups []int32, length Length) {
	between := func(p pair) [2]int32 {
		a, b := index.Root(groups, p.a), index.Root(groups, p.b)
		return [2]int32{min(a, b), max(a, b)}
	}
	votes := map[[2]int32]int{}
	for _, p := range s.pairs {
		if p.length == length && s.isNear(p) {
			votes[between(p)] += outvoted
		}
	}
	if len(votes) == 0 {
		return
	}
	for _, p := range s.pairs {
		if p.isFar() || p.length > length && p.length != UnknownLength {
			if key := between(p); votes[key] > 0 {
				votes[key]--
			}
		}
	}
	for key, left := range votes {
		if left > 0 {
			index.Join(groups, key[0], key[1])
		}
	}
}
