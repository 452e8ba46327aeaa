package clustering

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"

	"github.com/tracecluster/tracecluster/clustering/internal/evidence"
	"github.com/tracecluster/tracecluster/clustering/internal/index"
	"github.com/tracecluster/tracecluster/clustering/internal/stable"
	"github.com/tracecluster/tracecluster/clustering/internal/tree"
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

	// Levels says what each tier below the root rests on, from the top down, and Warnings
	// what to doubt. Only [TRRefined] has them.
	Levels   []Level
	Warnings []Warning

	// FreshHosts is the size that the fleet had when it was last clustered afresh;
	// see [Result.IsOutgrown]. If it is 0, the result's own size stands in.
	FreshHosts int
	// IDsIssued counts the cluster ids used so far, here and in the results
	// that led here through [Options.Previous]. None is used for a second cluster.
	IDsIssued int

	estimates *lazyEstimates
}

// A Cluster is one node of the tree.
type Cluster struct {
	// ID is unique in the result. The root has no Parent.
	ID, Parent string
	// Tier is 0 for the root. All leaves lie at the same tier, except under [TR].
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

// maxGrowth trades hosts that move when a fleet is clustered afresh against a tree that
// is worse than a fresh start's (TestHoweverAFleetGrewItEndsWithTheSameTree).
const maxGrowth = 1.2

// IsOutgrown reports whether a fleet of so many hosts has grown by over a fifth since it
// was last clustered afresh, in however many steps. [Run] then does that again, because
// a larger fleet shows boundaries that the old tree lacks. A nil result is outgrown by any.
func (r *Result) IsOutgrown(hosts int) bool {
	return r == nil || float64(hosts) > maxGrowth*float64(r.freshHosts())
}

func (r *Result) freshHosts() int {
	hosts := len(r.Unplaced)
	if len(r.Clusters) > 0 {
		hosts += r.Clusters[0].Size
	}
	return cmp.Or(r.FreshHosts, hosts)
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

// version returns the tree of a result, which may be nil, with the hosts that are left.
func (r *Result) version(f *evidence.Fleet) (v stable.Version) {
	if r == nil {
		return v
	}
	v.IDsIssued = max(0, r.IDsIssued)
	byID, listed := map[string]*tree.Node{}, make([]bool, len(f.Hosts))
	levels := map[int]*tree.Level{}
	for _, l := range r.Levels {
		levels[l.Tier] = &tree.Level{ByStructure: l.ByStructure, Length: l.MaxRouters}
	}
	for _, c := range r.Clusters {
		n := &tree.Node{ID: c.ID, RTT: evidence.MillisOf(c.RTT), Routers: c.Routers, Level: levels[c.Tier]}
		if len(c.Landmarks) > 0 {
			n.Landmark = c.Landmarks[0]
		}
		for _, id := range c.Hosts {
			if h := f.Find(id); h != index.None && !listed[h] {
				n.Hosts, listed[h] = append(n.Hosts, h), true
			}
		}
		if parent := byID[c.Parent]; parent != nil {
			parent.Children = append(parent.Children, n)
		} else {
			v.Root = n
		}
		byID[c.ID] = n
	}
	if v.Root != nil {
		v.Root.Sort()
	}
	return v
}

// resultOf undoes [Result.version].
func resultOf(f *evidence.Fleet, v stable.Version, lack string) *Result {
	r := &Result{IDsIssued: v.IDsIssued}
	var list func(n *tree.Node, parent string, tier int)
	list = func(n *tree.Node, parent string, tier int) {
		c := Cluster{ID: n.ID, Parent: parent, Tier: tier, Size: n.Size, RTT: evidence.RTTOf(n.RTT), Routers: n.Routers}
		if n.Landmark.IsValid() {
			c.Landmarks = []netip.Addr{n.Landmark}
		}
		for _, h := range n.Hosts {
			c.Hosts = append(c.Hosts, f.Hosts[h].ID)
		}
		r.Clusters = append(r.Clusters, c)
		for _, child := range n.Children {
			list(child, c.ID, tier+1)
		}
	}
	if v.Root.Size > 0 {
		list(v.Root, "", 0)
	}
	for h, leaf := range v.Root.LeafOf(len(f.Hosts)) {
		if leaf == nil {
			r.Unplaced = append(r.Unplaced, Unplaced{Host: f.Hosts[h].ID, Reason: whyUnplaced(f.Hosts[h].Observations, lack)})
		}
	}
	return r
}

func whyUnplaced(observations []evidence.Observation, lack string) string {
	answered := func(o evidence.Observation) bool { return o.RTT < evidence.Unknown || len(o.Hops) > 0 }
	switch {
	case len(observations) == 0:
		return "it has no measurements"
	case !slices.ContainsFunc(observations, answered):
		return "nothing answered its probes"
	case !slices.ContainsFunc(observations, evidence.Observation.IsTimed):
		return "its replies have no RTTs"
	default:
		return lack
	}
}
