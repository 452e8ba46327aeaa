package clustering

import (
	"cmp"
	"fmt"
	"math"
	"net/netip"
	"slices"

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

	// IDsIssued counts the cluster ids used so far, here and in the results
	// that led here through [Options.Previous]. None is used for a second cluster.
	IDsIssued int

	source *source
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
	// Routers are a few that its hosts' paths pass and others' seldom do, the
	// most telling first.
	Routers []netip.Addr
}

// Unplaced is a host that the measurements say too little about.
type Unplaced struct {
	Host, Reason string
}

// Leaves returns the clusters that hold hosts, in the order of [Result.Clusters].
func (r *Result) Leaves() []Cluster {
	return slices.DeleteFunc(slices.Clone(r.Clusters), func(c Cluster) bool { return len(c.Hosts) == 0 })
}

// ClusterOf returns the leaf that holds a host, and reports false for a host that
// is unplaced or unknown. It searches the tree, so to visit every host, range
// over [Result.Leaves] instead.
func (r *Result) ClusterOf(host string) (Cluster, bool) {
	for _, c := range r.Clusters {
		if slices.Contains(c.Hosts, host) {
			return c, true
		}
	}
	return Cluster{}, false
}

// validate checks that a result which may have been rebuilt is a tree.
func (r *Result) validate() error {
	isLeaf := make(map[string]bool, len(r.Clusters))
	for i, c := range r.Clusters {
		underLeaf, hasParent := isLeaf[c.Parent]
		switch _, repeated := isLeaf[c.ID]; {
		case c.ID == "" || repeated:
			return fmt.Errorf("the previous result has an empty or repeated cluster id %q", c.ID)
		case !hasParent && (i > 0 || c.Parent != ""):
			return fmt.Errorf("the previous result does not list the parent of cluster %q before it", c.ID)
		case underLeaf:
			return fmt.Errorf("cluster %q of the previous result has both hosts and children", c.Parent)
		}
		isLeaf[c.ID] = len(c.Hosts) > 0
	}
	return nil
}

// A group is a cluster in the making. It has hosts or children, not both.
type group struct {
	id       string
	hosts    []hostID
	children []*group
	landmark netip.Addr
	routers  []netip.Addr
	rtt      millis
	// grain is the distance at which the algorithm would neither join two parts
	// of a leaf nor keep them apart, or 0 if it has no such thing.
	grain millis

	// Set by arrange.
	size   int
	first  hostID
	parent *group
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

// arrange takes out the tiers that divide nothing, and sorts the tree.
func (g *group) arrange() {
	g.walk(func(g *group) {
		for len(g.children) == 1 {
			*g = *g.children[0]
		}
	})
	g.sort()
}

// walk visits a tree from the root down.
func (g *group) walk(visit func(*group)) {
	visit(g)
	for _, child := range g.children {
		child.walk(visit)
	}
}

func (g *group) isLeaf() bool { return len(g.children) == 0 }

func (g *group) leaves() (leaves []*group) {
	g.walk(func(g *group) {
		if g.isLeaf() {
			leaves = append(leaves, g)
		}
	})
	return leaves
}

// sort puts hosts and children into the order that a [Result] promises.
func (g *group) sort() {
	slices.Sort(g.hosts)
	g.size, g.first = len(g.hosts), math.MaxInt32
	if g.size > 0 {
		g.first = g.hosts[0]
	}
	for _, child := range g.children {
		child.parent = g
		child.sort()
		g.size, g.first = g.size+child.size, min(g.first, child.first)
	}
	slices.SortFunc(g.children, func(a, b *group) int {
		return cmp.Or(cmp.Compare(b.size, a.size), cmp.Compare(a.first, b.first))
	})
}

func (s *survey) result(root *group, ids *lineage, lack string) *Result {
	r := &Result{Algorithm: s.options.Algorithm}
	s.findRouters(root, ids)
	placed := make([]bool, len(s.hosts))
	var list func(g *group, parent string, tier int)
	list = func(g *group, parent string, tier int) {
		if g.id == "" {
			g.id = ids.issue()
		}
		c := Cluster{ID: g.id, Parent: parent, Tier: tier, Size: g.size, RTT: rttOf(g.rtt), Routers: g.routers}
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
	if root.size > 0 {
		list(root, "", 0)
	}
	r.IDsIssued = ids.issued
	for h, m := range s.hosts {
		if !placed[h] {
			r.Unplaced = append(r.Unplaced, Unplaced{Host: m.ID, Reason: m.whyUnplaced(lack)})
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
