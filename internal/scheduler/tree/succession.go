package tree

import "slices"

// After returns t as the successor of previous. A cluster that has kept its
// parent keeps its index, and any other gets the lowest that no sibling has.
func (t Tree) After(previous Tree) Tree {
	type slot struct {
		parent string
		index  int
	}
	before := make(map[string]slot, len(previous.Clusters))
	for _, c := range previous.Clusters {
		before[c.ID] = slot{c.Parent, c.Index}
	}
	t.Clusters = slices.Clone(t.Clusters)
	taken := make(map[slot]bool, len(t.Clusters))
	var unindexed []*Cluster
	for i, c := range t.Clusters {
		if old, ok := before[c.ID]; ok && old.parent == c.Parent {
			t.Clusters[i].Index, taken[old] = old.index, true
		} else {
			unindexed = append(unindexed, &t.Clusters[i])
		}
	}
	next := make(map[string]int) // by parent
	for _, c := range unindexed {
		for c.Index = next[c.Parent]; taken[slot{c.Parent, c.Index}]; {
			c.Index++
		}
		next[c.Parent] = c.Index + 1
	}
	return t
}

// Moved returns, in byte order, the hosts whose cluster at some tier differs
// between two trees, or that only one of them places.
func Moved(from, to Tree) []string {
	before, after := from.Lookup(), to.Lookup()
	moved := []string{}
	for host, leaf := range after.leafOf {
		if !slices.Equal(before.Tiers(host), leaf.Tiers) {
			moved = append(moved, host)
		}
	}
	for host := range before.leafOf {
		if after.leafOf[host] == nil {
			moved = append(moved, host)
		}
	}
	slices.Sort(moved)
	return moved
}

// With returns t with some hosts added, each to the leaf that it has in other.
// A host stays as it is if t places it already, or has no such leaf.
func (t Tree) With(hosts []string, other *Lookup) Tree {
	own := t.Lookup()
	added, grown, placed := make(map[string][]string), make(map[string]int), make(map[string]bool)
	for _, host := range hosts {
		leaf := own.Cluster(other.LeafID(host))
		if leaf == nil || len(leaf.Hosts) == 0 || own.Leaf(host) != nil {
			continue
		}
		added[leaf.ID], placed[host] = append(added[leaf.ID], host), true
		for n := range leaf.Upwards() {
			grown[n.ID]++
		}
	}
	t.Clusters = slices.Clone(t.Clusters)
	for i := range t.Clusters {
		c := &t.Clusters[i]
		if c.Size += grown[c.ID]; added[c.ID] != nil {
			c.Hosts = slices.Sorted(slices.Values(slices.Concat(c.Hosts, added[c.ID])))
		}
	}
	t.Unplaced = slices.DeleteFunc(slices.Clone(t.Unplaced), func(u Unplaced) bool { return placed[u.Host] })
	return t
}

// WithNewcomers returns t, which a run made from base, with the newcomers that newer has
// placed meanwhile. One whose leaf t has done away with waits for the next run.
func (t Tree) WithNewcomers(base, newer Tree) Tree {
	return t.With(Moved(base, newer), newer.Lookup())
}
