package clustering

import (
	"math"
	"slices"
	"time"

	"github.com/tracecluster/tracecluster/internal/minheap"
)

// A dendrogram records merges, children before parents. It is a forest if
// nothing links some of the hosts.
type dendrogram struct {
	branches []branch
}

// A branch is one host, or the merge of two branches.
type branch struct {
	children [2]int32
	host     hostID
	size     int32
	// sites counts the sites whose first host is in the branch.
	sites int32
	// height is the mean RTT between the two children, or theirs if more.
	height millis
	// diameter is the longest RTT in the branch, and total the sum over all pairs.
	diameter millis
	total    float64
	// access is the sum of the hosts' access RTTs, and tallest the longest.
	access  float64
	tallest millis
}

func (d *dendrogram) joined(a, b int32, between span) branch {
	x, y := d.branches[a], d.branches[b]
	return branch{
		children: [2]int32{a, b}, host: none, size: x.size + y.size, sites: x.sites + y.sites,
		height:   max(between.mean, x.height, y.height),
		diameter: max(between.longest, x.diameter, y.diameter),
		total:    x.total + y.total + float64(between.mean)*float64(x.size)*float64(y.size),
		access:   x.access + y.access, tallest: max(x.tallest, y.tallest),
	}
}

// meanRTT returns the mean over all pairs of hosts.
func (b branch) meanRTT() millis {
	if b.size < 2 || b.height >= farApart {
		return unknown
	}
	return millis(2 * b.total / float64(b.size) / float64(b.size-1))
}

func (d *dendrogram) roots() []int32 {
	merged := make([]bool, len(d.branches))
	for _, b := range d.branches {
		if b.host == none {
			merged[b.children[0]], merged[b.children[1]] = true, true
		}
	}
	return slices.DeleteFunc(upTo(len(d.branches)), func(id int32) bool { return merged[id] })
}

// cut returns, by branch, whether it is a cluster at the grain asked for.
func (d *dendrogram) cut(o Options) []bool {
	isLeaf := make([]bool, len(d.branches))
	if o.Clusters == 0 && o.MaxSize == 0 && o.MaxRTT == 0 {
		for _, id := range d.domains(d.roots(), func(id int32) bool { return d.branches[id].host != none }) {
			isLeaf[id] = true
		}
		return isLeaf
	}
	maxRTT := millis(float64(o.MaxRTT) / float64(time.Millisecond))
	var open minheap.Heap[int32]
	leaves := 0
	push := func(id int32) {
		b := d.branches[id]
		key := -float64(b.height)
		if o.MaxSize > 0 && int(b.size) > o.MaxSize || o.MaxRTT > 0 && b.diameter > maxRTT {
			key = math.Inf(-1)
		}
		if isLeaf[id], leaves = true, leaves+1; b.host == none {
			open.Push(key, id)
		}
	}
	for _, id := range d.roots() {
		push(id)
	}
	for open.Len() > 0 {
		key, id := open.Pop()
		if leaves >= o.Clusters && !math.IsInf(key, -1) {
			break
		}
		isLeaf[id], leaves = false, leaves-1
		push(d.branches[id].children[0])
		push(d.branches[id].children[1])
	}
	return isLeaf
}

// domains returns the branches at or below tops that stand out best, going no
// deeper than those that are whole.
func (d *dendrogram) domains(tops []int32, isWhole func(int32) bool) []int32 {
	var sites, hosts float64
	for _, id := range tops {
		sites += float64(d.branches[id].sites)
		hosts += float64(d.branches[id].size)
	}
	var chosen []int32
	var choose func(id int32, above millis) float64
	choose = func(id int32, above millis) float64 {
		b, mark := d.branches[id], len(chosen)
		own, below := 0.0, math.Inf(-1)
		if b.size > 1 {
			n := float64(max(1, b.sites))
			own = float64(b.size) * math.Log(float64((above+0.001)/(b.height+0.001))) * math.Log(1+n) * math.Log(max(1, sites/n))
		}
		if !isWhole(id) {
			below = choose(b.children[0], b.height) + choose(b.children[1], b.height)
		}
		if own < below {
			return below
		}
		chosen = append(chosen[:mark], id)
		return own
	}
	for _, id := range tops {
		choose(id, d.branches[id].height)
	}
	return chosen
}

// tiers builds the tree above the leaves: each cluster's children are the
// domains within it.
func (d *dendrogram) tiers(isLeaf []bool) *group {
	var build func(id int32) *group
	within := func(tops []int32) (children []*group) {
		for _, id := range d.domains(tops, func(id int32) bool { return isLeaf[id] }) {
			children = append(children, build(id))
		}
		return children
	}
	build = func(id int32) *group {
		g := &group{rtt: d.branches[id].meanRTT()}
		if isLeaf[id] {
			g.hosts = d.hostsOf(id)
		} else {
			g.children = within(d.branches[id].children[:])
		}
		return g
	}
	root := newGroup(nil)
	for _, id := range d.roots() {
		root.children = append(root.children, build(id))
	}
	return root
}

func (d *dendrogram) hostsOf(id int32) (hosts []hostID) {
	for pending := []int32{id}; len(pending) > 0; pending = pending[1:] {
		if b := d.branches[pending[0]]; b.host != none {
			hosts = append(hosts, b.host)
		} else {
			pending = append(pending, b.children[:]...)
		}
	}
	return hosts
}
