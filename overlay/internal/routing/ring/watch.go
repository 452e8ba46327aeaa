package ring

import "github.com/tracecluster/tracecluster/overlay"

// A Watcher builds on the order that the rings keep.
type Watcher interface {
	// Moved is called when the node may have a new neighbour on some ring.
	Moved()
	// Dropped is called when a peer has fallen silent or left, and is off the rings.
	Dropped(overlay.Peer)
}

type unwatched struct{}

func (unwatched) Moved()               {}
func (unwatched) Dropped(overlay.Peer) {}

// Watch sets the watcher, and returns the rings from the root down.
func (rs *Rings) Watch(w Watcher) []*Ring {
	rs.watcher = w
	return rs.rings
}

// Neighbours returns the nodes on either side: the node itself if it is alone,
// and nobody on a side where it knows of no live one.
func (r *Ring) Neighbours() (before, after overlay.Peer) {
	if len(r.successors) > 0 {
		return r.livePredecessor(), r.successors[0]
	}
	if r.predecessor == r.self {
		return r.self, r.self
	}
	return r.livePredecessor(), overlay.Peer{}
}
