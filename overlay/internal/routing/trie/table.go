package trie

import (
	"math/bits"
	"slices"

	"github.com/tracecluster/tracecluster/overlay"
	"github.com/tracecluster/tracecluster/overlay/internal/routing/ring"
)

// A Table is what a node knows of one cluster.
type Table struct {
	all     *protocol
	ring    *ring.Ring
	cluster overlay.Cluster
	inner   *Table // of the next cluster within, or nil

	views    [len(sides)]view
	compared [len(sides)]overlay.Peer // the neighbours last asked for theirs
	arrival  arrival

	// links lead into the cells that have no node of the inner cluster.
	links map[cell][]overlay.Link
	turn  int // of fixLinks
}

// A cell is the IDs with a certain prefix.
type cell struct {
	First, Last overlay.ID
}

func (c cell) holds(peer overlay.Peer) bool { return c.First <= peer.ID && peer.ID <= c.Last }

// Self returns the node whose table this is.
func (t *Table) Self() overlay.Peer { return t.all.node.Self() }

// Shared counts the digits with which two IDs both start.
func (t *Table) Shared(a, b overlay.ID) int {
	return bits.LeadingZeros64(uint64(a^b)) / t.all.DigitBits
}

func (t *Table) cellOf(id overlay.ID) cell {
	rest := ^overlay.ID(0) >> ((t.Shared(id, t.Self().ID) + 1) * t.all.DigitBits)
	return cell{id &^ rest, id | rest}
}

// cells yields those that have a node of the cluster in them.
func (t *Table) cells(yield func(cell) bool) {
	for _, v := range t.views {
		for _, c := range v.Cells {
			if !yield(c) {
				return
			}
		}
	}
}

func (t *Table) occupied(c cell) bool {
	return slices.Contains(t.views[below].Cells, c) || slices.Contains(t.views[above].Cells, c)
}

// Entry returns the links into the cell of a key. They are those of the innermost
// cluster that has any, so a look-up stays there for as long as it can.
func (t *Table) Entry(key overlay.ID) (peers []overlay.Peer) {
	if t.inner != nil {
		if peers = t.inner.Entry(key); len(peers) > 0 {
			return peers
		}
	}
	for _, link := range t.links[t.cellOf(key)] {
		peers = append(peers, link.Peer)
	}
	return peers
}

// Known returns the links and neighbours in the cluster and those within it, but
// for any that have just failed.
func (t *Table) Known() (peers []overlay.Peer) {
	for within := t; within != nil; within = within.inner {
		peers = slices.Concat(peers, within.views[below].Next, within.views[above].Next)
		for c := range within.cells {
			for _, link := range within.links[c] {
				peers = append(peers, link.Peer)
			}
		}
	}
	return slices.DeleteFunc(peers, t.all.isSilent)
}

func (p *protocol) isSilent(peer overlay.Peer) bool { return slices.Contains(p.silent, peer) }

func (t *Table) leaves(s side) []overlay.Peer {
	next := t.views[s].Next
	return next[:min(len(next), t.all.Leaves)]
}

// LeafSet returns the leaves on both sides, and whether a key lies within their range.
func (t *Table) LeafSet(key overlay.ID) (leaves []overlay.Peer, covered bool) {
	self, lower, higher := t.Self().ID, t.leaves(below), t.leaves(above)
	covered = len(lower) == 0 || len(higher) == 0 ||
		self-key <= self-lower[len(lower)-1].ID || key-self <= higher[len(higher)-1].ID-self
	return slices.Concat(lower, higher), covered
}

// Closest returns the one of some peers that is nearest to a key. If there is
// none, or that one has just failed, it returns nobody: the next in line does not
// own the key until the rings say so.
func (t *Table) Closest(key overlay.ID, peers []overlay.Peer) overlay.Peer {
	if len(peers) > 0 {
		if closest := slices.MinFunc(peers, t.all.byDistance(key)); !t.all.isSilent(closest) {
			return closest
		}
	}
	return overlay.Peer{}
}

// Descend is a Route for a Distance in which each digit outweighs all that follow.
// The owner is then in the cell that is nearest to the key, unless the node itself
// is nearer than any.
func (t *Table) Descend(key overlay.ID) overlay.Peer {
	self := t.Self()
	goal, least := self.ID, t.all.Distance(key, self.ID)
	for c := range t.cells {
		if d := t.all.Distance(key, c.First); d < least {
			goal, least = c.First, d
		}
	}
	if goal == self.ID {
		return self
	}
	if next := t.Closest(key, t.Entry(goal)); !next.IsZero() {
		return next
	}
	return t.towards(t.cellOf(goal))
}

// towards returns the known node that is farthest on the way to a cell, or in it.
func (t *Table) towards(c cell) (best overlay.Peer) {
	s, reached, end := above, t.Self().ID, c.Last
	if c.Last < reached {
		s, end = below, c.First
	}
	for _, peer := range t.Known() {
		if s.beyond(peer.ID, reached) && !s.beyond(peer.ID, end) {
			best, reached = peer, peer.ID
		}
	}
	return best
}
