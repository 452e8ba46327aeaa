package linkage

import (
	"slices"

	"github.com/tracecluster/tracecluster/clustering/internal/evidence"
	"github.com/tracecluster/tracecluster/clustering/internal/fabric"
	"github.com/tracecluster/tracecluster/clustering/internal/index"
	"github.com/tracecluster/tracecluster/clustering/internal/rtt"
)

// A Dendrogram lists merges, children before parents. It is a forest if
// nothing links some of the hosts.
type Dendrogram struct {
	branches []branch
	// siteSize is the mean number of hosts behind a gateway. Sizes divided by
	// it count sites, even where gateways are silent.
	siteSize float64
	// lengths are those at which the fabrics divide, if there are any.
	lengths []fabric.Length
	roots   []int32
	hosts   int // in all the roots

	fleet     *evidence.Fleet
	estimator *rtt.Estimator
}

// A branch is one host, or the merge of two branches.
type branch struct {
	children [2]int32
	host     evidence.HostID
	size     int32
	// site is the one that all its hosts are in, or None.
	site int32
	// heads says that the first host of some site is in the branch.
	heads bool
	// height is the gap between the two children, or theirs if that is more.
	// floor is the least height of any merge in the branch.
	height, floor evidence.Millis
	// above is the height at which it merges with another, and outgrown that at which
	// it has gained a quarter more hosts.
	above, outgrown evidence.Millis
	// rank orders all merges, by structure or by delay. Without fabrics it is the height.
	rank evidence.Millis
	// group is the lowest that holds a branch of a fabric, and sure says that the evidence
	// sets that apart. hasFabric says that the branch holds some of any fabric.
	group           *fabric.Group
	sure, hasFabric bool
	// diameter is the longest RTT in the branch, and total the sum over all pairs.
	diameter evidence.Millis
	total    float64
	// access is the sum of the hosts' access RTTs, and longestAccess the longest.
	access        float64
	longestAccess evidence.Millis
}

// A span sums up the RTTs between the hosts of two branches.
type span struct {
	// gap is the mean that decides the order of merging.
	gap           evidence.Millis
	mean, longest evidence.Millis
}

func (d *Dendrogram) joined(a, b int32, between span) branch {
	x, y := d.branches[a], d.branches[b]
	height := max(between.gap, x.height, y.height)
	if x.site != y.site {
		x.site = index.None
	}
	rank := height
	if x.hasFabric || y.hasFabric {
		rank = max(height, rankOf(fabric.UnknownLength))
	} else if len(d.lengths) > 0 && height < fabric.Near {
		rank = height / 2 // below any level of a fabric
	}
	return branch{
		rank: rank, hasFabric: x.hasFabric || y.hasFabric,
		children: [2]int32{a, b}, host: index.None, site: x.site, size: x.size + y.size, heads: x.heads || y.heads,
		height: height, floor: min(height, x.floor, y.floor),
		diameter: max(between.longest, x.diameter, y.diameter),
		total:    x.total + y.total + float64(between.mean)*float64(x.size)*float64(y.size),
		access:   x.access + y.access, longestAccess: max(x.longestAccess, y.longestAccess),
	}
}

// meanRTT returns the mean over all pairs of hosts.
func (b branch) meanRTT() evidence.Millis {
	if b.size < 2 || b.height >= rtt.FarApart {
		return evidence.Unknown
	}
	return evidence.Millis(2 * b.total / float64(b.size) / float64(b.size-1))
}

// finish finds the roots, and what is above each branch. Nothing links the roots,
// so they count as well apart.
func (d *Dendrogram) finish() {
	parents := slices.Repeat([]int32{index.None}, len(d.branches))
	for id, b := range d.branches {
		if b.host == index.None {
			for _, child := range b.children {
				parents[child], d.branches[child].above = int32(id), b.height
			}
		}
	}
	d.roots = slices.DeleteFunc(index.UpTo(len(d.branches)), func(id int32) bool { return parents[id] != index.None })
	var highest evidence.Millis
	for _, id := range d.roots {
		highest, d.hosts = max(highest, d.branches[id].height), d.hosts+int(d.branches[id].size)
	}
	for _, id := range d.roots {
		d.branches[id].above = 2 * highest
	}
	d.findOutgrown(parents)
}

// findOutgrown follows each branch up for as long as only small ones join it.
func (d *Dendrogram) findOutgrown(parents []int32) {
	// oldest has, for each branch, the lowest below it that it has not outgrown yet.
	oldest := index.UpTo(len(d.branches))
	for id := range int32(len(d.branches)) {
		b := &d.branches[id]
		if b.outgrown = b.above; b.host != index.None {
			continue
		}
		for _, child := range b.children {
			below := oldest[child]
			for ; below != id && 5*d.branches[below].size <= 4*b.size; below = parents[below] {
				d.branches[below].outgrown = b.height
			}
			oldest[id] = min(oldest[id], below)
		}
	}
}

// resolution is added to heights before one is divided by another, since they may be zero.
const resolution evidence.Millis = 0.001

// contrast returns how many times as high as a branch some merge is, beyond the
// noise, from 1 to fullContrast.
func (d *Dendrogram) contrast(b branch, merge evidence.Millis) float64 {
	noise := d.estimator.Noise
	if b.height < fabric.Near && b.size > 3 { // a building rests on RTTs that were measured, not on the longer estimates
		noise = min(noise, b.height)
	}
	return float64(min(fullContrast, max(1, (merge+resolution)/(b.height+noise+resolution))))
}

func (d *Dendrogram) hostsOf(id int32) (hosts []evidence.HostID) {
	for pending := []int32{id}; len(pending) > 0; pending = pending[1:] {
		if b := d.branches[pending[0]]; b.host != index.None {
			hosts = append(hosts, b.host)
		} else {
			pending = append(pending, b.children[:]...)
		}
	}
	return hosts
}
