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
// An RTT that its own trace confirms is not tried: then it is those others that waited in a queue.
func Screen(f *evidence.Fleet) evidence.Doubts {
	doubts := evidence.Doubts{RTTs: map[evidence.HostID][]evidence.DoubtedRTT{}}
	cases, tested := make([]hearing, 0, f.Measurements), make([]int, len(f.Hosts))
	for h := range evidence.HostID(len(f.Hosts)) {
		for i := range f.Hosts[h].Observations {
			if o := &f.Hosts[h].Observations[i]; o.Peer != index.None && o.RTT < evidence.Unknown && !o.Confirmed {
				cases = append(cases, hearing{from: h, DoubtedRTT: evidence.DoubtedRTT{Peer: o.Peer, RTT: o.RTT}})
			} else if o.Confirmed {
				tested[h]++
			}
		}
	}
	hear(cases, NewMeasured(f))
	for _, c := range cases {
		if c.tested {
			tested[c.from]++
		}
		if c.refuted {
			doubts.RTTs[c.from] = append(doubts.RTTs[c.from], c.DoubtedRTT)
		}
	}
	for h := range evidence.HostID(len(f.Hosts)) {
		if refuted := len(doubts.RTTs[h]); refuted > minContradictions && 2*refuted > tested[h] || reportsOnlyZeros(f.Hosts[h].Observations) {
			doubts.Hosts = append(doubts.Hosts, h)
			delete(doubts.RTTs, h)
		}
	}
	if len(doubts.RTTs) == 0 {
		return doubts
	}

	// A false RTT contradicts true ones too, so the suspects are heard again without each other.
	cases = slices.DeleteFunc(cases, func(c hearing) bool { return !c.refuted || doubts.RTTs[c.from] == nil })
	hear(cases, NewMeasured(f.Without(doubts)))
	clear(doubts.RTTs)
	for _, c := range cases {
		if c.refuted || !c.tested {
			doubts.RTTs[c.from] = append(doubts.RTTs[c.from], c.DoubtedRTT)
		}
	}
	return doubts
}

// A hearing puts one RTT to the third hosts that have an RTT to both its ends.
type hearing struct {
	from evidence.HostID
	evidence.DoubtedRTT
	// tested says that there are enough of them.
	tested, refuted bool
}

// hear decides some cases. It lays each end's RTTs out by host once for all its cases in which
// the other end has fewer, since a landmark has an RTT to every host.
func hear(cases []hearing, measured Measured) {
	vectors := measured.Vectors
	ends := func(c hearing) (fewer, more evidence.HostID) {
		if len(vectors[c.from]) > len(vectors[c.Peer]) {
			return c.Peer, c.from
		}
		return c.from, c.Peer
	}
	casesOf := make([][]int32, len(vectors))
	for i, c := range cases {
		_, more := ends(c)
		casesOf[more] = append(casesOf[more], int32(i))
	}
	blank := func() []evidence.Millis {
		return slices.Repeat([]evidence.Millis{evidence.Unknown}, measured.Endpoints)
	}
	parallel.ForWith(len(vectors), blank, func(byHost []evidence.Millis, h int) {
		for _, e := range vectors[h] {
			byHost[e.To] = e.RTT
		}
		for _, i := range casesOf[h] {
			fewer, _ := ends(cases[i])
			cases[i].decide(vectors[fewer], byHost)
		}
		for _, e := range vectors[h] {
			byHost[e.To] = evidence.Unknown
		}
	})
}

// decide takes the RTTs of one end, and those of the other by host.
func (c *hearing) decide(a Vector, b []evidence.Millis) {
	witnesses, contradictions := 0, 0
	for _, e := range a {
		if other := b[e.To]; other < evidence.Unknown {
			if e.RTT > detourFactor*(other+c.RTT)+detourSlack || other > detourFactor*(e.RTT+c.RTT)+detourSlack {
				contradictions++
			}
			if witnesses++; witnesses == maxWitnesses {
				break
			}
		}
	}
	c.tested = witnesses >= minContradictions
	c.refuted = contradictions >= minContradictions && contradictionsIn*contradictions >= witnesses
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
