package tree

import (
	"maps"
	"slices"
)

// An Edit adds hosts to a tree and takes some out, and makes or ends no cluster.
type Edit struct {
	// Joining has the leaf of each newcomer. One that has a leaf already stays there, and
	// one whose leaf is not in the tree stays out.
	Joining map[string]string
	// Leaving hosts go, but for the last of a leaf.
	Leaving []string
}

// Edited returns the tree after an edit.
func (l *Lookup) Edited(e Edit) Tree {
	members, growth, settled := make(map[string][]string), make(map[string]int), make(map[string]bool)
	membersOf := func(leaf *Node) []string {
		if members[leaf.ID] == nil {
			members[leaf.ID] = slices.Clone(leaf.Hosts)
		}
		return members[leaf.ID]
	}
	grow := func(leaf *Node, by int) {
		for n := range leaf.Upwards() {
			growth[n.ID] += by
		}
	}
	for host, id := range e.Joining {
		if leaf := l.Cluster(id); leaf != nil && len(leaf.Hosts) > 0 && l.Leaf(host) == nil {
			members[id], settled[host] = append(membersOf(leaf), host), true
			grow(leaf, 1)
		}
	}
	for _, host := range slices.Compact(slices.Sorted(slices.Values(e.Leaving))) {
		if leaf := l.Leaf(host); leaf != nil && len(membersOf(leaf)) > 1 {
			members[leaf.ID] = slices.DeleteFunc(members[leaf.ID], func(member string) bool { return member == host })
			grow(leaf, -1)
		}
		settled[host] = true
	}

	t := l.tree
	t.Clusters = slices.Clone(t.Clusters)
	for i := range t.Clusters {
		c := &t.Clusters[i]
		if c.Size += growth[c.ID]; members[c.ID] != nil {
			c.Hosts = slices.Sorted(slices.Values(members[c.ID]))
		}
	}
	if slices.ContainsFunc(slices.Collect(maps.Keys(settled)), l.isUnplaced) {
		t.Unplaced = slices.DeleteFunc(slices.Clone(t.Unplaced), func(u Unplaced) bool { return settled[u.Host] })
	}
	return t.recounted()
}

// Reflects reports whether all the hosts of an edit have joined or left.
func (l *Lookup) Reflects(e Edit) bool {
	for host := range e.Joining {
		if l.Leaf(host) == nil {
			return false
		}
	}
	return !slices.ContainsFunc(e.Leaving, l.Has)
}

// EditSince returns the edit that has led to l from an earlier tree.
func (l *Lookup) EditSince(earlier *Lookup) Edit {
	e := Edit{Joining: make(map[string]string)}
	for _, host := range Moved(earlier, l) {
		if id := l.LeafID(host); id != "" {
			e.Joining[host] = id
		} else {
			e.Leaving = append(e.Leaving, host)
		}
	}
	for _, u := range earlier.tree.Unplaced {
		if !l.Has(u.Host) {
			e.Leaving = append(e.Leaving, u.Host)
		}
	}
	return e
}

// recounted brings the levels' counts up to date. Where a level rests on both structure and
// delay, only a run can tell which holds for a newcomer.
func (t Tree) recounted() Tree {
	clusters := make(map[int]int)
	for _, c := range t.Clusters {
		clusters[c.Tier]++
	}
	t.Levels = slices.Clone(t.Levels)
	for i := range t.Levels {
		l := &t.Levels[i]
		switch l.Clusters = clusters[l.Tier]; {
		case l.ByDelay == 0:
			l.ByStructure = t.Placed()
		case l.ByStructure == 0:
			l.ByDelay = t.Placed()
		}
	}
	return t
}
