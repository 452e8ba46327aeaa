// Package ring keeps nodes in order on a circle, as Chord does, and routes
// clockwise on it. A key belongs to the first node at or after it.
//
// A node can be on several nested rings, one for each of its clusters. The
// overlays that use this package differ in which rings they keep, and in the
// [Rule] by which they choose fingers on them.
package ring

import (
	"slices"

	"github.com/tracecluster/tracecluster/overlay"
	"github.com/tracecluster/tracecluster/overlay/internal/routing/peers"
)

// Rings is a node's place on each of its rings. It is an [overlay.Protocol].
type Rings struct {
	node      *overlay.Node
	rule      Rule
	rings     []*Ring // from the root down
	lost      peers.Lost
	directory directory
	watcher   Watcher
}

// New returns a protocol that keeps a ring for each of some of the node's
// tiers. The first must be the root.
func New(n *overlay.Node, tiers []overlay.Tier, rule Rule) *Rings {
	rs := &Rings{node: n, rule: rule, rings: make([]*Ring, len(tiers)), watcher: unwatched{}}
	for depth, tier := range tiers {
		rs.rings[depth] = &Ring{all: rs, node: n, self: n.Self(), cluster: tier.Cluster, depth: depth}
	}
	notify.Serve(n, rs.onNotify)
	getNeighbours.Serve(n, rs.onGetNeighbours)
	introduce.Handle(n, rs.onIntroduce)
	goodbye.Handle(n, rs.onGoodbye)
	listMembers.Serve(n, rs.onListMembers)
	return rs
}

// in returns the ring of a cluster, or nil if the node is not on it.
func (rs *Rings) in(cluster overlay.Cluster) *Ring {
	for _, r := range rs.rings {
		if r.cluster == cluster && r.entered {
			return r
		}
	}
	return nil
}

// Join implements [overlay.Protocol].
func (rs *Rings) Join() {
	rs.rings[0].join()
	rs.node.Every(rs.node.Timing().Period, func() {
		rs.directory.expire(rs.node.Now())
		for _, r := range rs.rings {
			if r.entered {
				r.stabilise()
				r.fixFingers()
				r.seekOtherRings()
			}
		}
	})
}

// Ready implements [overlay.Protocol].
func (rs *Rings) Ready() bool {
	return !slices.ContainsFunc(rs.rings, func(r *Ring) bool { return r.predecessor.IsZero() })
}

// lastHop is the stage of a query whose sender took the receiver for the owner.
const lastHop = 1

// NextHop implements [overlay.Protocol]. Routing is greedy and never passes the
// key, but for the last hop. It uses the rings within the query's cluster only.
func (rs *Rings) NextHop(q *overlay.Query) overlay.Peer {
	r := rs.in(q.In)
	switch {
	case r == nil:
		return overlay.Peer{}
	case r.owns(q.Key):
		return r.self
	case q.Stage == lastHop || len(r.successors) == 0:
		// A node has joined just before this one.
		q.Stage = lastHop
		return r.livePredecessor()
	case r.Distance(q.Key) <= r.Distance(r.successors[0].ID):
		q.Stage = lastHop
		return r.successors[0]
	default:
		return r.closestBefore(q.Key)
	}
}

// Heirs implements [overlay.Protocol]: they are the successors.
func (rs *Rings) Heirs(in overlay.Cluster, _ overlay.ID) []overlay.Peer {
	if r := rs.in(in); r != nil {
		return r.successors
	}
	return nil
}

// Links implements [overlay.Protocol]: each ring's successor and fingers, in
// clockwise order.
func (rs *Rings) Links() []overlay.Link {
	root := rs.rings[0]
	linked := slices.Compact(slices.SortedFunc(root.links, root.clockwise))
	links := make([]overlay.Link, len(linked))
	for i, peer := range linked {
		links[i].Peer = peer
	}
	return links
}

// Arc returns the keys that the node owns on the root ring: those after one ID,
// up to and including another. If the two are equal, it owns them all.
func (rs *Rings) Arc() (after, last overlay.ID) {
	return rs.rings[0].predecessor.ID, rs.node.Self().ID
}

// Forget implements [overlay.Protocol].
func (rs *Rings) Forget(peer overlay.Peer) {
	rs.lost.Add(peer)
	rs.drop(peer)
}

// drop takes a peer off every ring. Inner rings go first, since an outer one
// may fall back on their links.
func (rs *Rings) drop(peer overlay.Peer) {
	for _, r := range slices.Backward(rs.rings) {
		r.drop(peer)
	}
	rs.watcher.Dropped(peer)
}

// Leave implements [overlay.Protocol].
func (rs *Rings) Leave() {
	for _, r := range rs.rings {
		r.leave()
	}
}
