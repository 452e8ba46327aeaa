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

// newSurvey leaves out the lengths of hosts behind a tunnel, which would join all the racks
// that they probed. To such a host, targets in several racks all seem to be in its own.
func newSurvey(f *evidence.Fleet, hosts []evidence.HostID, inbound [][]*evidence.Observation) *survey {
	position := make(map[evidence.HostID]int32, len(hosts))
	for i, h := range hosts {
		position[h] = int32(i)
	}
	without := func(tunnelled []bool) *survey {
		s := &survey{fleet: f, timed: f.HasRTTs(), hosts: hosts, hasGateway: make([]bool, len(hosts))}
		s.addPairs(position, tunnelled)
		s.measured = slices.ContainsFunc(s.pairs, func(p pair) bool { return p.length != UnknownLength })
		s.addLayers(inbound)
		return s
	}
	suspects := shortSighted(f, hosts)
	if !slices.Contains(suspects, true) {
		return without(suspects)
	}
	levels := without(suspects).levels()
	racks := levels[slices.IndexFunc(levels, func(l level) bool { return l.length == RackLength })].groupOf
	tunnelled := make([]bool, len(hosts))
	for i, h := range hosts {
		probed := int32(index.None)
		for _, o := range f.Hosts[h].Observations {
			if j, within := position[o.Peer]; suspects[i] && within && !suspects[j] && o.TargetTTL > 0 {
				tunnelled[i], probed = tunnelled[i] || probed != index.None && racks[j] != probed, racks[j]
			}
		}
	}
	return without(tunnelled)
}

// shortSighted marks the hosts that have measured lengths, but none beyond a rack, unless most are so.
func shortSighted(f *evidence.Fleet, hosts []evidence.HostID) []bool {
	marks, count := make([]bool, len(hosts)), 0
	for i, h := range hosts {
		longest := 0
		for _, o := range f.Hosts[h].Observations {
			longest = max(longest, int(o.TargetTTL), len(o.Hops)+min(1, len(o.Hops)))
		}
		if marks[i] = longest > 0 && longest <= int(RackLength)+1; marks[i] {
			count++
		}
	}
	if 2*count > len(hosts) {
		clear(marks)
	}
	return marks
}

func (s *survey) addPairs(position map[evidence.HostID]int32, tunnelled []bool) {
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
		count = index.Flatten(groups)
		switch last := len(levels) - 1; {
		case count == before && length != RackLength && length != UnknownLength:
		case count > 1 && length > 3 && levels[last].length == length-1:
			// A layer adds two routers to a path, so one more, below the top, is a detour.
			copy(levels[last].groupOf, groups)
		default:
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
