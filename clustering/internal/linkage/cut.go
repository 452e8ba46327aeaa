package linkage

import (
	"github.com/tracecluster/tracecluster/clustering/internal/index"
	"github.com/tracecluster/tracecluster/clustering/internal/tree"
	"github.com/tracecluster/tracecluster/internal/compute/minheap"
)

// cut undoes merges, the highest first, until the granularity asked for is reached.
// Only a limit on size or RTT breaks up a rack: nothing tells its hosts apart.
func (d *Dendrogram) cut(g tree.Granularity) (leaves []int32) {
	maxRTT := g.MaxMillis()
	var open minheap.Heap[float64, int32]
	var add func(id int32)
	add = func(id int32) {
		switch b := d.branches[id]; {
		case b.host != index.None:
			leaves = append(leaves, id)
		case g.MaxSize > 0 && int(b.size) > g.MaxSize || b.diameter > maxRTT:
			for _, part := range d.partsOf(id) {
				add(part)
			}
		case b.isInRack():
			leaves = append(leaves, id)
		default:
			open.Push(-d.urgency(id), id)
		}
	}
	for _, id := range d.roots {
		add(id)
	}
	for open.Len() > 0 {
		_, id := open.Pop()
		if len(leaves)+open.Len()+1 >= g.Clusters {
			leaves = append(leaves, id)
		} else {
			add(d.branches[id].children[0])
			add(d.branches[id].children[1])
		}
	}
	return leaves
}

// urgency orders the merges that are to be undone. Among a fabric's equal groups the
// largest goes first, and is taken apart wholly before the next.
func (d *Dendrogram) urgency(id int32) float64 {
	b := d.branches[id]
	if b.group == nil {
		return float64(b.rank)
	}
	return float64(b.rank) + 1e-10*(float64(len(b.group.Hosts))+float64(b.group.Hosts[0])/float64(len(d.branches)))
}

// partsOf returns what a branch falls into at its highest boundary: two branches, or all
// the racks of a pod.
func (d *Dendrogram) partsOf(id int32) (parts []int32) {
	for _, child := range d.branches[id].children {
		if b := d.branches[child]; b.isArbitrary() && !b.isInRack() {
			parts = append(parts, d.partsOf(child)...)
		} else {
			parts = append(parts, child)
		}
	}
	return parts
}
