// Package whirl is the hierarchical Chord of the Cyclone framework. Each
// cluster, at each tier, is a ring of its own with its own successor lists, yet
// a node has no more fingers than in Chord.
package whirl

import (
	"github.com/tracecluster/tracecluster/overlay"
	"github.com/tracecluster/tracecluster/overlay/internal/routing/clustercode"
	"github.com/tracecluster/tracecluster/overlay/internal/routing/ring"
)

// Design returns Whirl. The suffix of a node's ID names its clusters, so the
// rings of siblings interleave to make their parent's.
func Design() overlay.Design {
	return overlay.Design{
		Name: "whirl", Shape: overlay.Tiered, Place: clustercode.Suffix,
		New: func(n *overlay.Node) overlay.Protocol { return ring.New(n, n.Tiers(), linkingRule) },
	}
}

// linkingRule is Chord's rule in the leaf cluster. At each tier above, it keeps
// only the fingers that fall short of the successor one tier down. Greedy
// routing therefore leaves a cluster only from the key's predecessor in it.
func linkingRule(r *ring.Ring, slot int, link func(overlay.Peer)) {
	r.First(r.ShortOfInner(ring.Octave(slot)), link)
}
