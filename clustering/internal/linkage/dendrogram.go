package linkage

import (
	"slices"

	"github.com/tracecluster/tracecluster/clustering/internal/evidence"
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
	return branch{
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

func (d *Dendrogram) roots() []int32 {
	merged := make([]bool, len(d.branches))
	for _, b := range d.branches {
		if b.host == index.None {
			merged[b.children[0]], merged[b.children[1]] = true, true
		}
	}
	return slices.DeleteFunc(index.UpTo(len(d.branches)), func(id int32) bool { return merged[id] })
}

// heightsAbove returns the height at which each branch merges with another. A
// root counts as well apart.
func (d *Dendrogram) heightsAbove() []evidence.Millis {
	above := make([]evidence.Millis, len(d.branches))
	for id, b := range d.branches {
		if above[id] = fullContrast * b.height; b.host == index.None {
			above[b.children[0]], above[b.children[1]] = b.height, b.height
		}
	}
	return above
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
