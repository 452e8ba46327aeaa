package rtt

import (
	"slices"

	"github.com/tracecluster/tracecluster/clustering/internal/evidence"
	"github.com/tracecluster/tracecluster/clustering/internal/index"
	"github.com/tracecluster/tracecluster/internal/compute/parallel"
)

// Stricter values throw away the short RTTs of hosts whose other routes are detours; laxer
// ones keep false short cuts (TestAnRTTThatThirdHostsContradictIsDoubted, TestFalseRTTsLeaveTheTreeOfTheRest).
const (
	// A third host contradicts an RTT if its own to one end is over detourFactor times
	// the way by the other end, plus detourSlack ms.
	detourFactor, detourSlack = 1.5, 0.5
	// An RTT is refuted if minContradictions hosts contradict it, and one in
	// contradictionsIn of those asked. No more than maxWitnesses are.
	minContradictions, contradictionsIn, maxWitnesses = 2, 3, 32
)

// Screen finds the RTTs that are too short to be true. A queue only ever adds to an RTT,
// so the least counts everywhere else, and one that is falsely low would be a short cut
// for all. But two hosts that are near each other are about equally far from any third.
func Screen(f *evidence.Fleet) evidence.Doubts {
	doubts := evidence.Doubts{RTTs: map[evidence.HostID][]evidence.DoubtedRTT{}}
	suspects, vectors := make([][]evidence.DoubtedRTT, len(f.Hosts)), NewMeasured(f).Vectors
	liar := make([]bool, len(f.Hosts))
	parallel.For(len(f.Hosts), func(h int) {
		tested := 0
		for _, o := range f.Hosts[h].Observations {
			if o.Peer != index.None && o.RTT < evidence.Unknown {
				refuted, witnesses := refutes(vectors[h], vectors[o.Peer], o.RTT)
				if tested += min(1, witnesses/minContradictions); refuted {
					suspects[h] = append(suspects[h], evidence.DoubtedRTT{Peer: o.Peer, RTT: o.RTT})
				}
			}
		}
		liar[h] = len(suspects[h]) > minContradictions && 2*len(suspects[h]) > tested || reportsOnlyZeros(f.Hosts[h].Observations)
	})
	for h := range evidence.HostID(len(f.Hosts)) {
		if liar[h] {
			doubts.Hosts = append(doubts.Hosts, h)
		} else if len(suspects[h]) > 0 {
			doubts.RTTs[h] = suspects[h]
		}
	}
	if len(doubts.RTTs) == 0 {
		return doubts
	}

	// A false RTT contradicts true ones too, so the suspects are heard again without each other.
	vectors = NewMeasured(f.Without(doubts)).Vectors
	for h, doubted := range doubts.RTTs {
		doubts.RTTs[h] = slices.DeleteFunc(doubted, func(d evidence.DoubtedRTT) bool {
			refuted, witnesses := refutes(vectors[h], vectors[d.Peer], d.RTT)
			return !refuted && witnesses >= minContradictions
		})
	}
	return doubts
}

// refutes reports whether two hosts' RTTs to others rule out one between them, and counts those others.
func refutes(a, b Vector, rtt evidence.Millis) (refuted bool, witnesses int) {
	if len(a) > len(b) {
		a, b = b, a
	}
	contradictions := 0
	for _, e := range a {
		if other := b.RTTTo(e.To); other < evidence.Unknown {
			if max(e.RTT, other) > detourFactor*(min(e.RTT, other)+rtt)+detourSlack {
				contradictions++
			}
			if witnesses++; witnesses == maxWitnesses {
				break
			}
		}
	}
	return contradictions >= minContradictions && contradictionsIn*contradictions >= witnesses, witnesses
}

// reportsOnlyZeros tells a broken clock, which needs no witness: no packet passes
// several routers in no time.
func reportsOnlyZeros(observations []evidence.Observation) bool {
	passed := false
	for _, o := range observations {
		if o.RTT > 0 && o.RTT < evidence.Unknown || slices.ContainsFunc(o.Hops, func(hop evidence.Hop) bool { return hop.RTT > 0 }) {
			return false
		}
		passed = passed || len(o.Hops) > 1
	}
	return passed
}
