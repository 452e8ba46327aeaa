package linkage

import (
	"slices"

	"github.com/tracecluster/tracecluster/clustering/internal/evidence"
	"github.com/tracecluster/tracecluster/clustering/internal/index"
	"github.com/tracecluster/tracecluster/internal/compute/minheap"
	"github.com/tracecluster/tracecluster/internal/compute/parallel"
)

// scoredHosts is the sample among which the fcr is estimated. Its cost is the square.
const scoredHosts = 2000

// splitFalse is the thesis's other way to stop: it splits the leaves with the most false
// fellows until the estimated fcr is no more than a target.
func (d *Dendrogram) splitFalse(leaves []int32, target float64) (split []int32) {
	sample := index.Head(d.fleet.Shuffled, scoredHosts)
	rows := make([][]evidence.Millis, len(d.fleet.Hosts)) // by host: its RTTs to the sample, rising
	parallel.For(len(sample), func(i int) {
		for _, other := range sample {
			if other != sample[i] {
				rows[sample[i]] = append(rows[sample[i]], d.estimator.Between(sample[i], other))
			}
		}
		slices.Sort(rows[sample[i]])
	})

	// The excess is the hosts' fcr beyond the target, in all.
	var open minheap.Heap[float64, int32]
	excess := map[int32]float64{}
	total := 0.0
	add := func(id int32) {
		hosts := slices.DeleteFunc(d.hostsOf(id), func(h evidence.HostID) bool { return rows[h] == nil })
		falseness := d.falseness(hosts, rows)
		if len(hosts) > 1 {
			excess[id] = falseness - target*float64(len(hosts))
		}
		if total += excess[id]; falseness == 0 {
			split = append(split, id)
		} else {
			open.Push(-excess[id], id)
		}
	}
	for _, id := range leaves {
		add(id)
	}
	for open.Len() > 0 {
		if _, id := open.Pop(); total <= 0 {
			split = append(split, id)
		} else {
			total -= excess[id]
			for _, part := range d.partsOf(id) {
				add(part)
			}
		}
	}
	return split
}

// falseness sums the shares of false fellows of a cluster's hosts.
func (d *Dendrogram) falseness(hosts []evidence.HostID, rows [][]evidence.Millis) (sum float64) {
	fellows := len(hosts) - 1
	for _, h := range hosts {
		for _, other := range hosts {
			if other != h && d.estimator.Between(h, other) > rows[h][fellows-1] {
				sum += 1 / float64(fellows)
			}
		}
	}
	return sum
}
