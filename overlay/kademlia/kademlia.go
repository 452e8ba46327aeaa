// Package kademlia is the DHT of Maymounkov and Mazières (2002). A key belongs
// to the node nearest to it by XOR. A node has a bucket of links for each range
// of distances from 2^i to 2^(i+1), and passes a look-up to the nearest link.
package kademlia

import (
	"github.com/tracecluster/tracecluster/overlay"
	"github.com/tracecluster/tracecluster/overlay/internal/routing/clustercode"
	"github.com/tracecluster/tracecluster/overlay/internal/routing/cyclone"
	"github.com/tracecluster/tracecluster/overlay/internal/routing/trie"
)

var dht = cyclone.DHT{
	Name:  "kademlia",
	Place: clustercode.Prefix,
	New:   trie.Geometry{DigitBits: 1, Distance: trie.XOR, Keep: oldest, Route: (*trie.Table).Descend}.New,
}

// Design returns flat Kademlia.
func Design() overlay.Design { return dht.Flat() }

// Cyclone returns Kademlia with a subtree for each cluster. The prefix of an ID
// names its clusters.
func Cyclone() overlay.Design { return dht.Clustered() }

// bucketSize is the paper's k.
const bucketSize = 3

// oldest never gives up a live link for a new one: the longer a node has been
// up, the likelier it is to stay.
func oldest(bucket []overlay.Link, found overlay.Link) []overlay.Link {
	if len(bucket) == bucketSize {
		return bucket
	}
	return append(bucket, found)
}
