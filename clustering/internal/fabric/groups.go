package fabric

import (
	"slices"

	"github.com/tracecluster/tracecluster/clustering/internal/evidence"
	"github.com/tracecluster/tracecluster/clustering/internal/index"
)

// buildings returns the survey's hosts as trees of groups. There are several if what
// seemed to join them was outvoted.
func (s *survey) buildings() (buildings []judged) {
	levels := s.levels()
	whole := levels[len(levels)-1].groupOf
	for _, hosts := range index.GroupBy(index.UpTo(len(s.hosts)), func(h int32) int32 { return whole[h] }) {
		if len(hosts) == 1 {
			continue
		}
		pairs := slices.DeleteFunc(slices.Clone(s.pairs), func(p pair) bool { return whole[p.a] != hosts[0] || whole[p.b] != hosts[0] })
		root := s.group(levels, hosts, pairs)
		root.Sure = true
		buildings = append(buildings, s.judge(root, levels, pairs))
	}
	return buildings
}

// group returns the group of some hosts at the last of levels. Pairs are those within it.
func (s *survey) group(levels []level, hosts []int32, pairs []pair) *Group {
	g := &Group{Hosts: s.idsOf(hosts), Length: levels[len(levels)-1].length}
	if levels = levels[:len(levels)-1]; len(levels) == 0 {
		return g
	}
	below := levels[len(levels)-1]
	parts := index.GroupBy(hosts, func(h int32) int32 { return below.groupOf[h] })
	if !areRacks(g.Length, below.length, parts) {
		return g
	}
	// The hosts of one child have the same number: that of their part, or None.
	childOf, compared := map[int32]int32{}, comparisons(below, pairs)
	for _, part := range parts {
		number := below.groupOf[part[0]]
		whole := s.isWhole(part, below.length)
		g.Parts, childOf[number] = append(g.Parts, Part{s.idsOf(part), whole}), number
		if !whole && 4*compared[number] < comparedOf4*(len(parts)-1) {
			childOf[number] = index.None
		}
	}
	within := map[int32][]pair{}
	for _, p := range pairs {
		if child := childOf[below.groupOf[p.a]]; child == childOf[below.groupOf[p.b]] {
			within[child] = append(within[child], p)
		}
	}
	for _, members := range index.GroupBy(hosts, func(h int32) int32 { return childOf[below.groupOf[h]] }) {
		number := childOf[below.groupOf[members[0]]]
		child := s.group(levels, members, within[number])
		child.Sure, g.Children = number != index.None, append(g.Children, child)
	}
	return g
}

// A part is set apart by lengths alone once comparedOf4 in four of its siblings have been
// measured from it. With fewer, a rack may fall into pieces (TestWhatIsNotToldApartStaysTogether).
const comparedOf4 = 3

// areRacks reports whether the parts of a group are at least racks. Where no more than two
// routers lie between single hosts, those may be the hosts' own: a bridge, or a home router.
func areRacks(length, partLength Length, parts [][]int32) bool {
	several := 0
	for _, part := range parts {
		several += min(1, len(part)-1)
	}
	return length > 2 || len(parts) == 1 || several > 1 || several == 1 && partLength == 0
}

// isWhole reports whether the routers that a part has seen show that no other host belongs in it.
func (s *survey) isWhole(part []int32, length Length) bool {
	if length <= RackLength {
		return slices.ContainsFunc(part, func(h int32) bool { return s.hasGateway[h] })
	}
	return slices.ContainsFunc(s.layers, func(l *layer) bool { return l.length == length && l.covers(part) })
}

// comparisons counts, for each group of a level, the others to which a length was measured.
func comparisons(l level, pairs []pair) map[int32]int {
	known, compared := map[[2]int32]bool{}, map[int32]int{}
	for _, p := range pairs {
		a, b := l.groupOf[p.a], l.groupOf[p.b]
		if key := [2]int32{min(a, b), max(a, b)}; a != b && p.length != UnknownLength && !known[key] {
			known[key] = true
			compared[a]++
			compared[b]++
		}
	}
	return compared
}

func (s *survey) idsOf(positions []int32) []evidence.HostID {
	ids := make([]evidence.HostID, len(positions))
	for i, position := range positions {
		ids[i] = s.hosts[position]
	}
	return ids
}
