package ring

import (
	"cmp"
	"slices"

	"github.com/tracecluster/tracecluster/overlay"
)

// Successors is the length of a successor list. A ring bears the failure of
// one node fewer than this in a row.
// Every notification carries the whole list.
const Successors = 8

// A Ring is what a node knows of the circle of one cluster.
type Ring struct {
	all     *Rings
	node    *overlay.Node
	self    overlay.Peer
	cluster overlay.Cluster
	depth   int // its position in all.rings

	entered bool
	// successors are in clockwise order, and empty if the node is alone. The
	// slice goes into messages, so it is replaced and never changed.
	successors []overlay.Peer
	// predecessor is nobody until a node points at this one, and is the node
	// itself if it is alone. One that is dead still bounds the keys owned.
	predecessor     overlay.Peer
	predecessorDead bool

	fingers  []finger
	nextSlot int
	rounds   int // of seekOtherRings
}

// Node returns the node whose view this is.
func (r *Ring) Node() *overlay.Node { return r.node }

// Inner returns the next ring within this one, or nil.
func (r *Ring) Inner() *Ring {
	if r.depth+1 == len(r.all.rings) {
		return nil
	}
	return r.all.rings[r.depth+1]
}

// Successors returns the next nodes, clockwise. The caller must not change them.
func (r *Ring) Successors() []overlay.Peer { return r.successors }

// Distance returns how far clockwise of the node a point lies.
func (r *Ring) Distance(to overlay.ID) overlay.ID { return to - r.self.ID }

func (r *Ring) clockwise(a, b overlay.Peer) int {
	return cmp.Compare(r.Distance(a.ID), r.Distance(b.ID))
}

// between reports whether x lies strictly within the arc from a to b, which is
// the whole circle but for a if the two are equal.
func between(a, x, b overlay.ID) bool { return x-a-1 < b-a-1 }

func (r *Ring) successor() overlay.Peer {
	if len(r.successors) == 0 {
		return r.self
	}
	return r.successors[0]
}

// livePredecessor returns the predecessor if that is another node and not
// known to be dead.
func (r *Ring) livePredecessor() overlay.Peer {
	if r.predecessorDead || r.predecessor == r.self {
		return overlay.Peer{}
	}
	return r.predecessor
}

func (r *Ring) owns(key overlay.ID) bool {
	return !r.predecessor.IsZero() && (key == r.self.ID || between(r.predecessor.ID, key, r.self.ID))
}

// links yields the successor and fingers on this ring and those within it.
func (r *Ring) links(yield func(overlay.Peer) bool) {
	for _, ring := range r.all.rings[r.depth:] {
		if len(ring.successors) > 0 && !yield(ring.successors[0]) {
			return
		}
		for _, f := range ring.fingers {
			if !yield(f.peer) {
				return
			}
		}
	}
}

// closestBefore returns the link that gets nearest to a key without passing it.
func (r *Ring) closestBefore(key overlay.ID) (best overlay.Peer) {
	var gain overlay.ID
	for peer := range r.links {
		if d := r.Distance(peer.ID); d > gain && d <= r.Distance(key) {
			best, gain = peer, d
		}
	}
	return best
}

// drop removes every trace of a peer, and turns to the next successor at once.
func (r *Ring) drop(peer overlay.Peer) {
	r.fingers = slices.DeleteFunc(r.fingers, func(f finger) bool { return f.peer == peer })
	if r.predecessor == peer {
		r.predecessorDead = true
	}
	i := slices.Index(r.successors, peer)
	if i >= 0 {
		r.successors = slices.Concat(r.successors[:i], r.successors[i+1:])
	}
	if i == 0 {
		r.stabilise()
	}
}
