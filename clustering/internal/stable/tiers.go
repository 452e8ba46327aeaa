package stable

import (
	"slices"

	"github.com/tracecluster/tracecluster/clustering/internal/evidence"
	"github.com/tracecluster/tracecluster/clustering/internal/index"
	"github.com/tracecluster/tracecluster/clustering/internal/tree"
)

// A leaf changes parent only if that brings it regroupGain times nearer to the rest of its tier.
// That is more than a host must gain: tiers are less distinct (TestALeafChangesParentOnlyForAClearGain).
const regroupGain = 2

// A tierBuilder fits leaves into the previous tiers.
type tierBuilder struct {
	hostSets
	root    *tree.Node
	leaves  []*tree.Node
	samples map[*tree.Node][]evidence.HostID // of whole trees, as far as they are known
}

// tiers returns the previous tree with the clusters as its leaves. A tier stays
// for as long as any host is under it, even if it no longer divides anything:
// taking it out would change the paths of hosts that have not moved.
func (r *reconciler) tiers() *tree.Node {
	b := &tierBuilder{hostSets: r.hostSets, samples: map[*tree.Node][]evidence.HostID{}}
	proposedFor := map[*tree.Node]*tree.Node{}
	for _, c := range r.clusters {
		leaf := tree.New(nil)
		for _, p := range c.parts {
			leaf.Hosts = append(leaf.Hosts, p.hosts...)
		}
		leaf.Sort()
		b.leaves, proposedFor[leaf] = append(b.leaves, leaf), c.core().proposed
	}
	assignIDs(r.previous.overlaps(b.leaves))
	b.inherit(r.previous)
	if b.root == nil {
		r.previous.handOn(r.Root) // no one is left
		return r.Root
	}
	if b.root.IsLeaf() && len(b.leaves) > 1 {
		only := b.root
		b.root = tree.New(nil)
		b.attach(only, b.root)
	}
	for _, leaf := range b.leaves {
		if leaf.Parent == nil && leaf != b.root {
			b.attach(leaf, b.parentFor(leaf))
		}
	}
	b.regroup(proposedFor)
	b.root.Sort()
	r.describe(b)
	return b.root
}

// inherit copies the previous tiers above the leaves that have kept an id.
func (b *tierBuilder) inherit(previous *predecessor) {
	successors := map[string]*tree.Node{}
	for _, leaf := range b.leaves {
		successors[leaf.ID] = leaf
	}
	var copyOf func(old *tree.Node) *tree.Node
	copyOf = func(old *tree.Node) *tree.Node {
		if old.IsLeaf() {
			return successors[old.ID]
		}
		tier := &tree.Node{ID: old.ID}
		for _, child := range old.Children {
			if child = copyOf(child); child != nil {
				child.Parent, tier.Children = tier, append(tier.Children, child)
			}
		}
		if tier.IsLeaf() {
			return nil
		}
		return tier
	}
	b.root = copyOf(previous.Root)
}

// regroup gives a new parent to each leaf that has been rerouted as a whole.
func (b *tierBuilder) regroup(proposedFor map[*tree.Node]*tree.Node) {
	for pass, changed := 0, true; changed && pass < maxPasses; pass++ {
		changed = false
		for _, leaf := range b.leaves {
			if !b.isMisplaced(leaf, proposedFor[leaf]) {
				continue
			}
			if parent := b.parentFor(leaf); b.isBetterParent(leaf, parent) {
				b.detach(leaf)
				b.attach(leaf, parent)
				changed = true
			}
		}
	}
}

// tierOf returns the lowest ancestor that holds more than n, or nil.
func tierOf(n *tree.Node) *tree.Node {
	for n = n.Parent; n != nil && len(n.Children) == 1; {
		n = n.Parent
	}
	return n
}

// isMisplaced reports whether a leaf is much farther from the rest of its tier than
// from the tier proposed for it or, if that is the root, is no nearer.
func (b *tierBuilder) isMisplaced(leaf, proposed *tree.Node) bool {
	tier, hosts := tierOf(leaf), b.sampleOf(leaf)
	if tier == nil || proposed.Parent == nil || !b.isSettled(hosts) {
		return false
	}
	fellows := b.sampleBut(tier, leaf)
	stay, instead := b.between(hosts, fellows), b.between(hosts, b.sampleBut(proposed.Parent, proposed))
	switch {
	case !b.isSettled(fellows):
		return false
	case proposed.Parent.Parent == nil && tier != b.root:
		return stay >= instead && stay > regroupGain*b.within(fellows)
	default:
		return stay > regroupGain*instead+GainSlack
	}
}

