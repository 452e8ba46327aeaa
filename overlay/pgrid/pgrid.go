// Package pgrid is Aberer's P-Grid (2001), a binary trie with a node at each
// leaf. For each fork on its path, a node refers to a random node on the other
// side, and a look-up crosses over at the first fork where the key does.
//
// A node's path is as much of its ID as sets it apart. The trie forks only where
// there are nodes on both sides, so a key's leaf is the one nearest to it by XOR.
package pgrid

import (
	"github.com/tracecluster/tracecluster/overlay"
	"github.com/tracecluster/tracecluster/overlay/internal/routing/clustercode"
	"github.com/tracecluster/tracecluster/overlay/internal/routing/cyclone"
	"github.com/tracecluster/tracecluster/overlay/internal/routing/trie"
)

var dht = cyclone.DHT{
	Name:  "pgrid",
	Place: clustercode.Prefix,
	New:   trie.Geometry{DigitBits: 1, Distance: trie.XOR, Keep: latest, Route: (*trie.Table).Descend}.New,
}

// Design returns flat P-Grid.
func Design() overlay.Design { return dht.Flat() }

// Cyclone returns P-Grid with a subtree for each cluster. The prefix of an ID
// names its clusters.
func Cyclone() overlay.Design { return dht.Clustered() }

// latest keeps the references random as the trie grows.
func latest(_ []overlay.Link, found overlay.Link) []overlay.Link { return []overlay.Link{found} }
