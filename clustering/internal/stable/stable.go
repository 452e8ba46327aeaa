// Package stable is the last stage: it makes the next version of a tree from the
// previous one and an algorithm's proposal. Clusters keep their ids and their
// routers, and a host changes cluster only for a clear gain.
package stable

import (
	"slices"

	"github.com/tracecluster/tracecluster/clustering/internal/evidence"
	"github.com/tracecluster/tracecluster/clustering/internal/rtt"
	"github.com/tracecluster/tracecluster/clustering/internal/tree"
)

// A Version is a tree whose clusters have ids.
type Version struct {
	// Root is nil or empty if there is no tree.
	Root *tree.Node
	// IDsIssued counts the ids that have been used, none of which is used again.
	IDsIssued int
}

// A Proposal is what an algorithm makes of a fleet. [Afresh] and [Next] use up its tree.
type Proposal struct {
	// Root is the tree. Hosts that are not in it are unplaced.
	Root        *tree.Node
	Granularity tree.Granularity
	// Recut, if set, returns the tree that would be made in view of the previous one.
	Recut func(previous *tree.Node) *tree.Node
	// Distance returns Unknown if nothing links two hosts.
	Distance func(a, b evidence.HostID) evidence.Millis
	// Noise is how far off a short distance typically is.
	Noise evidence.Millis
	// Linked says that the tree was built on those distances, so that it has one depth, and
	// merge thresholds. Timed says too that they are RTTs, and that its nodes have theirs.
	Linked, Timed bool
	// Waiting marks the hosts whose answers are still to come, and Sites groups those
	// that share their answers.
	Waiting []bool
	Sites   []rtt.Site
}

// tidy takes out of a tree what divides nothing, and sorts it.
func (p Proposal) tidy(root *tree.Node) {
	if p.Linked {
		root.Compact()
	} else {
		root.Simplify()
	}
}

// Afresh takes a proposed tree as it is, and only hands on the previous ids.
func Afresh(f *evidence.Fleet, p Proposal, previous Version) Version {
	p.tidy(p.Root)
	return newPredecessor(previous).succeed(f, p.Root)
}

// maxPasses bounds the work where one change calls for another, which is seldom. Too few
// let a second run on the same evidence change the tree (TestNextCutsAgainUntilTheProposalRests).
const maxPasses = 4

// Next returns the previous tree, changed only where the proposal clearly calls for it.
func Next(f *evidence.Fleet, p Proposal, previous Version) Version {
	if p.tidy(p.Root); previous.Root == nil || previous.Root.Size == 0 || p.Root.Size == 0 {
		return Afresh(f, p, previous)
	}
	if p.Recut == nil {
		return newPredecessor(previous).succeed(f, reconcile(f, p, previous.Root))
	}
	// The proposal depends on the previous tree. So that the next run on this
	// evidence changes nothing, go on until the new tree leads to the same one.
	var last []uint64
	root := previous.Root
	for range maxPasses {
		p.Root = p.Recut(root)
		var shape []uint64
		if fingerprint(f, p.Root, func(_ *tree.Node, sum uint64) { shape = append(shape, sum) }); slices.Equal(shape, last) {
			break
		}
		root, last = reconcile(f, p, root), shape
	}
	return newPredecessor(previous).succeed(f, root)
}

// fingerprint visits each node of a tree with the sum of its hosts' ranks.
func fingerprint(f *evidence.Fleet, n *tree.Node, visit func(n *tree.Node, sum uint64)) (sum uint64) {
	for _, h := range n.Hosts {
		sum += f.Hosts[h].Rank
	}
	for _, child := range n.Children {
		sum += fingerprint(f, child, visit)
	}
	visit(n, sum)
	return sum
}
