// Package trie is the machinery of the overlays that route by prefix. They differ
// only in their [Geometry].
//
// Seen from one node, the other IDs fall into cells: those that share some digits
// with its own, and then have a certain other digit. A cell is a bucket of
// Kademlia, the far side of a fork in P-Grid, and an entry in the table of Pastry
// or Tapestry. Who owns a key can depend on whether a far cell is empty, so a node
// must not guess that from its links, which fail. But every cell is a range of IDs.
// So the nodes keep in order on the rings of package ring, which also sees to joins
// and partitions, and neighbours tell each other which cells lie beyond them. Links
// into those cells only make the way short.
package trie

import (
	"cmp"
	"slices"

	"github.com/tracecluster/tracecluster/overlay"
	"github.com/tracecluster/tracecluster/overlay/internal/routing/ring"
)

// A Geometry is what sets one overlay apart from another.
type Geometry struct {
	// DigitBits is the width of a digit. It divides 64.
	DigitBits int
	// Leaves is how many neighbours on each side are links, if any.
	Leaves int
	// Distance is least for the owner of a key. No two IDs are equally far.
	Distance func(key, id overlay.ID) overlay.ID
	// Measure has a node pinged before it is offered to Keep.
	Measure bool
	// Keep is the linking rule: given the links into a cell and another node of
	// that cell, it returns the links to have from now on.
	Keep func(links []overlay.Link, found overlay.Link) []overlay.Link
	// Route is [overlay.Protocol.NextHop] within one cluster.
	Route func(t *Table, key overlay.ID) overlay.Peer
}

// XOR is the Distance of a binary trie.
func XOR(key, id overlay.ID) overlay.ID { return key ^ id }

// Nearest is a Keep for one link, with the lowest RTT seen.
func Nearest(links []overlay.Link, found overlay.Link) []overlay.Link {
	if len(links) > 0 && links[0].RTT <= found.RTT {
		return links
	}
	return []overlay.Link{found}
}

// A protocol has a table for each of a node's clusters.
type protocol struct {
	Geometry

	node   *overlay.Node
	rings  *ring.Rings
	tables []*Table // from the root down
	// silent holds the peers that failed in this period. Neighbours may go on
	// naming them for a while.
	silent []overlay.Peer
}

// New returns a protocol that runs in some of a node's tiers, the root first.
func (g Geometry) New(n *overlay.Node, tiers []overlay.Tier) overlay.Protocol {
	p := &protocol{Geometry: g, node: n}
	p.rings = ring.New(n, tiers, p.fingerFromLinks)
	for depth, r := range p.rings.Watch(p) {
		t := &Table{all: p, ring: r, cluster: tiers[depth].Cluster, links: make(map[cell][]overlay.Link)}
		if depth > 0 {
			p.tables[depth-1].inner = t
		}
		p.tables = append(p.tables, t)
	}
	compare.ServeLater(n, p.onCompare)
	announce.Handle(n, p.onAnnounce)
	announced.Handle(n, p.onAnnounced)
	return p
}

// in returns the table of a cluster, or nil if the node is not in it.
func (p *protocol) in(cluster overlay.Cluster) *Table {
	for _, t := range p.tables {
		if t.cluster == cluster {
			return t
		}
	}
	return nil
}

// Join implements [overlay.Protocol].
func (p *protocol) Join() {
	p.rings.Join()
	p.node.Every(p.node.Timing().Period, func() {
		p.silent = nil
		for _, t := range p.tables {
			t.compareViews(above)
			t.sendAnnouncement(below)
			t.sendAnnouncement(above)
			t.fixLinks()
		}
	})
}

// Ready implements [overlay.Protocol].
func (p *protocol) Ready() bool {
	return !slices.ContainsFunc(p.tables, func(t *Table) bool { return !t.arrival.over() })
}

// NextHop implements [overlay.Protocol].
func (p *protocol) NextHop(q *overlay.Query) overlay.Peer {
	if len(q.Path) > 1 && q.Key == q.Path[0].ID {
		// Only a ring sends a node's own ID elsewhere, and it wants the successor.
		return p.rings.NextHop(q)
	}
	if t := p.in(q.In); t != nil && t.ready() {
		if next := p.Route(t, q.Key); next != t.Self() || t.arrival.over() {
			return next
		}
	}
	return overlay.Peer{}
}

// Heirs implements [overlay.Protocol]: they are the neighbours on both sides,
// nearest to the key first.
func (p *protocol) Heirs(in overlay.Cluster, key overlay.ID) []overlay.Peer {
	t := p.in(in)
	if t == nil {
		return nil
	}
	neighbours := slices.Concat(t.views[below].Next, t.views[above].Next)
	slices.SortFunc(neighbours, p.byDistance(key))
	return slices.Compact(neighbours)
}

func (p *protocol) byDistance(key overlay.ID) func(a, b overlay.Peer) int {
	return func(a, b overlay.Peer) int { return cmp.Compare(p.Distance(key, a.ID), p.Distance(key, b.ID)) }
}

// Links implements [overlay.Protocol], in the order of their IDs.
func (p *protocol) Links() (links []overlay.Link) {
	for _, t := range p.tables {
		for c := range t.cells {
			links = append(links, t.links[c]...)
		}
	}
	for _, t := range p.tables {
		for _, leaf := range slices.Concat(t.leaves(below), t.leaves(above)) {
			links = append(links, overlay.Link{Peer: leaf})
		}
	}
	slices.SortStableFunc(links, func(a, b overlay.Link) int { return cmp.Compare(a.Peer.ID, b.Peer.ID) })
	return slices.CompactFunc(links, func(a, b overlay.Link) bool { return a.Peer == b.Peer })
}

// Forget implements [overlay.Protocol]. The rings pass it on to Dropped.
func (p *protocol) Forget(peer overlay.Peer) { p.rings.Forget(peer) }

// Leave implements [overlay.Protocol].
func (p *protocol) Leave() { p.rings.Leave() }

// Moved implements [ring.Watcher].
func (p *protocol) Moved() {
	for _, t := range p.tables {
		for _, s := range sides {
			if t.neighbour(s) != t.compared[s] {
				t.compareViews(s)
			}
		}
	}
}

// Dropped implements [ring.Watcher].
func (p *protocol) Dropped(peer overlay.Peer) {
	p.silent = append(p.silent, peer)
	for _, t := range p.tables {
		t.unlink(peer)
	}
	p.Moved()
}

// fingerFromLinks is a [ring.Rule] that gives the rings links that the node has anyway.
func (p *protocol) fingerFromLinks(r *ring.Ring, slot int, link func(overlay.Peer)) {
	span := ring.Octave(slot)
	if successors := r.Successors(); len(successors) > 0 && r.Distance(successors[0].ID) < span.First {
		t := p.tables[slices.IndexFunc(p.tables, func(t *Table) bool { return t.ring == r })]
		if finger, ok := t.linkWithin(span); ok {
			link(finger)
			return
		}
	}
	link(overlay.Peer{})
}
