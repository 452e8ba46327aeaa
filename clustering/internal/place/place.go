// Package place adds newcomers to a tree without clustering anyone again. Each
// walks down the tree by a few probes of its own.
package place

import (
	"context"

	"github.com/tracecluster/tracecluster/clustering/internal/evidence"
	"github.com/tracecluster/tracecluster/clustering/internal/plan"
	"github.com/tracecluster/tracecluster/clustering/internal/tree"
)

// These trade a newcomer's time and probes against its finding the nearest cluster
// (BenchmarkPlaceQuality). TestAWalkKeepsToItsBudget holds the first three.
const (
	rounds = 4
	traces = 2 // in the first round
	pings  = 6 // in each round
	// maxContacts is the number of a cluster's hosts that a newcomer tries to reach.
	maxContacts = 8
	// maxHints is the number of clusters that are tried for the routers on its paths.
	maxHints = 4
)

// stretch leads from the mean RTT in a cluster to about the longest. More places far
// hosts wrongly, and less leaves near ones waiting (TestANewcomerJoinsOnlyAClusterThatIsNear).
const stretch = 2

// A Placement is where a newcomer belongs. Leaf is nil if it is near no cluster.
type Placement struct {
	Host evidence.HostID
	Leaf *tree.Node
}

// Newcomers places each host that is not in a sorted tree, which may be nil, in a
// leaf that is no farther than maxRTT.
func Newcomers(ctx context.Context, s *plan.Session, root *tree.Node, maxRTT evidence.Millis) ([]Placement, error) {
	x := newTreeIndex(s, root)
	if leaves := root.Leaves(); len(leaves) > 0 && leaves[0].Level != nil && leaves[0].Level.ByStructure > 0 {
		return x.intoRacks(ctx, s, leaves[0].Level.Length)
	}
	var walks []*walk
	for _, h := range s.Fleet.All() {
		if x.leafOf[h] == nil {
			walks = append(walks, &walk{treeIndex: x, host: h})
		}
	}
	for round := 0; round < rounds && root != nil; round++ {
		var requests []plan.Request
		for _, w := range walks {
			requests = append(requests, w.next(round)...)
		}
		if err := s.Ask(ctx, requests); err != nil {
			return nil, err
		}
	}
	placements := make([]Placement, len(walks))
	for i, w := range walks {
		placements[i] = Placement{w.host, w.end(s.Waiting[w.host], maxRTT)}
	}
	return placements, nil
}
