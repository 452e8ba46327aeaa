// Package pastry is the DHT of Rowstron and Druschel (2001). A key belongs to the
// node that is numerically closest to it, round the circle. A look-up matches one
// more hexadecimal digit of the key with each hop, over links chosen by RTT, until
// it is within a leaf set: the closest nodes on either side of a node.
package pastry

import (
	"slices"

	"github.com/tracecluster/tracecluster/overlay"
	"github.com/tracecluster/tracecluster/overlay/internal/routing/clustercode"
	"github.com/tracecluster/tracecluster/overlay/internal/routing/cyclone"
	"github.com/tracecluster/tracecluster/overlay/internal/routing/trie"
)

var dht = cyclone.DHT{
	Name:  "pastry",
	Place: clustercode.Suffix,
	New: trie.Geometry{
		DigitBits: 4, Leaves: 4, Distance: numeric, Measure: true, Keep: trie.Nearest, Route: route,
	}.New,
}

// Design returns flat Pastry.
func Design() overlay.Design { return dht.Flat() }

// Cyclone returns Pastry with a leaf set and a prefix table for each cluster.
// The suffix of an ID names its clusters.
func Cyclone() overlay.Design { return dht.Clustered() }

// numeric is twice the shorter way round. One is taken off for an ID below the
// key, which settles ties.
func numeric(key, id overlay.ID) overlay.ID {
	if above := id - key; above < 1<<63 {
		return 2 * above
	}
	return 2*(key-id) - 1
}

func route(t *trie.Table, key overlay.ID) overlay.Peer {
	self := t.Self()
	leaves, covered := t.LeafSet(key)
	if covered {
		return t.Closest(key, append(leaves, self))
	}
	if next := t.Closest(key, t.Entry(key)); !next.IsZero() {
		return next
	}
	// With no entry, any closer node will do that matches as many digits.
	return t.Closest(key, slices.DeleteFunc(t.Known(), func(p overlay.Peer) bool {
		return t.Shared(key, p.ID) < t.Shared(key, self.ID) || numeric(key, p.ID) > numeric(key, self.ID)
	}))
}
