package rtt

import (
	"slices"

	"github.com/tracecluster/tracecluster/clustering/internal/evidence"
	"github.com/tracecluster/tracecluster/clustering/internal/index"
	"github.com/tracecluster/tracecluster/internal/compute/minheap"
	"github.com/tracecluster/tracecluster/internal/compute/parallel"
)

// A siteIndex is an estimator that can be searched. Its sites list their hosts by rising
// access RTT, and it knows only the waypoints that two sites share.
type siteIndex struct {
	*Estimator
	// around lists, for each waypoint, the sites that see it by rising RTT.
	around [][]Entry
}

func (x *Estimator) indexed() searchable {
	users := Users(x.Vectors, x.Waypoints())
	lean := &Estimator{Layout: Layout{SiteOf: x.SiteOf, Access: x.Access}, Vectors: make([]Vector, len(x.Sites)), Embedding: x.Embedding}
	renumbered := make([]int32, len(users))
	for waypoint := range int32(len(users)) {
		switch {
		case waypoint >= x.FirstSite:
			renumbered[waypoint] = lean.FirstSite + waypoint - x.FirstSite
		case users[waypoint] > 1:
			renumbered[waypoint], lean.FirstSite = lean.FirstSite, lean.FirstSite+1
		default:
			renumbered[waypoint] = index.None
		}
	}
	parallel.For(len(x.Sites), func(i int) {
		lean.Vectors[i] = make(Vector, 0, len(x.Vectors[i]))
		for _, e := range x.Vectors[i] {
			if waypoint := renumbered[e.To]; waypoint != index.None {
				lean.Vectors[i] = append(lean.Vectors[i], Entry{waypoint, e.RTT})
			}
		}
	})
	return newSiteIndex(lean)
}

// newSiteIndex indexes an estimator that has all but its sites.
func newSiteIndex(from *Estimator) *siteIndex {
	from.Sites = make([]Site, len(from.Vectors))
	for h, i := range from.SiteOf {
		from.Sites[i].Hosts = append(from.Sites[i].Hosts, evidence.HostID(h))
	}
	parallel.For(len(from.Sites), func(i int) { from.Sites[i].Hosts = from.ByAccess(int32(i)) })

	x := &siteIndex{Estimator: from, around: make([][]Entry, from.Waypoints())}
	for waypoint, n := range Users(from.Vectors, from.Waypoints()) {
		x.around[waypoint] = make([]Entry, 0, n)
	}
	for i, own := range from.Vectors {
		for _, e := range own {
			x.around[e.To] = append(x.around[e.To], Entry{int32(i), e.RTT})
		}
	}
	parallel.For(len(x.around), func(waypoint int) { slices.SortFunc(x.around[waypoint], ByRTT) })
	return x
}

func (x *siteIndex) isLinked(a evidence.HostID) bool {
	own := x.SiteOf[a]
	return len(x.Sites[own].Hosts) > 1 ||
		slices.ContainsFunc(x.Vectors[own], func(e Entry) bool { return len(x.around[e.To]) > 1 })
}

// search visits sites by the shortest way through a waypoint. No estimate is less
// than the share [Likely] of that way, so it can stop at the limit.
func (x *siteIndex) search(a evidence.HostID, limit *evidence.Millis, offer func(evidence.HostID, evidence.Millis)) {
	own := x.SiteOf[a]
	visited := make([]bool, len(x.Sites))
	visit := func(other int32) {
		visited[other] = true
		toGateway := x.Access[a] + x.Bounds(own, other).At(Likely)
		for _, b := range x.Sites[other].Hosts {
			if toGateway+x.Access[b] > *limit {
				break
			}
			offer(b, toGateway+x.Access[b])
		}
	}
	visit(own)
	if x.Embedding != nil { // which follows no waypoint
		for other := range int32(len(x.Sites)) {
			if other != own {
				visit(other)
			}
		}
		return
	}

	// A cursor is a waypoint, and the sites around it that are still to be seen.
	type cursor struct {
		ms   evidence.Millis
		rest []Entry
	}
	var cursors minheap.Heap[float64, cursor]
	follow := func(c cursor) {
		for len(c.rest) > 0 && visited[c.rest[0].To] {
			c.rest = c.rest[1:]
		}
		if len(c.rest) > 0 {
			cursors.Push(float64(c.ms+c.rest[0].RTT), c)
		}
	}
	for _, e := range x.Vectors[own] {
		follow(cursor{e.RTT, x.around[e.To]})
	}
	for cursors.Len() > 0 {
		through, c := cursors.Pop()
		if x.Access[a]+Likely*evidence.Millis(through) > *limit+microsecond {
			return
		}
		if !visited[c.rest[0].To] {
			visit(c.rest[0].To)
		}
		follow(c)
	}
}
