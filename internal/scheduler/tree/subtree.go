package tree

import "slices"

// Restricted returns the tree of some of the placed hosts, without the clusters that have none of them.
func (l *Lookup) Restricted(hosts []string) Tree {
	members, sizes := make(map[string][]string), make(map[string]int)
	for _, host := range slices.Sorted(slices.Values(hosts)) {
		members[l.LeafID(host)] = append(members[l.LeafID(host)], host)
		for around := range l.Leaf(host).Upwards() {
			sizes[around.ID]++
		}
	}
	t := Tree{Algorithm: l.tree.Algorithm, IDsIssued: l.tree.IDsIssued, Levels: l.tree.Levels}
	for _, c := range l.tree.Clusters {
		if c.Size = sizes[c.ID]; c.Size > 0 {
			c.Hosts = members[c.ID]
			t.Clusters = append(t.Clusters, c)
		}
	}
	return t
}

// BuildingOf returns the highest cluster around n that rests on structure alone, as all
// below it do. What happens elsewhere cannot change its inside. It returns nil if there is
// none, or if that has one part only, so that an outsider could pass for a second.
func (l *Lookup) BuildingOf(n *Node) (building *Node) {
	for around := range n.Upwards() {
		if around.Tier == 0 || around.Tier > len(l.tree.Levels) || l.tree.Levels[around.Tier-1].ByDelay > 0 {
			break
		}
		building = around
	}
	if building == nil || len(building.Children) < 2 {
		return nil
	}
	return building
}

// Within returns a cluster and all below it as a tree of its own.
func (l *Lookup) Within(top *Node) Tree {
	t := Tree{Algorithm: l.tree.Algorithm, IDsIssued: l.tree.IDsIssued}
	for _, c := range l.tree.Clusters {
		if l.isWithin(c.ID, top) {
			c.Tier -= top.Tier
			t.Clusters = append(t.Clusters, c)
		}
	}
	t.Clusters[0].Parent = ""
	for _, level := range l.tree.Levels[top.Tier:] {
		level.Tier -= top.Tier
		t.Levels = append(t.Levels, level)
	}
	return t.recounted()
}

func (l *Lookup) isWithin(id string, top *Node) bool {
	tiers := l.nodes[id].Tiers
	return len(tiers) > top.Tier && tiers[top.Tier].ID == top.ID
}

// Grafted undoes [Lookup.Within] for a part that has been clustered again. It reports false
// unless the part has placed all its hosts, in levels that mean what the whole tree's do.
func (l *Lookup) Grafted(top *Node, part Tree) (_ Tree, fits bool) {
	meansTheSame := func(a, b Level) bool { return b.ByDelay == 0 && a.MaxRouters == b.MaxRouters }
	if len(part.Unplaced) > 0 || !slices.EqualFunc(l.tree.Levels[top.Tier:], part.Levels, meansTheSame) || part.Clusters[0].ID != top.ID {
		return Tree{}, false
	}
	t, inPart := l.tree, part.Lookup()
	t.Clusters, t.IDsIssued = nil, part.IDsIssued
	for _, c := range l.tree.Clusters {
		if c.Tier <= top.Tier && top.Tiers[c.Tier].ID == c.ID {
			c.Size += part.Placed() - top.Size
		} else if l.isWithin(c.ID, top) {
			continue
		}
		if t.Clusters = append(t.Clusters, c); c.ID == top.ID {
			for _, below := range part.Clusters[1:] {
				below.Tier += top.Tier
				t.Clusters = append(t.Clusters, below)
			}
		}
	}
	t.Unplaced = slices.DeleteFunc(slices.Clone(t.Unplaced), func(u Unplaced) bool { return inPart.Has(u.Host) })
	return t.recounted(), true
}
