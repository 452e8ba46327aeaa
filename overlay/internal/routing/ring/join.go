package ring

import (
	"slices"
	"time"

	"github.com/tracecluster/tracecluster/overlay"
)

// join enters the ring through a member. If there is none, or none lets the
// node in for a while, it founds the ring; should there be another after all,
// seekOtherRings merges the two.
func (r *Ring) join() {
	timing := r.node.Timing()
	giveUp := r.node.Now().Add(3 * timing.Timeout)
	var try func(attempt int)
	try = func(attempt int) {
		if r.entered {
			return
		}
		r.node.After(timing.Period/2, func() { try(attempt + 1) })
		r.findMembers(func(members []overlay.Peer) {
			switch {
			case r.entered:
			case len(members) == 0 || attempt > len(members) && r.node.Now().After(giveUp):
				r.entered = true
				r.setPredecessor(r.self, false)
			default:
				r.enterVia(members[attempt%len(members)])
			}
		})
	}
	try(0)
}

// arrive follows once the node has both its neighbours.
func (r *Ring) arrive() {
	for slot := range Slots {
		r.fixFinger(slot)
	}
	if inner := r.Inner(); inner != nil {
		inner.join()
	}
}

// findMembers finds nodes that may be on the ring. It does not call done if it
// cannot tell.
func (r *Ring) findMembers(done func([]overlay.Peer)) {
	if r.cluster == overlay.Root {
		done(r.node.Contacts())
	} else {
		r.askDirectory(done)
	}
}

// enterVia has a member look up the node's own ID. On the same ring, that leads
// back to the node; otherwise it leads to the node's successor on the other.
func (r *Ring) enterVia(member overlay.Peer) {
	r.node.LookupVia(member, r.cluster, r.self.ID, func(path overlay.Path, err error) {
		if err == nil && path.Owner() != r.self {
			r.notifyPeer(path.Owner())
		}
	})
}

// seekOtherRings mends a ring that has come apart, or was founded twice. On the
// root ring every node tries its contacts and lost neighbours, now and then. On
// a cluster's ring one node does it for all, through the directory.
func (r *Ring) seekOtherRings() {
	// Fewer heal sooner, for more look-ups at rest (conformance's APartitionHeals).
	const roundsBetweenTries = 4
	r.rounds++
	if r.cluster == overlay.Root {
		if r.rounds%roundsBetweenTries != 0 && len(r.successors) > 0 {
			return
		}
		if peers := slices.Concat(r.node.Contacts(), r.all.lost); len(peers) > 0 {
			r.enterVia(peers[r.node.Rand().IntN(len(peers))])
		}
	} else if r.owns(overlay.ID(r.cluster)) {
		r.askDirectory(func(members []overlay.Peer) {
			for _, member := range members {
				r.enterVia(member)
			}
		})
	}
}

// listMembers asks for the listed members of a cluster. They are listed at the node
// that owns the cluster's identifier on the root ring, so a node finds its
// cluster with no help from outside the overlay.
const listMembers overlay.Call[notice, []overlay.Peer] = "ring.enquire"

func (r *Ring) askDirectory(done func([]overlay.Peer)) {
	r.node.Lookup(overlay.Root, overlay.ID(r.cluster), func(path overlay.Path, err error) {
		if err != nil {
			return
		}
		listMembers.Ask(r.node, path.Owner(), notice{r.cluster, !r.entered}, func(members []overlay.Peer, err error) {
			if err == nil {
				done(members)
			}
		})
	})
}

// A directory lists members of clusters, as soft state.
type directory []listing

type listing struct {
	cluster overlay.Cluster
	member  overlay.Peer
	expires time.Time
}

func (d *directory) expire(now time.Time) {
	*d = slices.DeleteFunc(*d, func(l listing) bool { return now.After(l.expires) })
}

// onListMembers lists the sender too, if it is on a ring or is about to found one.
func (rs *Rings) onListMembers(from overlay.Peer, n notice) (members []overlay.Peer) {
	rs.directory = slices.DeleteFunc(rs.directory, func(l listing) bool { return l.cluster == n.Cluster && l.member == from })
	for _, l := range slices.Backward(rs.directory) {
		if l.cluster == n.Cluster && len(members) < Successors {
			members = append(members, l.member)
		}
	}
	if !n.Joining || len(members) == 0 {
		timing := rs.node.Timing()
		rs.directory = append(rs.directory, listing{n.Cluster, from, rs.node.Now().Add(2*timing.Period + timing.Timeout)})
	}
	return members
}
