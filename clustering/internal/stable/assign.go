package stable

import (
	"slices"

	"github.com/tracecluster/tracecluster/clustering/internal/evidence"
	"github.com/tracecluster/tracecluster/clustering/internal/index"
	"github.com/tracecluster/tracecluster/clustering/internal/tree"
)

// assignPrevious makes a cluster of what is left of each previous leaf.
func (r *reconciler) assignPrevious() {
	proposedFor := tree.ClusterOf(r.leaves, len(r.fleet.Hosts))
	for _, leaf := range r.previous {
		var proposals index.Interner[*tree.Node]
		var hosts [][]evidence.HostID
		var pending []evidence.HostID // not placed this time, but more may be known soon
		for _, h := range leaf.Hosts {
			if proposedFor[h] != nil {
				i := proposals.Intern(proposedFor[h])
				if int(i) == len(hosts) {
					hosts = append(hosts, nil)
				}
				hosts[i] = append(hosts[i], h)
			} else if r.Waiting[h] {
				pending = append(pending, h)
			}
		}
		if len(hosts) > 0 {
			c := r.newCluster()
			for i, proposed := range proposals.Values {
				r.add(c, proposed, hosts[i])
			}
			r.add(c, c.core().proposed, pending)
		}
	}
}

// assignNewcomers puts each newcomer with most of the placed hosts that it is proposed
// with, unless others of them are clearly nearer. Always taking the nearest would
// let a small cluster eat its way into a large one.
func (r *reconciler) assignNewcomers() {
	var onlyNew []*tree.Node
	for _, leaf := range r.leaves {
		rivals := slices.Clone(r.partsOf[leaf])
		if len(rivals) == 0 {
			onlyNew = append(onlyNew, leaf)
			continue
		}
		placed, joining := make([][]evidence.HostID, len(rivals)), make([][]evidence.HostID, len(rivals))
		for i, p := range rivals {
			placed[i] = p.hosts
		}
		for _, h := range leaf.Hosts {
			if r.before[h] == nil {
				i := r.bestPart(h, placed)
				joining[i] = append(joining[i], h)
			}
		}
		for i, p := range rivals {
			r.add(p.cluster, leaf, joining[i])
		}
	}
	r.assignNewLeaves(onlyNew)
}

func (r *reconciler) bestPart(h evidence.HostID, placed [][]evidence.HostID) int {
	if newcomer := []evidence.HostID{h}; len(placed) > 1 {
		i := r.nearest(newcomer, placed)
		if i != index.None && r.isClearlyLess(r.between(newcomer, placed[i]), r.between(newcomer, placed[0])) {
			return i
		}
	}
	return 0
}

// assignNewLeaves deals with the proposed leaves that hold only newcomers. Each
// starts in the nearest cluster, unless it stands out from that. If the number of
// clusters is fixed, it must earn its own like any other part.
func (r *reconciler) assignNewLeaves(leaves []*tree.Node) {
	settled := slices.Clone(r.clusters)
	samples := make([][]evidence.HostID, len(settled))
	for i, c := range settled {
		samples[i] = c.core().hosts
	}
	for _, leaf := range leaves {
		hosts, nearest := r.fleet.Shuffle(slices.Clone(leaf.Hosts)), index.None
		if !leaf.Clear && (r.Granularity.MaxSize == 0 && r.Granularity.MaxRTT == 0 || r.wanted > 0) {
			nearest = r.nearest(hosts, samples)
		}
		if nearest == index.None || r.wanted == 0 && !r.liesIn(hosts, settled[nearest]) {
			r.add(r.newCluster(), leaf, hosts)
		} else {
			r.add(settled[nearest], leaf, hosts)
		}
	}
}
