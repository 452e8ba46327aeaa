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
		r.AnyWithin(r.ShortOfInner(ring.Octave(slot)), draws[slot], link)
	})
}
