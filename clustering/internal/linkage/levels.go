package linkage

import (
	"math"
	"slices"

	"github.com/tracecluster/tracecluster/clustering/internal/evidence"
	"github.com/tracecluster/tracecluster/clustering/internal/fabric"
	"github.com/tracecluster/tracecluster/clustering/internal/index"
	"github.com/tracecluster/tracecluster/clustering/internal/rtt"
	"github.com/tracecluster/tracecluster/clustering/internal/tree"
)

// Tree cuts the leaves and builds the levels above them, so that all have one depth. Without
// limits, the leaves are the network's own domains. The previous tree, which is sorted or nil,
// decides the close calls.
func (d *Dendrogram) Tree(g tree.Granularity, previous *tree.Node) *tree.Node {
	leaves := d.leaves(g, previous)
	isLeaf := d.mark(leaves)
	ranks := d.ranksOfLevels(isLeaf, previous)

	root := tree.New(nil)
	if len(d.roots) == 1 {
		root.RTT = d.branches[d.roots[0]].meanRTT()
	}
	parents := []cluster{{root, d.roots}}
	for _, rank := range append(ranks, -1) {
		parents = d.addLevel(parents, isLeaf, rank)
	}
	for _, leaf := range parents {
		leaf.Hosts = d.hostsOf(leaf.branches[0])
	}
	if len(leaves) <= g.Clusters {
		d.shareThreshold(parents)
	}
	root.Compact()
	return root
}

func (d *Dendrogram) leaves(g tree.Granularity, previous *tree.Node) (leaves []int32) {
	if g.IsSet() {
		leaves = d.cut(g)
	} else if leaves = d.domains(d.overlaps(previous.Leaves())); d.isDust(leaves) {
		// The lowest level above the dust takes its place.
		isLeaf := d.mark(leaves)
		if ranks := d.ranksOfLevels(isLeaf, nil); len(ranks) > 0 {
			leaves = d.largest(d.roots, isLeaf, ranks[len(ranks)-1])
		}
	}
	if g.FCR > 0 {
		return d.splitFalse(leaves, g.FCR)
	}
	return leaves
}

func (d *Dendrogram) mark(branches []int32) []bool {
	marked := make([]bool, len(d.branches))
	for _, id := range branches {
		marked[id] = true
	}
	return marked
}

// largest returns the largest branches within some others that are leaves, or of some rank at most.
func (d *Dendrogram) largest(within []int32, isLeaf []bool, rank evidence.Millis) (found []int32) {
	for pending := slices.Clone(within); len(pending) > 0; pending = pending[1:] {
		if id := pending[0]; isLeaf[id] || d.branches[id].rank <= rank {
			found = append(found, id)
		} else {
			pending = append(pending, d.branches[id].children[:]...)
		}
	}
	return found
}

// A cluster is a node, and the branches that it holds: one, but at the root.
type cluster struct {
	*tree.Node
	branches []int32
}

// addLevel gives each parent its children, of some rank at most.
func (d *Dendrogram) addLevel(parents []cluster, isLeaf []bool, rank evidence.Millis) (clusters []cluster) {
	for _, parent := range parents {
		for _, id := range d.largest(parent.branches, isLeaf, rank) {
			// A cluster's threshold lies between its width and its distance.
			b := d.branches[id]
			threshold := math.Sqrt(float64(b.above * max(b.height, b.above/fullContrast)))
			n := &tree.Node{RTT: b.meanRTT(), Threshold: evidence.Millis(threshold)}
			parent.Children, clusters = append(parent.Children, n), append(clusters, cluster{n, []int32{id}})
		}
	}
	d.describe(clusters, rank)
	return clusters
}

// shareThreshold gives the leaves of a cut by number the height at which it stopped.
func (d *Dendrogram) shareThreshold(leaves []cluster) {
	lowest := rtt.FarApart
	for _, leaf := range leaves {
		lowest = min(lowest, d.branches[leaf.branches[0]].above)
	}
	for _, leaf := range leaves {
		leaf.Threshold = lowest
	}
}

// clearGap is how many times as far apart as they are wide all the clusters of a level must be
// for history to count for nothing. Less lets jitter move hosts (TestAClearLevelIsTakenAsItIs).
const clearGap = 2

// describe says what a level rests on, and marks the clusters whose boundaries are beyond doubt.
func (d *Dendrogram) describe(clusters []cluster, rank evidence.Millis) {
	level, nearest := &tree.Level{}, evidence.Unknown
	for _, c := range clusters {
		if b := d.branches[c.branches[0]]; b.group == nil || rank >= fabric.Near {
			level.RTT, nearest = max(level.RTT, b.height), min(nearest, b.above)
		} else if b.size < int32(len(d.estimator.Sites[b.site].Hosts)) {
			level.Inside = true
		}
	}
	for _, c := range clusters {
		b := d.branches[c.branches[0]]
		sure := d.contrast(b, b.outgrown) >= tree.TierContrast
		switch {
		case b.group != nil && rank < fabric.Near: // above that, a whole fabric goes by its delay to the others
			sure = b.sure && !b.isArbitrary()
			if level.ByStructure, c.Clear = level.ByStructure+int(b.size), sure; b.group.Length != fabric.UnknownLength {
				level.Length = max(level.Length, int(b.group.Length))
			}
		case b.host != index.None:
			sure = b.above >= tree.TierContrast*(level.RTT+d.estimator.Noise)
			fallthrough
		default:
			level.ByDelay, c.Clear = level.ByDelay+int(b.size), nearest >= clearGap*(level.RTT+d.estimator.Noise)
		}
		// Where others have racks and pods, a site may too, unless it has one gateway.
		if c.Level = level; b.group != nil && !b.sure && rank < fabric.Near || level.Inside && b.site == index.None && b.height < fabric.Near {
			level.Hidden += int(b.size)
		} else if sure && !d.isUnlinked(c.branches[0]) {
			level.Sure += int(b.size)
		}
		if b.isArbitrary() {
			level.Arbitrary++
		}
	}
}

// isUnlinked reports whether only a lack of measurements sets a branch apart from the others.
func (d *Dendrogram) isUnlinked(id int32) bool {
	_, isRoot := slices.BinarySearch(d.roots, id)
	return isRoot && len(d.roots) > 1 || d.branches[id].above >= rtt.FarApart
}
