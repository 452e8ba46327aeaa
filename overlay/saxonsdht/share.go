package saxonsdht

import (
	"slices"

	"github.com/tracecluster/tracecluster/overlay"
)

// An arc is the part of a parent's circle that goes to one child: the points
// after one ID, up to the child's own. The top circle has no parent.
type arc struct {
	level                int
	parent, after, child overlay.ID
}

func (c circle) arc(level int, parent, child overlay.ID) (arc, bool) {
	i, ok := slices.BinarySearch(c, child)
	if !ok {
		return arc{}, false
	}
	return arc{level, parent, c[(i+len(c)-1)%len(c)], child}, true
}

// findShare works out from the table which keys come to this node, and warns the
// store if there may be new ones. Changes elsewhere do not hold up its reads.
func (d *DHT) findShare() {
	d.findTop()
	share := d.arcsFromTop()
	contested := len(d.top) > 1 || d.table.find(d.top[0], 0).Advertisement.Contested
	d.placed = d.placed || d.mesh.Ready() && !contested && (len(share) > 0 || !d.young())

	gained := slices.ContainsFunc(share, func(a arc) bool { return !slices.Contains(d.share, a) })
	if gained || contested || d.inDoubt {
		// The holders of those keys may hear of it a few recomputations later than this node.
		d.doubtUntil = d.node.Now().Add(2 * d.node.Timing().Period)
		d.node.Unsettle()
	}
	d.share, d.inDoubt, d.replicas = share, contested, nil
}

// findTop finds the top circle. It has several landmarks only while they are
// about to choose one of themselves.
func (d *DHT) findTop() {
	d.topLevel, d.top = 0, d.top[:0]
	for e := range d.table.all {
		if e.level > d.topLevel {
			d.topLevel, d.top = e.level, d.top[:0]
		}
		if e.level == d.topLevel {
			d.top = append(d.top, e.id)
		}
	}
}

// arcsFromTop returns the arcs between the node and its ancestors, all of which
// are in its table. There are none unless they lead up to the top.
func (d *DHT) arcsFromTop() (arcs []arc) {
	generation := []overlay.ID{d.table.self}
	for level := range d.topLevel {
		var parents []overlay.ID
		for e := range d.table.all {
			if e.level <= level || e.Hops > reach(level+1) {
				continue
			}
			before := len(arcs)
			for _, child := range generation {
				if a, ok := e.Advertisement.Children[level].arc(level, e.id, child); ok {
					arcs = append(arcs, a)
				}
			}
			if len(arcs) > before {
				parents = append(parents, e.id)
			}
		}
		generation = parents
	}
	if len(generation) == 0 {
		return nil
	}
	for _, ancestor := range generation {
		a, _ := d.top.arc(d.topLevel, 0, ancestor)
		arcs = append(arcs, a)
	}
	return arcs
}
