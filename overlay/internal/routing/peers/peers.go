// Package peers has what several protocols do alike with their neighbours.
package peers

import (
	"slices"

	"github.com/tracecluster/tracecluster/overlay"
)

// maxLost is how many lost neighbours a node keeps. More make it likelier that
// one is beyond a partition, but each is tried less often.
const maxLost = 8

// Lost holds the addresses of the last neighbours that fell silent: if they are
// beyond a partition, they are the way back.
type Lost []overlay.Peer

// Add remembers a peer, in place of the oldest if need be.
func (l *Lost) Add(peer overlay.Peer) {
	if addr := (overlay.Peer{Addr: peer.Addr}); !slices.Contains(*l, addr) {
		*l = append((*l)[max(0, len(*l)+1-maxLost):], addr)
	}
}

// Clusters returns the cluster of each tier.
func Clusters(tiers []overlay.Tier) []overlay.Cluster {
	clusters := make([]overlay.Cluster, len(tiers))
	for i, tier := range tiers {
		clusters[i] = tier.Cluster
	}
	return clusters
}

// SharedTiers counts the clusters that two nodes have in common, from the top down.
func SharedTiers(a, b []overlay.Cluster) (shared int) {
	for shared < min(len(a), len(b)) && a[shared] == b[shared] {
		shared++
	}
	return shared
}
