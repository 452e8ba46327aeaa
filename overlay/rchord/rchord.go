// Package rchord is Randomized Chord: a finger may be any node from 2^i to
// 2^(i+1) away, and not just the first.
package rchord

import (
	"github.com/tracecluster/tracecluster/overlay"
	"github.com/tracecluster/tracecluster/overlay/internal/routing/clustercode"
	"github.com/tracecluster/tracecluster/overlay/internal/routing/cyclone"
	"github.com/tracecluster/tracecluster/overlay/internal/routing/ring"
)

var dht = cyclone.DHT{Name: "rchord", Place: clustercode.Suffix, New: newProtocol}

// Design returns flat Randomized Chord.
func Design() overlay.Design { return dht.Flat() }

// Cyclone returns Randomized Chord with a ring for each cluster. The suffix of
// an ID names its clusters.
func Cyclone() overlay.Design { return dht.Clustered() }

func newProtocol(n *overlay.Node, tiers []overlay.Tier) overlay.Protocol {
	// A node draws once for each slot, so that its links last.
	var draws [ring.Slots]overlay.ID
	for slot := range draws {
		draws[slot] = overlay.ID(n.Rand().Uint64())
	}
	return ring.New(n, tiers, func(r *ring.Ring, slot int, link func(overlay.Peer)) {
		anyWithin(r, r.ShortOfInner(ring.Octave(slot)), draws[slot], link)
	})
}

// anyWithin finds the first node after a point of a span, going round to the
// span's start if there is none up to its end.
func anyWithin(r *ring.Ring, span ring.Span, draw overlay.ID, link func(overlay.Peer)) {
	if span.First > span.Last {
		link(overlay.Peer{})
		return
	}
	aim := span.First + draw%(span.Last-span.First+1)
	r.First(ring.Span{First: aim, Last: span.Last}, func(peer overlay.Peer) {
		if peer.IsZero() {
			r.First(span, link)
		} else {
			link(peer)
		}
	})
}
