package tree

import (
	"maps"
	"slices"
)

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
func Moved(from, to *Lookup) []string {
	moved := []string{}
	for id, leaf := range to.nodes {
		if before := from.nodes[id]; before != nil && slices.Equal(before.Tiers, leaf.Tiers) {
			moved = slices.AppendSeq(moved, missingFrom(before.Hosts, leaf.Hosts))
		} else {
			moved = append(moved, leaf.Hosts...)
		}
	}
	for id, leaf := range from.nodes {
		for host := range missingFrom(to.hostsOf(id), leaf.Hosts) {
			if to.LeafID(host) == "" {
				moved = append(moved, host)
			}
		}
	}
	slices.Sort(moved)
	return moved
}

// A Difference leads from one tree to another. Its JSON form is stored, as a [Tree]'s is.
type Difference struct {
	// Tree has only the clusters that are new or have changed.
	Tree
	// Order lists the ids of all clusters, if that list has changed.
	Order *[]string `json:"order,omitempty"`
	// SameUnplaced says that the list of unplaced hosts is left out, because it has not changed.
	SameUnplaced bool `json:"same_unplaced,omitempty"`
}

// Diff returns the difference that leads from t to next, and reports whether there is any.
func (t Tree) Diff(next Tree) (d Difference, differs bool) {
	d = Difference{Tree: next, SameUnplaced: sameList(t.Unplaced, next.Unplaced)}
	if d.Clusters = nil; d.SameUnplaced {
		d.Unplaced = nil
	}
	before := t.byID()
	for _, c := range next.Clusters {
		if old := before[c.ID]; old == nil || !old.equal(&c) {
			d.Clusters = append(d.Clusters, c)
		}
	}
	if order := next.ids(); !slices.Equal(t.ids(), order) {
		d.Order = &order
	}
	return d, len(d.Clusters) > 0 || d.Order != nil || !d.SameUnplaced || t.Algorithm != next.Algorithm || t.IDsIssued != next.IDsIssued ||
		!slices.Equal(t.Levels, next.Levels) || !slices.Equal(t.Warnings, next.Warnings)
}

// Apply undoes [Tree.Diff].
func (t Tree) Apply(d Difference) Tree {
	next, clusters := d.Tree, t.byID()
	maps.Copy(clusters, d.byID())
	if next.Clusters = nil; d.SameUnplaced {
		next.Unplaced = t.Unplaced
	}
	if d.Order == nil {
		d.Order = new(t.ids())
	}
	next.Clusters = slices.Grow(next.Clusters, len(*d.Order))
	for _, id := range *d.Order {
		if c := clusters[id]; c != nil {
			next.Clusters = append(next.Clusters, *c)
		}
	}
	return next
}

func (t Tree) byID() map[string]*Cluster {
	clusters := make(map[string]*Cluster, len(t.Clusters))
	for i := range t.Clusters {
		clusters[t.Clusters[i].ID] = &t.Clusters[i]
	}
	return clusters
}

func (t Tree) ids() []string {
	ids := make([]string, len(t.Clusters))
	for i := range t.Clusters {
		ids[i] = t.Clusters[i].ID
	}
	return ids
}

func (c *Cluster) equal(other *Cluster) bool {
	return c.Index == other.Index && c.Parent == other.Parent && c.RTT == other.RTT && c.Size == other.Size && c.Tier == other.Tier &&
		sameList(c.Hosts, other.Hosts) && slices.Equal(c.Landmarks, other.Landmarks) && slices.Equal(c.Routers, other.Routers)
}
