package clustering

import (
	"cmp"
	"math"
	"net/netip"
	"slices"
	"strconv"

	"github.com/tracecluster/tracecluster/measure"
)

// A Result is a tree of clusters with hosts in its leaves.
type Result struct {
	Algorithm Algorithm
	// Clusters lists the tree from the root down, parents before children and
	// larger siblings first. It is empty if no host could be placed.
	Clusters []Cluster
	// Unplaced lists the hosts that are in no cluster, by id.
	Unplaced []Unplaced

	estimator *estimator
}

// A Cluster is one node of the tree.
type Cluster struct {
	// ID is unique in the result. The root has no Parent.
	ID, Parent string
	// Tier is 0 for the root. Leaves may lie at different tiers.
	Tier int
	// Size counts the hosts in all the leaves from here down.
	Size int
	// Hosts are a leaf's members, by id. Other clusters have none.
	Hosts []string
	// Landmarks has the router that set the cluster apart, under [TR].
	Landmarks []netip.Addr
	// RTT is the estimated mean between its hosts, under [TRRefined].
	RTT measure.RTT
}

// Unplaced is a host that the measurements say too little about.
type Unplaced struct {
	Host, Reason string
}

// A group is a cluster in the making. It has hosts or children, not both.
type group struct {
	hosts    []hostID
	children []*group
	landmark netip.Addr
	rtt      millis

	// Set by arrange.
	size  int
	first hostID
}

func newGroup(hosts []hostID) *group { return &group{hosts: hosts, rtt: unknown} }

// flatGroup returns a tree of one tier, in which hosts[i] has cluster labels[i].
func flatGroup(hosts []hostID, labels []int) *group {
	root := newGroup(nil)
	leaves := map[int]*group{}
	for i, label := range labels {
		if leaves[label] == nil {
			leaves[label] = newGroup(nil)
			root.children = append(root.children, leaves[label])
		}
		leaves[label].hosts = append(leaves[label].hosts, hosts[i])
	}
	return root
}

// arrange puts hosts and children into the order that a [Result] promises.
func (g *group) arrange() {
	if len(g.children) == 1 {
		*g = *g.children[0]
	}
	slices.Sort(g.hosts)
	g.size, g.first = len(g.hosts), math.MaxInt32
	if g.size > 0 {
		g.first = g.hosts[0]
	}
	for _, child := range g.children {
		child.arrange()
		g.size, g.first = g.size+child.size, min(g.first, child.first)
	}
	slices.SortFunc(g.children, func(a, b *group) int {
		return cmp.Or(cmp.Compare(b.size, a.size), cmp.Compare(a.first, b.first))
	})
}

func (s *survey) result(o outcome) *Result {
	r := &Result{Algorithm: s.options.Algorithm, estimator: &estimator{survey: s, estimate: o.estimate}}
	placed := make([]bool, len(s.hosts))
	var list func(g *group, parent string, tier int)
	list = func(g *group, parent string, tier int) {
		c := Cluster{ID: "c" + strconv.Itoa(len(r.Clusters)), Parent: parent, Tier: tier, Size: g.size, RTT: rttOf(g.rtt)}
		if g.landmark.IsValid() {
			c.Landmarks = []netip.Addr{g.landmark}
		}
		for _, h := range g.hosts {
			c.Hosts, placed[h] = append(c.Hosts, s.hosts[h].ID), true
		}
		r.Clusters = append(r.Clusters, c)
		for _, child := range g.children {
			list(child, c.ID, tier+1)
		}
	}
	if o.root.arrange(); o.root.size > 0 {
		list(o.root, "", 0)
	}
	for h, m := range s.hosts {
		if !placed[h] {
			r.Unplaced = append(r.Unplaced, Unplaced{Host: m.ID, Reason: m.whyUnplaced(o.lack)})
		}
	}
	return r
}

func (m member) whyUnplaced(lack string) string {
	answered := func(sd sounding) bool { return sd.rtt < unknown || len(sd.steps) > 0 }
	timed := func(sd sounding) bool { return sd.rtt < unknown || len(sd.steps) > 0 && sd.steps[0].rtt < unknown }
	switch {
	case len(m.soundings) == 0:
		return "it has no measurements"
	case !slices.ContainsFunc(m.soundings, answered):
		return "nothing answered its probes"
	case !slices.ContainsFunc(m.soundings, timed):
		return "its replies have no RTTs"
	default:
		return lack
	}
}

// rttOf rounds to the microsecond, which hides the digits that float32 adds.
func rttOf(ms millis) measure.RTT {
	if ms == unknown {
		return measure.RTT{}
	}
	return measure.Millis(math.Round(float64(ms)*1000) / 1000)
}
