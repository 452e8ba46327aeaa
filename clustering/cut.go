package clustering

import (
	"math"

	"github.com/tracecluster/tracecluster/internal/compute/minheap"
)

// tree cuts the leaves and builds the tiers above them. LeafOf, if it is not
// nil, has each host's previous leaf.
func (d *dendrogram) tree(o Options, leafOf []*group) *group {
	roots := d.roots()
	var leaves []int32
	above := d.heightsAbove()
	// A domain has a grain of its own, between its width and its distance.
	grain := func(id int32) millis {
		return millis(math.Sqrt(float64(above[id] * max(d.branches[id].height, above[id]/fullContrast))))
	}
	if !o.hasGrain() {
		leaves = d.domains(roots, d.likenesses(leafOf))
	} else {
		leaves = d.cut(roots, o)
		if len(leaves) <= o.Clusters {
			lowest := farApart
			for _, id := range leaves {
				lowest = min(lowest, above[id])
			}
			grain = func(int32) millis { return lowest }
		}
	}
	isLeaf := make([]bool, len(d.branches))
	for _, id := range leaves {
		isLeaf[id] = true
	}

	var build func(id int32) *group
	build = func(id int32) *group {
		g := &group{rtt: d.branches[id].meanRTT()}
		if isLeaf[id] {
			g.hosts, g.grain = d.hostsOf(id), grain(id)
			return g
		}
		for _, child := range d.tierBelow(id, isLeaf) {
			g.children = append(g.children, build(child))
		}
		return g
	}
	root := newGroup(nil)
	for _, id := range roots {
		root.children = append(root.children, build(id))
	}
	return root
}

// cut undoes merges, the highest first, until the grain asked for is reached.
func (d *dendrogram) cut(roots []int32, o Options) (leaves []int32) {
	maxRTT := o.maxMillis()
	var open minheap.Heap[int32]
	var add func(id int32)
	add = func(id int32) {
		switch b := d.branches[id]; {
		case b.host != none:
			leaves = append(leaves, id)
		case o.MaxSize > 0 && int(b.size) > o.MaxSize || b.diameter > maxRTT:
			add(b.children[0])
			add(b.children[1])
		default:
			open.Push(-float64(b.height), id)
		}
	}
	for _, id := range roots {
		add(id)
	}
	for open.Len() > 0 {
		_, id := open.Pop()
		if len(leaves)+open.Len()+1 >= o.Clusters {
			leaves = append(leaves, id)
		} else {
			add(d.branches[id].children[0])
			add(d.branches[id].children[1])
		}
	}
	return leaves
}

const (
	// A branch is uniform if its highest merge is less than uniformity times
	// its lowest. Whatever splits it is noise.
	uniformity = 1.5
	// A domain gains nothing from a contrast above fullContrast. The hosts of
	// one router can have any contrast, and would outbid the domain around them.
	fullContrast = 5
	// A cluster above the leaves must be tierContrast times as far from the
	// next as it is wide.
	tierContrast = 1.25
	// A domain that was one before gains this share of its merit. Two levels of a
	// network can be so alike in merit that jitter would pick between them.
	tenure = 0.5
)

// domains returns the network's own domains: the branches that stand out best.
// The hosts of a site differ only by their access links, and stay together.
func (d *dendrogram) domains(roots []int32, likeness []float64) []int32 {
	var highest millis
	for _, id := range roots {
		highest = max(highest, d.branches[id].height)
	}
	// Nothing links the roots, so they are at least well apart.
	return d.standOut(roots, 2*highest, func(id int32, contrast float64) (float64, bool) {
		b := d.branches[id]
		if b.host != none {
			return 0, false
		}
		return math.Log(min(contrast, fullContrast)) * (1 + tenure*likeness[id]), b.site == none && b.height >= uniformity*b.floor
	})
}

// likenesses returns, from 0 to 1, how nearly each branch is a previous leaf.
func (d *dendrogram) likenesses(leafOf []*group) []float64 {
	likeness := make([]float64, len(d.branches))
	if leafOf == nil {
		return likeness
	}
	// A tenant is the previous leaf that most of a branch's veterans are from.
	type tenant struct {
		leaf            *group
		hosts, veterans int
	}
	tenants := make([]tenant, len(d.branches))
	for id, b := range d.branches {
		t := &tenants[id]
		if b.host == none {
			x, y := tenants[b.children[0]], tenants[b.children[1]]
			if x.hosts < y.hosts {
				x, y = y, x
			}
			if *t = (tenant{x.leaf, x.hosts, x.veterans + y.veterans}); x.leaf == y.leaf {
				t.hosts += y.hosts
			}
		} else if leafOf[b.host] != nil {
			*t = tenant{leafOf[b.host], 1, 1}
		}
		if t.leaf != nil {
			likeness[id] = float64(t.hosts) / float64(t.veterans+t.leaf.size-t.hosts)
		}
	}
	return likeness
}

// tierBelow returns a branch's children in the tree: the groups of leaves that
// stand out, and the leaves that are in no such group.
func (d *dendrogram) tierBelow(id int32, isLeaf []bool) []int32 {
	parent := d.branches[id]
	return d.standOut(parent.children[:], parent.height, func(id int32, contrast float64) (float64, bool) {
		if isLeaf[id] {
			return 0, false
		}
		return math.Log(contrast / tierContrast), true
	})
}

// standOut divides tops into the branches with the greatest total merit.
//
// Judge gives a branch's merit for each of its hosts, and says if it may be
// divided. It is told the branch's contrast: how many times higher the next
// merge is, which does not depend on the scale of the RTTs. One router and one
// continent can both have a high contrast, so merit is weighted towards
// branches that hold many sites, yet few of all there are.
func (d *dendrogram) standOut(tops []int32, above millis, judge func(id int32, contrast float64) (merit float64, divisible bool)) []int32 {
	const resolution = 0.001 // ms, since heights may be zero
	var allSites float64
	for _, id := range tops {
		allSites += float64(d.branches[id].size) / d.siteSize
	}
	var chosen []int32
	var choose func(id int32, above millis) float64
	choose = func(id int32, above millis) float64 {
		b, mark := d.branches[id], len(chosen)
		merit, divisible := judge(id, float64((above+resolution)/(b.height+resolution)))
		sites := float64(b.size) / d.siteSize
		whole := merit * float64(b.size) * math.Log(1+sites) * math.Log(max(1, allSites/sites))
		if divisible {
			if parts := choose(b.children[0], b.height) + choose(b.children[1], b.height); parts > whole || merit < 0 {
				return parts
			}
		}
		chosen = append(chosen[:mark], id)
		return whole
	}
	for _, id := range tops {
		choose(id, above)
	}
	return chosen
}