// isBetterParent reports whether a leaf's present tier is wrong beside another. One
// that is merely wider than need be is not, unless the leaf has just arrived.
func (b *tierBuilder) isBetterParent(leaf, parent *tree.Node) bool {
	tier, hosts := tierOf(leaf), b.sampleOf(leaf)
	stay, instead := b.between(hosts, b.sampleBut(tier, leaf)), b.between(hosts, b.sampleBut(parent, leaf))
	switch {
	case parent == leaf.Parent || parent == tier:
		return false
	case tier.Holds(parent):
		return b.hasMoved(hosts)
	case parent.Holds(tier):
		return stay >= instead
	default:
		return stay > regroupGain*instead+GainSlack
	}
}

// parentFor returns the lowest tier, above the leaf nearest to this one, that it
// would not stand out in.
func (b *tierBuilder) parentFor(leaf *tree.Node) *tree.Node {
	hosts, others := b.sampleOf(leaf), make([][]evidence.HostID, len(b.leaves))
	for i, other := range b.leaves {
		if other != leaf && other.Parent != nil {
			others[i] = b.sampleOf(other)
		}
	}
	nearest := b.nearest(hosts, others)
	if nearest == index.None {
		return b.root
	}
	tier := b.leaves[nearest].Parent
	for ; tier != b.root; tier = tier.Parent {
		fellows := b.sampleBut(tier, leaf)
		if b.between(hosts, fellows) <= tree.TierContrast*b.spreadOf(tier, leaf) {
			break
		}
	}
	return tier
}

// spreadOf returns the distance between a tier's first child and the others,
// leaving a leaf out. It is 0 if there are no others.
func (b *tierBuilder) spreadOf(tier, but *tree.Node) evidence.Millis {
	var first, others []evidence.HostID
	for _, child := range tier.Children {
		if hosts := b.sampleBut(child, but); len(first) == 0 {
			first = hosts
		} else {
			others = append(others, hosts...)
		}
	}
	if len(others) == 0 {
		return 0
	}
	return b.between(first, b.fleet.Shuffle(others))
}

func (b *tierBuilder) sampleOf(n *tree.Node) []evidence.HostID {
	if _, known := b.samples[n]; !known {
		hosts := slices.Clone(n.Hosts)
		for _, child := range n.Children {
			hosts = append(hosts, b.sampleOf(child)...)
		}
		b.samples[n] = index.Head(b.fleet.Shuffle(hosts), 2*sampleSize)
	}
	return b.samples[n]
}

// sampleBut returns a sample of a tree without one leaf.
func (b *tierBuilder) sampleBut(n, leaf *tree.Node) []evidence.HostID {
	if n == leaf {
		return nil
	}
	hosts := slices.DeleteFunc(slices.Clone(b.sampleOf(n)), func(h evidence.HostID) bool {
		_, found := slices.BinarySearch(leaf.Hosts, h)
		return found
	})
	if len(hosts) < sampleSize && len(hosts) < len(b.sampleOf(n)) { // the leaf is much of the tree
		hosts = nil
		for _, child := range n.Children {
			hosts = append(hosts, b.sampleBut(child, leaf)...)
		}
	}
	return b.fleet.Shuffle(hosts)
}

func (b *tierBuilder) attach(leaf, tier *tree.Node) {
	leaf.Parent, tier.Children = tier, append(tier.Children, leaf)
	for ; tier != nil; tier = tier.Parent {
		delete(b.samples, tier)
	}
}

// detach takes a leaf out, and the tiers that it leaves empty.
func (b *tierBuilder) detach(leaf *tree.Node) {
	for child := leaf; child.Parent != nil; child = child.Parent {
		if child.IsLeaf() {
			child.Parent.Children = slices.DeleteFunc(child.Parent.Children, func(other *tree.Node) bool { return other == child })
		}
		delete(b.samples, child.Parent)
	}
}

// describe sets each cluster's RTT and landmark: those of the proposed cluster with
// the same hosts, if there is one.
func (r *reconciler) describe(b *tierBuilder) {
	proposed := map[uint64]*tree.Node{}
	fingerprint(r.fleet, r.Root, func(n *tree.Node, sum uint64) { proposed[sum] = n })
	fingerprint(r.fleet, b.root, func(n *tree.Node, sum uint64) {
		if same := proposed[sum]; same != nil {
			n.RTT, n.Landmark = same.RTT, same.Landmark
			return
		}
		if n.RTT = evidence.Unknown; r.Timed {
			n.RTT = b.within(b.sampleOf(n))
		}
		if before := r.previous.byID[n.ID]; before != nil {
			n.Landmark = before.Landmark
		}
	})
}
