// Package tapestry is the DHT of Zhao and others (2004). A look-up matches one
// more hexadecimal digit of the key with each hop, over links chosen by RTT.
// Where no node has the wanted digit, the next higher one that some node has
// stands in for it; this surrogate routing ends at the same node from anywhere.
package tapestry

import (
	"github.com/tracecluster/tracecluster/overlay"
	"github.com/tracecluster/tracecluster/overlay/internal/routing/clustercode"
	"github.com/tracecluster/tracecluster/overlay/internal/routing/cyclone"
	"github.com/tracecluster/tracecluster/overlay/internal/routing/trie"
)

var dht = cyclone.DHT{
	Name:  "tapestry",
	Place: clustercode.Suffix,
	New: trie.Geometry{
		DigitBits: digitBits, Distance: surrogate, Measure: true, Keep: trie.Nearest, Route: (*trie.Table).Descend,
	}.New,
}

// Design returns flat Tapestry.
func Design() overlay.Design { return dht.Flat() }

// Cyclone returns Tapestry with a mesh for each cluster. The suffix of an ID
// names its clusters.
func Cyclone() overlay.Design { return dht.Clustered() }

const digitBits = 4

// surrogate counts, digit by digit, how far it is up and round from a key to an ID.
func surrogate(key, id overlay.ID) (distance overlay.ID) {
	for digit := overlay.ID(1<<digitBits - 1); digit != 0; digit <<= digitBits {
		distance |= (id&digit - key&digit) & digit
	}
	return distance
}
