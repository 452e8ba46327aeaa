package trie

import (
	"slices"

	"github.com/tracecluster/tracecluster/overlay"
	"github.com/tracecluster/tracecluster/overlay/internal/routing/ring"
)

// wants reports whether a cell needs links at this tier. This is Cyclone's rule:
// it does not if the cluster within has a node there.
func (t *Table) wants(c cell) bool {
	return t.ready() && t.occupied(c) && (t.inner == nil || !t.inner.occupied(c))
}

// fixLinks explores each cell that lacks a link, and one of the others in turn.
func (t *Table) fixLinks() {
	var linked []cell
	for c := range t.cells {
		switch {
		case !t.wants(c):
			delete(t.links, c)
		case len(t.links[c]) == 0:
			t.explore(c)
		default:
			linked = append(linked, c)
		}
	}
	if len(linked) > 0 {
		t.turn = (t.turn + 1) % len(linked)
		t.explore(linked[t.turn])
	}
}

// explore looks up a random key of a cell, and offers the last node of that cell
// on the path as a link. The look-up also tries a link that the cell has.
func (t *Table) explore(c cell) {
	if !t.wants(c) {
		return
	}
	key := c.First | overlay.ID(t.all.node.Rand().Uint64())&(c.Last-c.First)
	t.all.node.Lookup(t.cluster, key, func(path overlay.Path, _ error) {
		for _, peer := range slices.Backward(path) {
			if c.holds(peer) {
				t.consider(c, peer)
				return
			}
		}
	})
}

func (t *Table) consider(c cell, peer overlay.Peer) {
	switch n := t.all.node; {
	case t.linked(c, peer):
	case t.all.Measure:
		// The first ping may have to open a connection.
		n.Ping(peer, func(overlay.Link, error) {
			n.Ping(peer, func(link overlay.Link, err error) {
				if err == nil {
					t.offer(c, link)
				}
			})
		})
	default:
		t.offer(c, overlay.Link{Peer: peer})
	}
}

// offer applies the linking rule, and explores on while that takes more links.
func (t *Table) offer(c cell, found overlay.Link) {
	if !t.wants(c) || t.linked(c, found.Peer) {
		return
	}
	had := len(t.links[c])
	t.links[c] = t.all.Keep(t.links[c], found)
	if len(t.links[c]) > had {
		t.explore(c)
	}
}

func (t *Table) linked(c cell, peer overlay.Peer) bool {
	return slices.ContainsFunc(t.links[c], func(l overlay.Link) bool { return l.Peer == peer })
}

func (t *Table) unlink(peer overlay.Peer) {
	if c := t.cellOf(peer.ID); t.linked(c, peer) {
		t.links[c] = slices.DeleteFunc(t.links[c], func(l overlay.Link) bool { return l.Peer == peer })
	}
}

// linkWithin returns a link at one of some clockwise distances.
func (t *Table) linkWithin(span ring.Span) (overlay.Peer, bool) {
	self := t.Self().ID
	for c := range t.cells {
		if c.Last-self < span.First || c.First-self > span.Last {
			continue
		}
		for _, link := range t.links[c] {
			if t.ring.Holds(span, link.Peer) {
				return link.Peer, true
			}
		}
	}
	return overlay.Peer{}, false
}
