package tree

import (
	"slices"

	"github.com/tracecluster/tracecluster/clustering/internal/evidence"
)

// A Level says what all the clusters at one depth rest on.
type Level struct {
	// ByStructure and ByDelay count the hosts whose clusters go by each kind of evidence,
	// and Sure those whose clusters the evidence sets apart beyond its noise.
	ByStructure, ByDelay, Sure int
	// Length is the most routers between two hosts of a cluster that goes by structure.
	Length int
	// RTT is the longest mean between two parts of a cluster that goes by delay.
	RTT evidence.Millis
	// Inside says that the level divides some fabric.
	Inside bool
	// Hidden counts the hosts whose clusters may have racks or pods that the evidence does not show.
	Hidden int
	// Arbitrary counts the clusters that a granularity cut out of a rack or a pod, at no boundary.
	Arbitrary int
}

// Levels returns the clusters at each depth below the root. A leaf that lies higher than
// others stands for itself at each depth below it.
func (n *Node) Levels() (levels [][]*Node) {
	if n == nil {
		return nil
	}
	for level := []*Node{n}; slices.ContainsFunc(level, func(n *Node) bool { return !n.IsLeaf() }); {
		var next []*Node
		for _, n := range level {
			if next = append(next, n.Children...); n.IsLeaf() {
				next = append(next, n)
			}
		}
		levels, level = append(levels, next), next
	}
	return levels
}

// Compact takes out of a tree of one depth the levels that say nothing, and sorts it. Those
// are the same as the level above or below or, inside fabrics, the same as either in each cluster.
func (n *Node) Compact() {
	for parents := []*Node{n}; !parents[0].IsLeaf(); {
		var level []*Node
		var divides, divided, both bool
		for _, parent := range parents {
			for _, child := range parent.Children {
				above, below := len(parent.Children) > 1, len(child.Children) != 1
				level, divides, divided, both = append(level, child), divides || above, divided || below, both || above && below
			}
		}
		if l := level[0].Level; both || divides && divided && (l == nil || !l.Inside) {
			parents = level
			continue
		}
		for _, parent := range parents {
			parent.skipChildren()
		}
	}
	n.Sort()
}

// skipChildren puts the grandchildren in their place or, if they are a single leaf, that in n's.
func (n *Node) skipChildren() {
	children := n.Children
	if children[0].IsLeaf() {
		*n = *children[0]
		return
	}
	n.Children = nil
	for _, child := range children {
		n.Children = append(n.Children, child.Children...)
	}
}

// Members returns the hosts in or below n.
func (n *Node) Members() (hosts []evidence.HostID) {
	n.Walk(func(n *Node) { hosts = append(hosts, n.Hosts...) })
	return hosts
}

// ClusterOf returns the cluster at one level of each of so many hosts, or nil for one that is in none.
func ClusterOf(level []*Node, hosts int) []*Node {
	clusterOf := make([]*Node, hosts)
	for _, cluster := range level {
		cluster.Walk(func(n *Node) {
			for _, h := range n.Hosts {
				clusterOf[h] = cluster
			}
		})
	}
	return clusterOf
}

// A level says little if one cluster has over GiantShare of the hosts, or over DustShare are
// alone. In a fleet of under FewHosts, any shape is likely (TestAResultWarnsOfWhatIsDoubtful).
const (
	GiantShare = 0.75
	DustShare  = 0.25
	FewHosts   = 12
)
