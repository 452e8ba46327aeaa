package baseline

import (
	"cmp"
	"context"
	"slices"

	"github.com/tracecluster/tracecluster/clustering/internal/evidence"
	"github.com/tracecluster/tracecluster/clustering/internal/index"
	"github.com/tracecluster/tracecluster/clustering/internal/plan"
	"github.com/tracecluster/tracecluster/clustering/internal/tree"
	"github.com/tracecluster/tracecluster/internal/compute/minheap"
)

// Binning is landmark ordering (Ratnasamy and colleagues, 2002). Whole orderings
// give no say over the number of bins, so it splits the largest bin by the next
// landmark in its hosts' orderings until there are enough.
func Binning(ctx context.Context, s *plan.Session, clusters int) (*tree.Node, error) {
	m, landmarks, err := measureLandmarks(ctx, s, gnpLandmarks)
	if err != nil {
		return nil, err
	}
	root := tree.New(nil)
	orderings := make([][]int32, len(s.Fleet.Hosts))
	for _, h := range s.Fleet.All() {
		if rtts, known := rttsTo(m, h, landmarks); known > 0 {
			order := index.UpTo(len(landmarks))
			slices.SortStableFunc(order, func(a, b int32) int { return cmp.Compare(rtts[a], rtts[b]) })
			orderings[h] = order[len(order)-known:] // NaN sorts first
			root.Hosts = append(root.Hosts, h)
		}
	}

	var open minheap.Heap[float64, *tree.Node]
	open.Push(0, root)
	for room := clustersOr(clusters, len(root.Hosts)) - 1; room > 0 && open.Len() > 0; {
		_, bin := open.Pop()
		if parts := splitBin(bin.Hosts, orderings, room+1); len(parts) > 1 {
			bin.Hosts, bin.Children = nil, parts
			room -= len(parts) - 1
			for _, part := range parts {
				open.Push(-float64(len(part.Hosts)), part)
			}
		}
	}
	return root, nil
}

// splitBin divides hosts at the first place where their orderings differ. If
// there is no room for every part, the smallest stay together.
func splitBin(hosts []evidence.HostID, orderings [][]int32, room int) (parts []*tree.Node) {
	labels := make([]int, len(hosts))
	for place := 0; place < gnpLandmarks && len(parts) < 2; place++ {
		for i, h := range hosts {
			if labels[i] = index.None; place < len(orderings[h]) {
				labels[i] = int(orderings[h][place])
			}
		}
		parts = tree.Flat(hosts, labels).Children
	}
	slices.SortStableFunc(parts, tree.ByMostHosts)
	for ; len(parts) > room; parts = parts[:len(parts)-1] {
		parts[room-1].Hosts = append(parts[room-1].Hosts, parts[len(parts)-1].Hosts...)
	}
	return parts
}
