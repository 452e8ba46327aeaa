// Package topology is the named tree, as the server, the commands, the client and the
// exports all see it. It answers questions about where hosts are, and does no I/O.
package topology

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/tracecluster/tracecluster/coords"
	"github.com/tracecluster/tracecluster/internal/topology/treeapi"
	"github.com/tracecluster/tracecluster/measure"
)

// A Tree is safe for concurrent use, and nothing in it may be changed.
type Tree struct {
	Version  int64
	Revision string
	// Levels has the name of each tier from the root to the deepest leaf, or "".
	Levels   []string
	Clusters []*Cluster // parents before their children
	Leaves   []*Cluster
	Hosts    []*Host // by id
	Unplaced []*Host

	byID      map[string]*Host
	estimate  Estimator
	addresses func() map[string]*addressIndex // by network; all hosts are in ""
	keys      func() []string
	labelled  *sync.Map // from a key to its map[string][]*Host
	silent    map[*Host]bool
}

// A Cluster is one node of a tree.
type Cluster struct {
	treeapi.TopologyCluster
	// Path leads from the root to the cluster itself.
	Path     []*Cluster
	Children []*Cluster
	Members  []*Host // of a leaf
	// Level is the name of its tier, or "".
	Level string

	index  int
	titles []string // of its path below the root
	phrase string   // such as: rack "r12"
}

// A Host is a machine in a tree.
type Host struct {
	treeapi.TopologyHost
	Leaf  *Cluster // nil if it is unplaced
	index int
}

// An Estimator gives the RTT between two hosts, which may be unknown.
type Estimator func(from, to string) measure.RTT

// New indexes a document. With a nil estimate, RTTs come from the leaves' coordinates.
func New(doc treeapi.Topology, estimate Estimator) (*Tree, error) {
	t := &Tree{Version: doc.Version, Revision: doc.Revision, byID: make(map[string]*Host, len(doc.Hosts)), estimate: estimate}
	t.addresses, t.keys, t.labelled = sync.OnceValue(t.indexAddresses), sync.OnceValue(t.listKeys), new(sync.Map)
	clusters := make(map[string]*Cluster, len(doc.Clusters))
	for i, given := range doc.Clusters {
		parent := clusters[given.Parent]
		if (parent == nil) != (i == 0) || given.ID == "" || clusters[given.ID] != nil {
			return nil, fmt.Errorf("the cluster %q is listed twice, or before its parent", given.ID)
		}
		clusters[given.ID] = t.addCluster(given, parent, doc.Levels)
	}
	hosts := make([]Host, len(doc.Hosts))
	for i, given := range doc.Hosts {
		h := &hosts[i]
		h.TopologyHost, h.Leaf, h.index = given, clusters[given.Cluster], i
		switch {
		case given.Cluster == "":
			t.Unplaced = append(t.Unplaced, h)
		case h.Leaf == nil || len(h.Leaf.Children) > 0:
			return nil, fmt.Errorf("the host %q is in %q, which is no leaf", h.ID, given.Cluster)
		default:
			h.Leaf.Members = append(h.Leaf.Members, h)
		}
		t.byID[h.ID], t.Hosts = h, append(t.Hosts, h)
	}
	slices.SortFunc(t.Hosts, func(a, b *Host) int { return strings.Compare(a.ID, b.ID) })
	t.Leaves = slices.DeleteFunc(slices.Clone(t.Clusters), func(c *Cluster) bool { return len(c.Members) == 0 })
	return t, nil
}

func (t *Tree) addCluster(given treeapi.TopologyCluster, parent *Cluster, levels []string) *Cluster {
	c := &Cluster{TopologyCluster: given, index: len(t.Clusters)}
	if c.Path = []*Cluster{c}; parent != nil {
		c.Path, c.titles = slices.Concat(parent.Path, c.Path), slices.Concat(parent.titles, []string{c.Title()})
		parent.Children = append(parent.Children, c)
	}
	if c.Tier() < len(levels) {
		c.Level = levels[c.Tier()]
	}
	if c.Tier() == len(t.Levels) {
		t.Levels = append(t.Levels, c.Level)
	}
	if c.phrase = cmp.Or(c.Level, "cluster") + " " + c.ID; c.Name != "" {
		c.phrase = cmp.Or(c.Level, "cluster") + " " + strconv.Quote(c.Name)
	}
	t.Clusters = append(t.Clusters, c)
	return c
}

// WithSilent returns the same tree, in which the agents of some hosts have stopped calling.
// Those hosts may be down, so they are chosen only if no others will do.
func (t *Tree) WithSilent(ids []string) *Tree {
	next := *t
	next.silent = make(map[*Host]bool, len(ids))
	for _, id := range ids {
		if h := t.byID[id]; h != nil {
			next.silent[h] = true
		}
	}
	return &next
}

// Document undoes [New].
func (t *Tree) Document() treeapi.Topology {
	doc := treeapi.Topology{
		Version: t.Version, Revision: t.Revision, Levels: t.Levels,
		Clusters: make([]treeapi.TopologyCluster, len(t.Clusters)), Hosts: make([]treeapi.TopologyHost, len(t.Hosts)),
	}
	for i, c := range t.Clusters {
		doc.Clusters[i] = c.TopologyCluster
	}
	for i, h := range t.Hosts {
		doc.Hosts[i] = h.TopologyHost
	}
	return doc
}

// Host returns the host with an id, or nil.
func (t *Tree) Host(id string) *Host { return t.byID[id] }

// Depth is the tier of the deepest leaf.
func (t *Tree) Depth() int { return max(0, len(t.Levels)-1) }

// TierOf returns the tier of the level that has a name, or is written as tier-N, or else -1.
func (t *Tree) TierOf(level string) int {
	for tier, name := range t.Levels {
		if name != "" && strings.EqualFold(name, level) || level == unnamedLevel(tier) {
			return tier
		}
	}
	return -1
}

func unnamedLevel(tier int) string { return "tier-" + strconv.Itoa(tier) }

// Tier is 0 for the root.
func (c *Cluster) Tier() int { return len(c.Path) - 1 }

// Title is the cluster's name or, if it has none, its id.
func (c *Cluster) Title() string { return cmp.Or(c.Name, c.ID) }

// At returns the cluster's ancestor at a tier. Below its own tier that is the
// cluster itself, so that every tier divides all the hosts.
func (c *Cluster) At(tier int) *Cluster { return c.Path[min(tier, c.Tier())] }

// Shared returns the lowest cluster that holds both c and other. A nil c holds nothing.
func (c *Cluster) Shared(other *Cluster) *Cluster {
	if c == nil {
		return other
	}
	tier := min(c.Tier(), other.Tier())
	for c.Path[tier] != other.Path[tier] {
		tier--
	}
	return c.Path[tier]
}

// RTT returns that between two placed hosts.
func (t *Tree) RTT(from, to *Host) measure.RTT {
	switch {
	case from == to:
		return measure.Millis(0)
	case t.estimate != nil:
		return t.estimate(from.ID, to.ID)
	case from.Leaf == to.Leaf:
		return from.Leaf.RTT
	}
	point := func(c *Cluster) coords.Point { return coords.Point{Vector: c.Vector, Height: c.HeightMS} }
	if ms := point(from.Leaf).Distance(point(to.Leaf)); !math.IsInf(ms, 1) {
		return measure.Millis(ms)
	}
	return measure.RTT{}
}

// millis puts an unknown RTT after all others.
func millis(rtt measure.RTT) float64 {
	if ms, known := rtt.Millis(); known {
		return ms
	}
	return math.Inf(1)
}
