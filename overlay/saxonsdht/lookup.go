package saxonsdht

import (
	"slices"

	"github.com/tracecluster/tracecluster/overlay"
)

// A circle is a set of landmarks, in the order of their IDs.
type circle []overlay.ID

// owner returns the first landmark of a circle at or after the point that a key has
// at some level, or zero if there is none. It passes over those that have failed, as
// the circle's author will when it hears of them.
func (t *table) owner(c circle, key overlay.ID, level int) overlay.ID {
	first, _ := slices.BinarySearch(c, point(key, level))
	for i := range c {
		if landmark := c[(first+i)%len(c)]; !t.hasFailed(landmark) {
			return landmark
		}
	}
	return 0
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
	if q.In != overlay.Root || len(q.Path) > 0 && visits(q.Path, q.Path.Owner()) > maxVisits {
		return overlay.Peer{}
	}
	level := q.Stage - 1
	e := d.table.find(q.Via, level)
	if level < 0 || e == nil {
		level = d.topLevel
		e = d.table.find(d.table.owner(d.top, q.Key, level), level)
	}
	for ; e != nil && level > 0; level-- {
		child := d.table.find(d.table.owner(e.Advertisement.Children[level-1], q.Key, level-1), level-1)
		if child == nil {
			break
		}
		e = child
	}

	var passed overlay.Path
	switch {
	case e == nil:
		return overlay.Peer{}
	case e.id == q.Via:
		passed = q.Path
	}
	q.Stage, q.Via = level+1, e.id
	if e.id == d.table.self && level == 0 && d.placed {
		return d.node.Self()
	}
	return e.nextHop(passed)
}

// maxVisits is how often a query may be at one node. It may well pass twice,
// towards one owner and then towards the next.
const maxVisits = 3

func visits(path overlay.Path, peer overlay.Peer) (n int) {
	for _, passed := range path {
		if passed.ID == peer.ID {
			n++
		}
	}
	return n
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
