package cyclone_test

import (
	"math"
	"math/bits"
	"slices"
	"testing"

	"github.com/tracecluster/tracecluster/overlay"
)

func (f fleet) links(host int) (ids []overlay.ID) {
	for _, link := range f.Node(host).Protocol().Links() {
		ids = append(ids, link.Peer.ID)
	}
	return ids
}

// leaf returns the members of the innermost cluster that a host's overlay knows.
func (f fleet) leaf(host int) []overlay.ID {
	clusters := f.clusters(host)
	return f.members(clusters[len(clusters)-1])
}

func only(ids []overlay.ID, keep func(overlay.ID) bool) []overlay.ID {
	return slices.DeleteFunc(slices.Clone(ids), func(id overlay.ID) bool { return !keep(id) })
}

// leafFingers returns a host's links in its leaf, but for the successor, and
// checks that its other links all fall short of that.
func (f fleet) leafFingers(t *testing.T, host int) []overlay.ID {
	t.Helper()
	self, leaf := f.id(host), f.leaf(host)
	next := successor(self+1, leaf)
	fingers := only(f.links(host), func(id overlay.ID) bool { return id-self > next-self })
	if slices.ContainsFunc(fingers, func(id overlay.ID) bool { return !slices.Contains(leaf, id) }) {
		t.Fatalf("host %d links out of its leaf beyond its successor %v: %v", host, next, fingers)
	}
	return fingers
}

func oneRandomFingerToAnOctave(t *testing.T, f fleet) {
	t.Helper()
	var choices, firsts int
	for host := range hosts {
		self, leaf, fingers := f.id(host), f.leaf(host), f.leafFingers(t, host)
		octave := func(id overlay.ID) int { return bits.Len64(uint64(id - self)) }
		for i := octave(successor(self+1, leaf)) + 1; i <= 64; i++ {
			within := func(id overlay.ID) bool { return octave(id) == i }
			candidates, chosen := only(leaf, within), only(fingers, within)
			if len(chosen) != min(1, len(candidates)) {
				t.Fatalf("host %d has the fingers %v among %v", host, chosen, candidates)
			}
			if len(candidates) >= 4 {
				choices++
				if chosen[0] == successor(self, candidates) {
					firsts++
				}
			}
		}
	}
	if choices == 0 || firsts > choices/2 {
		t.Errorf("%d of %d fingers are the ones that plain Chord takes", firsts, choices)
	}
}

// With harmonic lengths, each octave of distances gets about as many links as
// the next. With uniform ones, the longest would get half of all.
func harmonicLinks(t *testing.T, f fleet) {
	t.Helper()
	var drawn, kept, longest float64
	for host := range hosts {
		drawn += math.Floor(math.Log2(float64(len(f.leaf(host)))))
		for _, id := range f.leafFingers(t, host) {
			kept++
			longest += float64((id - f.id(host)) >> 63)
		}
	}
	if kept < drawn/2 || kept > drawn || longest < kept/8 || longest > kept*0.4 {
		t.Errorf("of about %v links drawn, there are %v, and %v reach past half the ring", drawn, kept, longest)
	}
}

type prefixTable struct {
	digitBits, perCell, leaves int
	byRTT                      bool
}

// check wants each cell that has a node to have links, all in the innermost
// cluster that has a node there.
func (p prefixTable) check(t *testing.T, f fleet) {
	t.Helper()
	var cells, filled int
	for host := range hosts {
		leaves, links := p.leafSets(f, host), f.links(host)
		if missing := only(leaves, func(id overlay.ID) bool { return !slices.Contains(links, id) }); len(missing) > 0 {
			t.Fatalf("host %d lacks the leaves %v", host, missing)
		}
		for _, other := range only(f.members(overlay.Root), func(id overlay.ID) bool { return id != f.id(host) }) {
			inCell := func(id overlay.ID) bool {
				return shared(id, other, p.digitBits) > shared(f.id(host), other, p.digitBits)
			}
			var candidates []overlay.ID
			for _, cluster := range f.clusters(host) {
				if members := only(f.members(cluster), inCell); len(members) > 0 {
					candidates = members
				}
			}
			fit := only(links, func(id overlay.ID) bool { return slices.Contains(candidates, id) })
			entry := only(links, func(id overlay.ID) bool { return inCell(id) && !slices.Contains(leaves, id) })
			if len(fit) == 0 || len(entry) > p.perCell || slices.ContainsFunc(entry, func(id overlay.ID) bool { return !slices.Contains(fit, id) }) {
				t.Fatalf("host %d has the links %v into the cell of %v", host, entry, candidates)
			}
			if cells++; len(fit) >= min(p.perCell, len(candidates)) {
				filled++
			}
		}
	}
	if filled < cells*3/4 {
		t.Errorf("%d of %d cells have all the links that they may", filled, cells)
	}
	if p.byRTT {
		checkProximity(t, f)
	}
}

func (p prefixTable) leafSets(f fleet, host int) (leaves []overlay.ID) {
	for _, cluster := range f.clusters(host) {
		members := f.members(cluster)
		at := slices.Index(members, f.id(host))
		for ahead := 1; ahead <= p.leaves; ahead++ {
			leaves = append(leaves, members[(at+ahead)%len(members)], members[(at-ahead+len(members))%len(members)])
		}
	}
	return leaves
}

func checkProximity(t *testing.T, f fleet) {
	t.Helper()
	var toLinks, links, toAll float64
	for host := range hosts {
		for other := range hosts {
			toAll += rtt(host, other) / (hosts * hosts)
		}
		for _, link := range f.Node(host).Protocol().Links() {
			if link.RTT > 0 {
				toLinks, links = toLinks+rtt(host, f.Host(link.Peer)), links+1
			}
		}
	}
	if links == 0 || toLinks/links > 0.9*toAll {
		t.Errorf("%v measured links have a mean RTT of %.1f ms, and all pairs %.1f ms", links, toLinks/links, toAll)
	}
}
