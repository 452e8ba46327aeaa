package ring

import (
	"slices"

	"github.com/tracecluster/tracecluster/overlay"
)

// Slots is the number of fingers that a ring has room for: one for each bit.
const Slots = 64

// A Rule is a linking rule. It finds the finger for one slot of one ring and
// passes it to link, at once or later. Nobody empties the slot; if link is
// never called, the slot stays as it is. Each slot comes up again and again.
type Rule func(r *Ring, slot int, link func(overlay.Peer))

type finger struct {
	slot int
	peer overlay.Peer
}

// A Span is a range of clockwise distances from a node, both ends included.
// It is empty if First is greater than Last.
type Span struct {
	First, Last overlay.ID
}

// Octave returns the distances from 2^slot up to, but not including, twice that.
func Octave(slot int) Span { return Span{1 << slot, 2<<slot - 1} }

// Holds reports whether a peer lies within a span.
func (r *Ring) Holds(span Span, peer overlay.Peer) bool {
	d := r.Distance(peer.ID)
	return !peer.IsZero() && span.First <= d && d <= span.Last
}

// ShortOfInner cuts a span off before the node's successor on the next ring
// within. Farther than that, the inner ring's links do the work.
func (r *Ring) ShortOfInner(span Span) Span {
	if inner := r.Inner(); inner != nil {
		span.Last = min(span.Last, r.Distance(inner.successor().ID)-1)
	}
	return span
}

// Finger returns the peer in a slot, or nobody.
func (r *Ring) Finger(slot int) overlay.Peer {
	for _, f := range r.fingers {
		if f.slot == slot {
			return f.peer
		}
	}
	return overlay.Peer{}
}

// First passes done the first node of the ring within a span, or nobody if the
// span has none. It does not call done if the look-up fails.
func (r *Ring) First(span Span, done func(overlay.Peer)) {
	found := func(peer overlay.Peer) {
		if !r.Holds(span, peer) {
			peer = overlay.Peer{}
		}
		done(peer)
	}
	if span.First > span.Last || len(r.successors) == 0 {
		done(overlay.Peer{})
		return
	}
	for _, peer := range r.successors {
		if r.Distance(peer.ID) >= span.First {
			found(peer)
			return
		}
	}
	lookUp := func() {
		r.node.Lookup(r.cluster, r.self.ID+span.First, func(path overlay.Path, err error) {
			if err == nil {
				found(path.Owner())
			}
		})
	}
	known := slices.IndexFunc(r.fingers, func(f finger) bool { return r.Holds(span, f.peer) })
	if known < 0 {
		lookUp()
		return
	}
	// Mostly nothing has changed, and to confirm that takes one question.
	peer := r.fingers[known].peer
	getNeighbours.Ask(r.node, peer, r.cluster, func(its neighbours, _ error) {
		if !its.Predecessor.IsZero() && r.Distance(its.Predecessor.ID) < span.First {
			found(peer)
		} else {
			lookUp()
		}
	})
}

// AnyWithin finds the first node after a point of a span, going round to the
// span's start if there is none up to its end.
func (r *Ring) AnyWithin(span Span, draw overlay.ID, link func(overlay.Peer)) {
	if span.First > span.Last {
		link(overlay.Peer{})
		return
	}
	aim := span.First + draw%(span.Last-span.First+1)
	r.First(Span{First: aim, Last: span.Last}, func(peer overlay.Peer) {
		if peer.IsZero() {
			r.First(span, link)
		} else {
			link(peer)
		}
	})
}

// getNeighbours asks a node for its neighbours on a ring.
const getNeighbours overlay.Call[overlay.Cluster, neighbours] = "ring.survey"

func (rs *Rings) onGetNeighbours(_ overlay.Peer, cluster overlay.Cluster) neighbours {
	if r := rs.in(cluster); r != nil {
		return r.neighbours()
	}
	return neighbours{}
}

// Candidates is [Ring.First] for a choice of nodes: the first within the span,
// and those of its successors that are within it too.
func (r *Ring) Candidates(span Span, done func([]overlay.Peer)) {
	r.First(span, func(first overlay.Peer) {
		if first.IsZero() {
			done(nil)
			return
		}
		getNeighbours.Ask(r.node, first, r.cluster, func(its neighbours, err error) {
			if err == nil {
				peers := append([]overlay.Peer{first}, its.Successors...)
				done(slices.DeleteFunc(peers, func(p overlay.Peer) bool { return !r.Holds(span, p) }))
			}
		})
	})
}

// fixFingers goes on through the slots until it comes to one that takes
// messages to fill, so that a round costs about one look-up.
func (r *Ring) fixFingers() {
	for range Slots {
		r.nextSlot = (r.nextSlot + 1) % Slots
		if !r.fixFinger(r.nextSlot) {
			return
		}
	}
}

// fixFinger reports whether the rule filled the slot at once.
func (r *Ring) fixFinger(slot int) (filled bool) {
	r.all.rule(r, slot, func(peer overlay.Peer) {
		filled = true
		r.fingers = slices.DeleteFunc(r.fingers, func(f finger) bool { return f.slot == slot })
		if !peer.IsZero() && peer != r.self {
			r.fingers = append(r.fingers, finger{slot, peer})
		}
	})
	return filled
}
