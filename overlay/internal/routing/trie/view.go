package trie

import (
	"slices"

	"github.com/tracecluster/tracecluster/overlay"
	"github.com/tracecluster/tracecluster/overlay/internal/routing/ring"
)

// A side is one of the two directions along a ring.
type side uint8

const (
	below side = iota
	above
)

var sides = [...]side{below, above}

func (s side) opposite() side { return above - s }

// beyond reports whether an ID is on this side of another, without going round.
func (s side) beyond(id, other overlay.ID) bool {
	if s == below {
		return id < other
	}
	return id > other
}

// A view is what lies on one side of a node. It follows from the view of the
// neighbour on that side, and the node at the end of the IDs sees no cells. It
// goes into messages, so it is replaced and never changed.
type view struct {
	// Known is false until the chain from that end has reached the node.
	Known bool
	// Next are the nearest nodes, in order. They may go round the end.
	Next []overlay.Peer
	// Cells are those that have a node in them, nearest first.
	Cells []cell
}

// compare gives a neighbour the view away from it, and asks for the view past it.
const compare overlay.Call[report, view] = "trie.compare"

type report struct {
	Cluster overlay.Cluster
	// Side is that of the sender on which the receiver is.
	Side side
	View view
}

func (t *Table) ready() bool { return t.views[below].Known && t.views[above].Known }

func (t *Table) neighbour(s side) overlay.Peer {
	before, after := t.ring.Neighbours()
	if s == below {
		return before
	}
	return after
}

// compareViews compares views with the neighbour on one side.
func (t *Table) compareViews(s side) {
	peer := t.neighbour(s)
	t.compared[s] = peer
	switch {
	case peer.IsZero():
	case peer == t.Self():
		t.setView(s, view{Known: true})
	default:
		compare.Ask(t.all.node, peer, report{t.cluster, s, t.views[s.opposite()]}, func(its view, err error) {
			if err != nil {
				t.all.Forget(peer)
			} else {
				t.deriveView(s, peer, its)
			}
		})
	}
}

func (p *protocol) onCompare(from overlay.Peer, r report, answer func(view)) {
	t := p.in(r.Cluster)
	if t == nil || r.Side > above {
		answer(view{})
		return
	}
	t.deriveView(r.Side.opposite(), from, r.View)
	answer(t.views[r.Side])
	t.sendAnnouncement(r.Side.opposite())
}

// deriveView derives the view on one side from that of the neighbour there. The
// neighbour's cells are either the node's too, or lie within the neighbour's own.
func (t *Table) deriveView(s side, peer overlay.Peer, its view) {
	self := t.Self()
	atEnd := !s.beyond(peer.ID, self.ID)
	if peer != t.neighbour(s) || !its.Known && !atEnd {
		return
	}
	v := view{Known: true, Next: append(make([]overlay.Peer, 0, ring.Successors), peer)}
	for _, next := range its.Next {
		// The list stops short of coming round to the node again.
		if len(v.Next) == ring.Successors || !s.beyond(next.ID-self.ID, v.Next[len(v.Next)-1].ID-self.ID) || next.ID == self.ID {
			break
		}
		v.Next = append(v.Next, next)
	}
	if !atEnd {
		v.Cells = append(make([]cell, 0, 1+len(its.Cells)), t.cellOf(peer.ID))
		for _, c := range its.Cells {
			v.Cells = append(v.Cells, t.cellOf(c.First))
		}
		v.Cells = slices.Compact(v.Cells)
	}
	t.setView(s, v)
}

// setView passes a change on at once, so that it runs along the ring as far as it
// makes a difference.
func (t *Table) setView(s side, v view) {
	former, wasReady := t.views[s], t.ready()
	if former.Known && slices.Equal(former.Next, v.Next) && slices.Equal(former.Cells, v.Cells) {
		return
	}
	t.views[s] = v
	// The node may gain keys from a neighbour that has gone, or a cell that has emptied.
	gainsKeys := len(former.Next) > 0 && !slices.Contains(v.Next, former.Next[0])
	for _, c := range former.Cells {
		if !slices.Contains(v.Cells, c) {
			delete(t.links, c)
			gainsKeys = true
		}
	}
	if gainsKeys {
		t.all.node.Unsettle()
	}
	t.compareViews(s.opposite())
	if !former.Known && t.ready() {
		t.arrive()
	}
	for c := range t.cells {
		if !wasReady || s.beyond(c.First, t.Self().ID) && !slices.Contains(former.Cells, c) {
			t.explore(c)
		}
	}
}
