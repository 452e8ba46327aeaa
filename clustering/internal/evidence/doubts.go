package evidence

import "slices"

// Doubts are the RTTs that other measurements have refuted.
type Doubts struct {
	// Hosts are those none of whose RTTs is believed.
	Hosts []HostID
	// RTTs has the single ones, by the host that reported them.
	RTTs map[HostID][]DoubtedRTT
}

// A DoubtedRTT is one that a host reported for a peer.
type DoubtedRTT struct {
	Peer HostID
	RTT  Millis
}

// widespreadOneIn lies between the share of RTTs that detours on the Internet have refuted, and that
// which is refuted when one in twenty is false (TestFalseRTTsLeaveTheTreeOfTheRest).
const widespreadOneIn = 200

// Count returns the number of single RTTs.
func (d Doubts) Count() (n int) {
	for _, doubted := range d.RTTs {
		n += len(doubted)
	}
	return n
}

// HasFalseRTTs reports whether the fleet is without so many that more must have gone unnoticed.
func (f *Fleet) HasFalseRTTs() bool { return f.hasFalseRTTs }

// Without returns the fleet as if the doubted observations had no RTTs. Their routers stay.
func (f *Fleet) Without(d Doubts) *Fleet {
	if len(d.Hosts)+len(d.RTTs) == 0 {
		return f
	}
	copied := *f
	copied.Hosts, copied.hasFalseRTTs = slices.Clone(f.Hosts), widespreadOneIn*d.Count() > f.Measurements
	for _, h := range d.Hosts {
		copied.Hosts[h].void(func(*Observation) bool { return true })
	}
	for h, doubted := range d.RTTs {
		copied.Hosts[h].void(func(o *Observation) bool { return slices.Contains(doubted, DoubtedRTT{o.Peer, o.RTT}) })
	}
	return &copied
}

// void takes the RTTs from copies of some observations. Those of the hops go too,
// since the target's has capped them.
func (m *Member) void(doubted func(*Observation) bool) {
	m.Observations = slices.Clone(m.Observations)
	for i := range m.Observations {
		if o := &m.Observations[i]; doubted(o) {
			o.RTT, o.Hops = Unknown, slices.Clone(o.Hops)
			for j := range o.Hops {
				o.Hops[j].RTT = Unknown
			}
		}
	}
}
