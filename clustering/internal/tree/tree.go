// Package tree is the tree of clusters that the later stages hand to each other.
package tree

import (
	"cmp"
	"math"
	"net/netip"
	"slices"
	"time"

	"github.com/tracecluster/tracecluster/clustering/internal/evidence"
)

// A Granularity says how fine the leaves must be. Its fields are those of
// clustering.Options, and 0 sets no limit.
type Granularity struct {
	Clusters, MaxSize int
	MaxRTT            time.Duration
	FCR               float64
}

// IsSet reports whether the operator has chosen a number or a limit. A target fcr
// only splits further.
func (g Granularity) IsSet() bool { return g != Granularity{FCR: g.FCR} }

// MaxMillis returns MaxRTT, or Unknown if there is none.
func (g Granularity) MaxMillis() evidence.Millis {
	if g.MaxRTT == 0 {
		return evidence.Unknown
	}
	return evidence.Millis(float64(g.MaxRTT) / float64(time.Millisecond))
}

// A Node is a cluster. It has hosts or children, not both.
type Node struct {
	ID       string
	Hosts    []evidence.HostID
	Children []*Node
	Landmark netip.Addr
	Routers  []netip.Addr
	RTT      evidence.Millis
	// Threshold is its merge threshold: the distance at which the algorithm
	// would neither join two parts of it nor keep them apart. It is 0 if unknown.
	Threshold evidence.Millis
	// Clear says that its boundary is beyond doubt, whatever an earlier tree has.
	Clear bool
	// Level is shared by the clusters at one depth. It is nil at the root, and under the baselines.
	Level *Level

	// These are set by [Node.Sort]. First is the least of its hosts.
	Size   int
	First  evidence.HostID
	Parent *Node
}

// New returns a leaf whose RTT is not known.
func New(hosts []evidence.HostID) *Node { return &Node{Hosts: hosts, RTT: evidence.Unknown} }

// Flat returns a tree of one tier, in which hosts[i] has cluster labels[i].
func Flat(hosts []evidence.HostID, labels []int) *Node {
	root := New(nil)
	leaves := map[int]*Node{}
	for i, label := range labels {
		if leaves[label] == nil {
			leaves[label] = New(nil)
			root.Children = append(root.Children, leaves[label])
		}
		leaves[label].Hosts = append(leaves[label].Hosts, hosts[i])
	}
	return root
}

// Simplify takes out the tiers that divide nothing, and sorts the tree.
func (n *Node) Simplify() {
	n.Walk(func(n *Node) {
		for len(n.Children) == 1 {
			*n = *n.Children[0]
		}
	})
	n.Sort()
}

// Sort puts hosts in the order of their ids, and larger children first.
func (n *Node) Sort() {
	slices.Sort(n.Hosts)
	n.Size, n.First = len(n.Hosts), math.MaxInt32
	if n.Size > 0 {
		n.First = n.Hosts[0]
	}
	for _, child := range n.Children {
		child.Parent = n
		child.Sort()
		n.Size, n.First = n.Size+child.Size, min(n.First, child.First)
	}
	slices.SortFunc(n.Children, func(a, b *Node) int {
		return cmp.Or(cmp.Compare(b.Size, a.Size), cmp.Compare(a.First, b.First))
	})
}

// Walk visits a tree from the root down. A nil tree has no nodes.
func (n *Node) Walk(visit func(*Node)) {
	if n == nil {
		return
	}
	visit(n)
	for _, child := range n.Children {
		child.Walk(visit)
	}
}

// IsLeaf reports whether n has no children.
func (n *Node) IsLeaf() bool { return len(n.Children) == 0 }

// Leaves returns the leaves in or below n.
func (n *Node) Leaves() (leaves []*Node) {
	n.Walk(func(n *Node) {
		if n.IsLeaf() {
			leaves = append(leaves, n)
		}
	})
	return leaves
}

// LeafOf returns the leaf of each of so many hosts, or nil for one that is in none.
func (n *Node) LeafOf(hosts int) []*Node { return ClusterOf(n.Leaves(), hosts) }

// Holds reports whether other is n or is below it.
func (n *Node) Holds(other *Node) bool {
	for other != nil && other != n {
		other = other.Parent
	}
	return other == n
}

// ByMostHosts orders leaves that need not be sorted yet.
func ByMostHosts(a, b *Node) int { return cmp.Compare(len(b.Hosts), len(a.Hosts)) }

// TierContrast is how many times as far from the next as it is wide a cluster must be to
// stand out. Less makes more levels, of noise too (TestOnlyDistinctGroupsOfLeavesMakeALevel).
const TierContrast = 1.25
