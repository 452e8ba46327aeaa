package linkage

import (
	"math"

	"github.com/tracecluster/tracecluster/clustering/internal/evidence"
	"github.com/tracecluster/tracecluster/clustering/internal/index"
	"github.com/tracecluster/tracecluster/clustering/internal/rtt"
	"github.com/tracecluster/tracecluster/clustering/internal/tree"
	"github.com/tracecluster/tracecluster/internal/compute/minheap"
)

// Tree cuts the leaves and builds the tiers above them. With no granularity, the leaves
// are the network's own domains; leafOf, if it is not nil, then has each host's previous leaf.
func (d *Dendrogram) Tree(g tree.Granularity, leafOf []*tree.Node) *tree.Node {
	roots := d.roots()
	var leaves []int32
	above := d.heightsAbove()
	// A domain has a threshold of its own, between its width and its distance.
	threshold := func(id int32) evidence.Millis {
		return evidence.Millis(math.Sqrt(float64(above[id] * max(d.branches[id].height, above[id]/fullContrast))))
	}
	if !g.IsSet() {
		leaves = d.domains(roots, d.overlaps(leafOf))
	} else {
		leaves = d.cut(roots, g)
		if len(leaves) <= g.Clusters {
			lowest := rtt.FarApart
			for _, id := range leaves {
				lowest = min(lowest, above[id])
			}
			threshold = func(int32) evidence.Millis { return lowest }
		}
	}
	isLeaf := make([]bool, len(d.branches))
	for _, id := range leaves {
		isLeaf[id] = true
	}

	var build func(id int32) *tree.Node
	build = func(id int32) *tree.Node {
		n := &tree.Node{RTT: d.branches[id].meanRTT()}
		if isLeaf[id] {
			n.Hosts, n.Threshold = d.hostsOf(id), threshold(id)
			return n
		}
		for _, child := range d.tierBelow(id, isLeaf) {
			n.Children = append(n.Children, build(child))
		}
		return n
	}
	root := tree.New(nil)
	for _, id := range roots {
		root.Children = append(root.Children, build(id))
	}
	return root
}

// cut undoes merges, the highest first, until the granularity asked for is reached.
func (d *Dendrogram) cut(roots []int32, g tree.Granularity) (leaves []int32) {
	maxRTT := g.MaxMillis()
	var open minheap.Heap[float64, int32]
	var add func(id int32)
	add = func(id int32) {
		switch b := d.branches[id]; {
		case b.host != index.None:
			leaves = append(leaves, id)
		case g.MaxSize > 0 && int(b.size) > g.MaxSize || b.diameter > maxRTT:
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
		if len(leaves)+open.Len()+1 >= g.Clusters {
			leaves = append(leaves, id)
		} else {
			add(d.branches[id].children[0])
			add(d.branches[id].children[1])
		}
	}
	return leaves
}

// These choose between the levels of a network: routers, sites or regions.
const (
	// A branch is uniform if its highest merge is less than uniformity times its lowest,
	// and whatever splits it is noise. More hides weak domains (TestAUniformBranchIsOneDomain).
	uniformity = 1.5
	// A domain gains nothing from a contrast above fullContrast. With more, the hosts of one
	// router outbid the domain around them (TestADomainGainsNothingFromAVeryHighContrast).
	fullContrast = 5
	// A domain that was one before gains this share of its merit. With less, jitter picks between
	// two levels that are alike; with more, a wrong level stays (TestThePreviousLeavesDecideACloseCall).
	previousBonus = 0.5
)

// domains returns the network's own domains: the branches that stand out best.
// The hosts of a site differ only by their access links, and stay together.
func (d *Dendrogram) domains(roots []int32, overlap []float64) []int32 {
	var highest evidence.Millis
	for _, id := range roots {
		highest = max(highest, d.branches[id].height)
	}
	// Nothing links the roots, so they are at least well apart.
	return d.standOut(roots, 2*highest, func(id int32, contrast float64) (float64, bool) {
		b := d.branches[id]
		if b.host != index.None {
			return 0, false
		}
		return math.Log(min(contrast, fullContrast)) * (1 + previousBonus*overlap[id]), b.site == index.None && b.height >= uniformity*b.floor
	})
}

// overlaps returns, from 0 to 1, how nearly each branch is a previous leaf.
func (d *Dendrogram) overlaps(leafOf []*tree.Node) []float64 {
	overlap := make([]float64, len(d.branches))
	if leafOf == nil {
		return overlap
	}
	// A majority is the previous leaf that most of a branch's placed hosts are from.
	type majority struct {
		leaf          *tree.Node
		hosts, placed int
	}
	majorities := make([]majority, len(d.branches))
	for id, b := range d.branches {
		t := &majorities[id]
		if b.host == index.None {
			x, y := majorities[b.children[0]], majorities[b.children[1]]
			if x.hosts < y.hosts {
				x, y = y, x
			}
			if *t = (majority{x.leaf, x.hosts, x.placed + y.placed}); x.leaf == y.leaf {
				t.hosts += y.hosts
			}
		} else if leafOf[b.host] != nil {
			*t = majority{leafOf[b.host], 1, 1}
		}
		if t.leaf != nil {
			overlap[id] = float64(t.hosts) / float64(t.placed+t.leaf.Size-t.hosts)
		}
	}
	return overlap
}

// tierBelow returns a branch's children in the tree: the groups of leaves that
// stand out, and the leaves that are in no such group.
func (d *Dendrogram) tierBelow(id int32, isLeaf []bool) []int32 {
	parent := d.branches[id]
	return d.standOut(parent.children[:], parent.height, func(id int32, contrast float64) (float64, bool) {
		if isLeaf[id] {
			return 0, false
		}
		return math.Log(contrast / tree.TierContrast), true
	})
}

// standOut divides tops into the branches with the greatest total merit.
//
// Judge gives a branch's merit for each of its hosts, and says if it may be
// divided. It is told the branch's contrast: how many times higher the next
// merge is, which does not depend on the scale of the RTTs. One router and one
// continent can both have a high contrast, so merit is weighted towards
// branches that hold many sites, yet few of all there are.
func (d *Dendrogram) standOut(tops []int32, above evidence.Millis, judge func(id int32, contrast float64) (merit float64, divisible bool)) []int32 {
	const resolution = 0.001 // ms, since heights may be zero
	var allSites float64
	for _, id := range tops {
		allSites += float64(d.branches[id].size) / d.siteSize
	}
	var chosen []int32
	var choose func(id int32, above evidence.Millis) float64
	choose = func(id int32, above evidence.Millis) float64 {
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
