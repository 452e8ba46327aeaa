package fabric

import (
	"slices"

	"github.com/tracecluster/tracecluster/clustering/internal/evidence"
)

// A judged building has been weighed as a fabric.
type judged struct {
	Building
	// structured says that it has racks, and that its delays say no more than they do.
	// evident says too that paths between its racks have been measured, that two of
	// those have several hosts, and that its RTT is [WellWithin].
	structured, evident bool
}

// A building may have one pair in exceptionsOneIn that is far, and as many whose length its
// levels do not explain. Fewer give up on a busy or asymmetric fabric, and more take a
// small network of long links for one (TestDelayDecidesWhereItExceedsItsNoise).
const exceptionsOneIn = 4

// judge chooses between a building's structure and its delays.
func (s *survey) judge(root *Group, levels []level, pairs []pair) judged {
	var rtts []evidence.Millis
	var far, lengths, irregular int
	for _, p := range pairs {
		if p.rtt < evidence.Unknown {
			rtts = append(rtts, p.rtt)
		}
		if p.isFar() {
			far++
		}
		if p.length != UnknownLength {
			meet := slices.IndexFunc(levels, func(l level) bool { return l.groupOf[p.a] == l.groupOf[p.b] })
			if lengths++; int(p.length) > int(levels[meet].length)+1 {
				irregular++
			}
		}
	}
	racks, shared := root.Racks(), 0
	for _, rack := range racks {
		shared += min(1, len(rack.Hosts)-1)
	}
	if lengths == 0 {
		renumber(root)
		rtts = append(rtts, s.gatewayRTTs(root.Hosts)...)
	}
	j := judged{Building: Building{Group: root, RTT: evidence.Median(rtts)}}
	regular := exceptionsOneIn*irregular <= lengths
	j.structured = len(racks) > 1 && exceptionsOneIn*far <= len(pairs) && (regular || s.timed && !s.delayGrows(root.Hosts))
	j.evident = lengths > 0 && shared > 1 && (j.RTT < WellWithin || !s.timed)
	return j
}

// renumber gives each level that divides anything the length that it would have in a
// Clos, so that buildings whose lengths are not measured agree on their levels.
func renumber(root *Group) {
	var dividing []Length
	root.Walk(func(g *Group) {
		if len(g.Children) > 1 {
			dividing = append(dividing, g.Length)
		}
	})
	slices.Sort(dividing)
	dividing = slices.Compact(dividing)
	root.Walk(func(g *Group) {
		if rank, divides := slices.BinarySearch(dividing, g.Length); divides && g.Length != UnknownLength {
			g.Length = RackLength + 2*Length(rank+1)
		}
	})
}

// gatewayRTTs stand in for the RTTs between hosts: twice the least to each one's first hop.
func (s *survey) gatewayRTTs(hosts []evidence.HostID) (rtts []evidence.Millis) {
	for _, h := range hosts {
		least := evidence.Unknown
		for _, o := range s.fleet.Hosts[h].Observations {
			if len(o.Hops) > 0 {
				least = min(least, o.Hops[0].RTT)
			}
		}
		if least < evidence.Unknown {
			rtts = append(rtts, 2*least)
		}
	}
	return rtts
}

// delayGrows reports whether most of a short path's RTT is spent beyond its first
// hop. In a fabric, or on one machine, nearly all is spent at the ends.
func (s *survey) delayGrows(hosts []evidence.HostID) bool {
	var growth []evidence.Millis
	for _, h := range hosts {
		for _, o := range s.fleet.Hosts[h].Observations {
			if len(o.Hops) > 1 && o.RTT < Near {
				growth = append(growth, o.RTT-exceptionsOneIn*o.Hops[0].RTT)
			}
		}
	}
	return len(growth) > 0 && evidence.Median(growth) > 0
}
