package stable

import (
	"slices"

	"github.com/tracecluster/tracecluster/clustering/internal/evidence"
	"github.com/tracecluster/tracecluster/clustering/internal/index"
	"github.com/tracecluster/tracecluster/clustering/internal/rtt"
)

// These trade time against the noise in comparisons of large clusters (BenchmarkChurn).
const (
	// sampleSize hosts stand for a set of any size, and samplePairs pairs for two sets.
	sampleSize, samplePairs = 32, 128
	// maxRivals bounds the parts that are weighed against each other.
	maxRivals = 4
)

// hostSets answers questions about sets of hosts, which are in the sample order.
type hostSets struct {
	fleet    *evidence.Fleet
	distance func(a, b evidence.HostID) evidence.Millis
	// waiting marks the hosts whose own answers are still to come, and unsettled
	// those too whose site's are.
	waiting, unsettled []bool
}

func newHostSets(f *evidence.Fleet, p Proposal) hostSets {
	s := hostSets{fleet: f, distance: p.Distance, waiting: p.Waiting, unsettled: slices.Clone(p.Waiting)}
	for _, site := range p.Sites {
		if slices.ContainsFunc(site.Hosts, func(h evidence.HostID) bool { return p.Waiting[h] }) {
			for _, h := range site.Hosts {
				s.unsettled[h] = true
			}
		}
	}
	return s
}

// isSettled reports whether most of the hosts have all their answers in.
func (s hostSets) isSettled(hosts []evidence.HostID) bool {
	return !halfOrMore(hosts, func(h evidence.HostID) bool { return s.unsettled[h] })
}

// hasAnswered reports whether most of the hosts have their own answers in.
func (s hostSets) hasAnswered(hosts []evidence.HostID) bool {
	return !halfOrMore(hosts, func(h evidence.HostID) bool { return s.waiting[h] })
}

// hasMoved reports whether the hosts' own paths say that they were rerouted.
func (s hostSets) hasMoved(hosts []evidence.HostID) bool { return halfOrMore(hosts, s.fleet.HasMoved) }

func (s hostSets) isNew(hosts []evidence.HostID) bool { return halfOrMore(hosts, s.fleet.IsNew) }

func halfOrMore(hosts []evidence.HostID, are func(evidence.HostID) bool) bool {
	hosts, n := index.Head(hosts, sampleSize), 0
	for _, h := range hosts {
		if are(h) {
			n++
		}
	}
	return 2*n >= len(hosts)
}

// span returns the mean and the longest distance over a sample of pairs, or
// Unknown if no pair is linked.
func (s hostSets) span(many, few []evidence.HostID) (mean, longest evidence.Millis) {
	if many, few = index.Head(many, sampleSize), index.Head(few, sampleSize); len(many) < len(few) {
		many, few = few, many
	}
	var sum, known evidence.Millis
	for turn := range min(len(few), samplePairs/max(1, len(many))) {
		for i, a := range many {
			b := few[(i+len(few)-1-turn)%len(few)]
			if a == b {
				continue
			}
			if apart := s.distance(a, b); apart < evidence.Unknown {
				sum, longest, known = sum+apart, max(longest, apart), known+1
			}
		}
	}
	if known == 0 {
		return evidence.Unknown, evidence.Unknown
	}
	return sum / known, longest
}

// between returns the mean distance from the hosts of one set to those of another.
func (s hostSets) between(a, b []evidence.HostID) evidence.Millis {
	mean, _ := s.span(a, b)
	return mean
}

func (s hostSets) within(hosts []evidence.HostID) evidence.Millis { return s.between(hosts, hosts) }

// nearest returns the position of the set that is nearest to hosts, or None. One
// pair from each set picks the few that are measured in full.
func (s hostSets) nearest(hosts []evidence.HostID, sets [][]evidence.HostID) int {
	finalists := make(rtt.Shortlist, 0, 2*maxRivals)
	for i, set := range sets {
		if len(set) > 0 {
			finalists.Offer(int32(i), s.distance(hosts[0], set[0]))
		}
	}
	nearest, least := index.None, evidence.Unknown
	for _, f := range finalists {
		if apart := s.between(hosts, sets[f.To]); apart < least {
			nearest, least = int(f.To), apart
		}
	}
	return nearest
}
