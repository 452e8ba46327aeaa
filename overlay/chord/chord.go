// Package chord is the Chord ring of Stoica and others (2001), with three ways
// to choose a finger among the nodes from 2^i to 2^(i+1) away.
package chord

import (
	"github.com/tracecluster/tracecluster/overlay"
	"github.com/tracecluster/tracecluster/overlay/internal/routing/ring"
)

// Design returns plain Chord, which takes the first of those nodes.
func Design() overlay.Design {
	return overlay.Design{Name: "chord", New: func(n *overlay.Node) overlay.Protocol {
		return ring.New(n, n.Tiers()[:1], first)
	}}
}

func first(r *ring.Ring, slot int, link func(overlay.Peer)) {
	r.First(ring.Octave(slot), link)
}

// PNS returns Chord with proximity neighbour selection: a node pings the first
// nine of those nodes, and takes the nearest.
func PNS() overlay.Design {
	return overlay.Design{Name: "chord-pns", New: func(n *overlay.Node) overlay.Protocol {
		return ring.New(n, n.Tiers()[:1], nearest)
	}}
}

func nearest(r *ring.Ring, slot int, link func(overlay.Peer)) {
	r.Candidates(ring.Octave(slot), func(candidates []overlay.Peer) {
		if len(candidates) == 0 {
			link(overlay.Peer{})
		}
		var best overlay.Link
		open := len(candidates)
		for _, candidate := range candidates {
			measure(r.Node(), candidate, func(l overlay.Link, err error) {
				if err == nil && (best.Peer.IsZero() || l.RTT < best.RTT) {
					best = l
				}
				if open--; open == 0 {
					link(best.Peer)
				}
			})
		}
	})
}

// measure pings twice, since the first ping may have to open a connection.
func measure(n *overlay.Node, peer overlay.Peer, done func(overlay.Link, error)) {
	n.Ping(peer, func(l overlay.Link, err error) {
		if err != nil {
			done(l, err)
			return
		}
		n.Ping(peer, done)
	})
}

// CPNS returns Chord with neighbour selection by cluster: a node takes a random
// one of those nodes from its own leaf cluster or, if there is none, from all.
// It measures nothing. The members of a leaf find each other on a ring of their own.
func CPNS() overlay.Design {
	return overlay.Design{Name: "chord-cpns", Shape: overlay.Guided, New: func(n *overlay.Node) overlay.Protocol {
		tiers := n.Tiers()
		if len(tiers) > 2 {
			tiers = []overlay.Tier{tiers[0], tiers[len(tiers)-1]}
		}
		return ring.New(n, tiers, fellow)
	}}
}

func fellow(r *ring.Ring, slot int, link func(overlay.Peer)) {
	if leaf := r.Inner(); leaf != nil && !leaf.Finger(slot).IsZero() {
		link(overlay.Peer{})
		return
	}
	span := ring.Octave(slot)
	r.AnyWithin(span, overlay.ID(r.Node().Rand().Uint64N(uint64(span.First))), link)
}
