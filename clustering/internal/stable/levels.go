package stable

import (
	"cmp"
	"slices"

	"github.com/tracecluster/tracecluster/clustering/internal/evidence"
	"github.com/tracecluster/tracecluster/clustering/internal/index"
	"github.com/tracecluster/tracecluster/clustering/internal/tree"
)

// levelsOf returns a tree's levels, of which a tree that is one leaf has one too.
func levelsOf(root *tree.Node) [][]*tree.Node {
	if root.IsLeaf() {
		return [][]*tree.Node{{root}}
	}
	return root.Levels()
}

// reconcile returns a tree with the proposal's levels. From the leaves up, each that
// the previous tree has too changes only for a clear reason, and a new one is taken as it is.
func reconcile(f *evidence.Fleet, p Proposal, previous *tree.Node) *tree.Node {
	sets := newHostSets(f, p)
	proposed, before := levelsOf(p.Root), levelsOf(previous)
	level := reconcileLevel(sets, p, proposed[len(proposed)-1], before[len(before)-1])
	p.Granularity = tree.Granularity{}
	for i, j := range slices.Backward(align(f, proposed[:len(proposed)-1], before[:len(before)-1])) {
		groups := flat(group(f, level, proposed[i]))
		if j != index.None {
			groups = reconcileLevel(sets, p, groups, flat(group(f, level, before[j])))
		}
		level = group(f, level, groups)
	}
	root := &tree.Node{Children: level}
	p.tidy(root)
	describe(sets, p, root)
	return root
}

// group returns a copy of each of some clusters, with those children that it has most hosts of.
func group(f *evidence.Fleet, children, clusters []*tree.Node) (parents []*tree.Node) {
	clusterOf, copies := tree.ClusterOf(clusters, len(f.Hosts)), map[*tree.Node]*tree.Node{}
	for _, child := range children {
		var best *tree.Node
		votes := map[*tree.Node]int{}
		for _, h := range child.Members() {
			if c := clusterOf[h]; c != nil {
				if votes[c]++; votes[c] > votes[best] {
					best = c
				}
			}
		}
		if best == nil {
			continue
		}
		if copies[best] == nil {
			copies[best] = &tree.Node{Threshold: best.Threshold, Clear: best.Clear, Level: best.Level}
			parents = append(parents, copies[best])
		}
		copies[best].Children = append(copies[best].Children, child)
	}
	return parents
}

// flat gives clusters their hosts in place of their children.
func flat(clusters []*tree.Node) []*tree.Node {
	for _, c := range clusters {
		c.Hosts, c.Children = c.Members(), nil
	}
	return clusters
}

// Two levels are one if the average host keeps minLikeness of its cluster. With less, a
// level that is new would be held to an old one (TestANewLevelArisesAndTheOthersKeepTheirIDs).
const minLikeness = 0.4

// align returns, for each of some levels, the position of the previous one that it continues,
// or None. It keeps their order, and makes the pairs as alike as can be.
func align(f *evidence.Fleet, levels, previous [][]*tree.Node) []int {
	type alignment struct {
		likeness float64
		pairs    []int
	}
	before := make([][]*tree.Node, len(previous))
	for j, level := range previous {
		before[j] = tree.ClusterOf(level, len(f.Hosts))
	}
	// best[j] is the best for the levels so far, and the first j previous ones.
	best := make([]alignment, len(previous)+1)
	for _, level := range levels {
		now, next := tree.ClusterOf(level, len(f.Hosts)), make([]alignment, len(best))
		for j, a := range best {
			if next[j] = (alignment{a.likeness, append(slices.Clip(a.pairs), index.None)}); j == 0 {
				continue
			}
			paired := alignment{best[j-1].likeness + likeness(now, before[j-1]) - minLikeness, append(slices.Clip(best[j-1].pairs), j-1)}
			next[j] = slices.MaxFunc([]alignment{next[j], next[j-1], paired}, func(a, b alignment) int { return cmp.Compare(a.likeness, b.likeness) })
		}
		best = next
	}
	return best[len(previous)].pairs
}

// likeness returns how nearly the average host has the same fellows at two levels, from 0 to 1.
func likeness(now, before []*tree.Node) float64 {
	var terms []float64
	hosts := 0.0
	for _, o := range overlapsOf(now, before) {
		terms, hosts = append(terms, o.hosts*o.share), hosts+o.hosts
	}
	slices.Sort(terms) // so that the sum does not depend on the map's order
	sum := 0.0
	for _, term := range terms {
		sum += term
	}
	return sum / max(1, hosts)
}

// describe sets each cluster's RTT and landmark: those of the proposed cluster with the
// same hosts, if there is one.
func describe(sets hostSets, p Proposal, root *tree.Node) {
	f, proposed := sets.fleet, map[uint64]*tree.Node{}
	fingerprint(f, p.Root, func(n *tree.Node, sum uint64) { proposed[sum] = n })
	fingerprint(f, root, func(n *tree.Node, sum uint64) {
		if same := proposed[sum]; same != nil {
			n.RTT, n.Landmark = same.RTT, same.Landmark
		} else if n.RTT = evidence.Unknown; p.Timed {
			n.RTT = sets.within(f.Shuffle(n.Members()))
		}
	})
}
