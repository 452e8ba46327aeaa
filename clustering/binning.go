package clustering

import (
	"cmp"
	"context"
	"slices"

	"github.com/tracecluster/tracecluster/internal/compute/minheap"
)

// binning is landmark ordering (Ratnasamy and colleagues, 2002). Whole orderings
// give no say over the number of bins, so it splits the largest bin by the next
// landmark in its hosts' orderings until there are enough.
func (s *survey) binning(ctx context.Context) (outcome, error) {
	e, landmarks, err := s.measureLandmarks(ctx, gnpLandmarks)
	if err != nil {
		return outcome{}, err
	}
	root := newGroup(nil)
	orderings := make([][]int32, len(s.hosts))
	for h := range hostID(len(s.hosts)) {
		if rtts, known := e.rttsTo(h, landmarks); known > 0 {
			order := upTo(len(landmarks))
			slices.SortStableFunc(order, func(a, b int32) int { return cmp.Compare(rtts[a], rtts[b]) })
			orderings[h] = order[len(order)-known:] // NaN sorts first
			root.hosts = append(root.hosts, h)
		}
	}

	var open minheap.Heap[*group]
	open.Push(0, root)
	for room := s.wantedClusters(len(root.hosts)) - 1; room > 0 && open.Len() > 0; {
		_, bin := open.Pop()
		if parts := splitBin(bin.hosts, orderings, room+1); len(parts) > 1 {
			bin.hosts, bin.children = nil, parts
			room -= len(parts) - 1
			for _, part := range parts {
				open.Push(-float64(len(part.hosts)), part)
			}
		}
	}
	return outcome{root: root, lack: lacksLandmarks, model: s.lazyChart()}, nil
}

// splitBin divides hosts at the first place where their orderings differ. If
// there is no room for every part, the smallest stay together.
func splitBin(hosts []hostID, orderings [][]int32, room int) []*group {
	var parts []*group
	labels := make([]int, len(hosts))
	for place := 0; place < gnpLandmarks && len(parts) < 2; place++ {
		for i, h := range hosts {
			if labels[i] = none; place < len(orderings[h]) {
				labels[i] = int(orderings[h][place])
			}
		}
		parts = flatGroup(hosts, labels).children
	}
	slices.SortStableFunc(parts, func(a, b *group) int { return cmp.Compare(len(b.hosts), len(a.hosts)) })
	for ; len(parts) > room; parts = parts[:len(parts)-1] {
		parts[room-1].hosts = append(parts[room-1].hosts, parts[len(parts)-1].hosts...)
	}
	return parts
}
