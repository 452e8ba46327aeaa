package multicast

import (
	"iter"
	"slices"

	"github.com/tracecluster/tracecluster/overlay"
	"github.com/tracecluster/tracecluster/overlay/internal/routing/zone"
	"github.com/tracecluster/tracecluster/overlay/saxonsdht"
)

// A layout is the way in which an overlay spreads keys over its nodes, as one
// node sees it.
type layout interface {
	// responsible reports whether the node owns any key of a range, at the root.
	responsible(zone.Zone) bool
	// onward yields the links that a flood takes, each with its flood message's Until.
	onward(m Message, until overlay.ID) iter.Seq2[overlay.Peer, overlay.ID]
}

// In an orderedLayout a node's keys are in few pieces, as smart floods and trees need.
type orderedLayout interface {
	layout
	// covers reports whether the node owns all of a part whose first key it owns.
	covers(in overlay.Cluster, part zone.Zone) bool
	// reachedAnyway reports whether a branch has no node that the tree would not
	// come to without it. The owner of its first key is nobody if not yet known.
	reachedAnyway(owner overlay.Peer, b branch) bool
}

func layoutOf(n *overlay.Node) layout {
	switch protocol := n.Protocol().(type) {
	case interface{ Arc() (_, _ overlay.ID) }:
		return ring{n}
	case zone.Holder:
		return torus{protocol}
	case *saxonsdht.DHT:
		return mesh{node: n, rehashed: true}
	default:
		return mesh{node: n}
	}
}

// ring is the layout of Chord and its kin: a key belongs to the first node at or
// after it, and links are in clockwise order.
type ring struct{ node *overlay.Node }

func (r ring) responsible(z zone.Zone) bool {
	return z.Holds(r.node.Self().ID) || r.node.Owns(overlay.Root, z.Last())
}

// onward shares the keys up to until among the links, if the flood is smart. The
// owner of the range's end lies beyond it, and is left to its predecessor.
func (r ring) onward(m Message, until overlay.ID) iter.Seq2[overlay.Peer, overlay.ID] {
	self, area, links := r.node.Self().ID, m.Range(), r.node.Protocol().Links()
	return func(yield func(overlay.Peer, overlay.ID) bool) {
		if !area.Holds(self) {
			return
		}
		for i, link := range links {
			ahead := link.Peer.ID - self
			wanted, last := area.Holds(link.Peer.ID), until
			if m.Method == Smart {
				wanted = ahead <= until-self
				if i+1 < len(links) {
					last = self + min(links[i+1].Peer.ID-1-self, until-self)
				}
			}
			ownsTheEnd := i == 0 && area.Last()-self-1 < ahead && area.Bits > 0
			if (wanted || ownsTheEnd) && !yield(link.Peer, last) {
				return
			}
		}
	}
}

// covers cannot go by the two ends alone, for an arc may hold both and pass round
// the outside.
func (r ring) covers(in overlay.Cluster, part zone.Zone) bool {
	self := r.node.Self().ID
	return r.node.Owns(in, part.Last()) && (!part.Holds(self) || self == part.Last() || r.node.Owns(in, self+1))
}

// reachedAnyway holds for a part with no node in it, except at the range's end:
// its owner also owns the start of the next part. Without this rule a node would
// send to its successor once for each zero among the low bits of its ID.
func (r ring) reachedAnyway(owner overlay.Peer, b branch) bool {
	m, self := b.Transmission.Message, r.node.Self().ID
	switch successors := r.node.Protocol().Heirs(m.In, self); {
	case b.Part.Last() == m.Range().Last() && m.Bits > 0, b.Part == m.Range():
		return false
	case !owner.IsZero():
		return !b.Part.Holds(owner.ID)
	default:
		return len(successors) > 0 && b.Part.First > self && b.Part.Last()-self < successors[0].ID-self
	}
}

// torus is the layout of CAN.
type torus struct{ zone.Holder }

func (t torus) responsible(z zone.Zone) bool {
	_, own, _ := t.Zones()
	return own.Overlaps(z)
}

// onward yields the neighbours in the range; for a smart flood, only those that
// have this node upstream.
func (t torus) onward(m Message, _ overlay.ID) iter.Seq2[overlay.Peer, overlay.ID] {
	space, own, neighbours := t.Zones()
	area := m.Range()
	wanted := func(z zone.Zone) bool {
		if m.Method != Smart || !z.Overlaps(area) {
			return z.Overlaps(area)
		}
		point, ok := space.Upstream(z, area)
		return ok && own.Holds(point)
	}
	return func(yield func(overlay.Peer, overlay.ID) bool) {
		for _, claim := range neighbours {
			if slices.ContainsFunc(claim.Zones, wanted) && !yield(claim.Peer, 0) {
				return
			}
		}
	}
}

func (t torus) covers(_ overlay.Cluster, part zone.Zone) bool {
	_, own, _ := t.Zones()
	return own.Covers(part)
}

func (torus) reachedAnyway(overlay.Peer, branch) bool { return false }

// mesh is the layout of any other overlay. The owners of a range need not be
// linked to each other, so a flood takes every link.
type mesh struct {
	node *overlay.Node
	// rehashed means that keys are hashed again, so that each node has some of any range.
	rehashed bool
}

// responsible tries the keys of the range that are closest to the node's ID, by
// number or bit for bit.
func (m mesh) responsible(z zone.Zone) bool {
	closest := []overlay.ID{z.First, z.Last(), z.First | m.node.Self().ID&(z.First^z.Last())}
	return m.rehashed || slices.ContainsFunc(closest, func(key overlay.ID) bool { return m.node.Owns(overlay.Root, key) })
}

func (m mesh) onward(Message, overlay.ID) iter.Seq2[overlay.Peer, overlay.ID] {
	return func(yield func(overlay.Peer, overlay.ID) bool) {
		for _, link := range m.node.Protocol().Links() {
			if !yield(link.Peer, 0) {
				return
			}
		}
	}
}
