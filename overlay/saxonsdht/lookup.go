package saxonsdht

import (
	"slices"

	"github.com/tracecluster/tracecluster/overlay"
)

// A circle is a set of landmarks, in the order of their IDs.
type circle []overlay.ID

// owner returns the first landmark at or after the point that a key has at some
// level, or zero if the circle is empty.
func (c circle) owner(key overlay.ID, level int) overlay.ID {
	if len(c) == 0 {
		return 0
	}
	i, _ := slices.BinarySearch(c, point(key, level))
	return c[i%len(c)]
}

// point is the hash for a level. Keys that are close at one level, and so reach
// the same landmark, are spread over the whole circle at the next. The keys are
// hashes already, so the finaliser of SplitMix64 does for the paper's MD5.
func point(key overlay.ID, level int) overlay.ID {
	x := key + overlay.ID(level+1)*0x9e3779b97f4a7c15
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return x ^ x>>31
}

// NextHop implements [overlay.Protocol] by figure 5 of the paper. The query's
// Via is the owner at the lowest level found so far, and Stage is one more than
// that level. Unlike the paper's, the query goes on until it reaches the owner.
func (d *DHT) NextHop(q *overlay.Query) overlay.Peer {
	if q.In != overlay.Root || goesInCircles(q.Path) {
		return overlay.Peer{}
	}
	level := q.Stage - 1
	e := d.table.find(q.Via, level)
	if level < 0 || e == nil {
		level = d.topLevel
		e = d.table.find(d.top.owner(q.Key, level), level)
	}
	for ; e != nil && level > 0; level-- {
		child := d.table.find(e.Advertisement.Children[level-1].owner(q.Key, level-1), level-1)
		if child == nil {
			break
		}
		e = child
	}

	var previous overlay.Peer
	switch {
	case e == nil:
		return overlay.Peer{}
	case e.id == q.Via && len(q.Path) > 1:
		previous = q.Path[len(q.Path)-2]
	}
	q.Stage, q.Via = level+1, e.id
	if e.id == d.table.self && level == 0 && d.placed {
		return d.node.Self()
	}
	return e.nextHop(previous)
}

// goesInCircles reports whether a query has been at its present node too often.
// It may well pass twice, towards one owner and then towards the next. It comes
// back more often while the routes to a dead landmark are dying out.
func goesInCircles(path overlay.Path) bool {
	const mostVisits = 3
	visits := 0
	for _, peer := range path {
		if peer.ID == path.Owner().ID {
			visits++
		}
	}
	return visits > mostVisits
}

// Heirs implements [overlay.Protocol]. They are the nodes within two hops,
// clockwise from this one. The first is the next owner if it has the same parent.
func (d *DHT) Heirs(in overlay.Cluster, _ overlay.ID) []overlay.Peer {
	const enough = 8
	if in != overlay.Root {
		return nil
	}
	if d.replicas == nil {
		entries := d.table.entries
		self, _ := d.table.search(d.table.self)
		for i := 1; i < len(entries) && len(d.replicas) < enough; i++ {
			if e := &entries[(self+i)%len(entries)]; e.Hops <= routingRadius(0) {
				d.replicas = append(d.replicas, e.Advertisement.Peer)
			}
		}
	}
	return d.replicas
}
