// Package naming gives a tree's clusters the names that their hosts' labels
// agree on, and finds the hosts whose labels the tree contradicts.
//
// It first finds the tier that each label's key describes, if any, and then the
// value that each cluster of that tier stands for. It does no I/O.
package naming

import (
	"cmp"
	"maps"
	"slices"

	"github.com/tracecluster/tracecluster/clustering"
	"github.com/tracecluster/tracecluster/internal/topology/label"
)

// Given is what is known beside the labels.
type Given struct {
	// Clusters has the operator's names, by cluster id.
	Clusters map[string]string
	// Levels are the operator's too. Of two for one tier, the later counts.
	Levels []GivenLevel
	// Former is [Names.Agreed] of an earlier tree or of earlier labels. A cluster keeps
	// such a name until its hosts agree on another.
	Former map[string]Agreed
}

// A GivenLevel is the operator's name for the level of a cluster. Tiers are renumbered
// when a level is added, so Tier counts only once that cluster is gone.
type GivenLevel struct {
	Cluster string
	Tier    int
	Name    string
}

// Agreed is the label that a cluster stands for.
type Agreed struct{ Key, Value string }

// Names are those of one tree. Nothing in them may be changed.
type Names struct {
	// Levels has the name of each tier from the root down, or "".
	Levels []string
	// Clusters and Agreed are by cluster id, and lack the clusters that have no name.
	Clusters map[string]string
	Agreed   map[string]Agreed

	result *clustering.Result
	labels map[string]label.Set
	fits   []*fit   // from the root down
	unfit  []string // the keys that are words for places, but fit no tier
}

// Of names a result's clusters from the labels of its hosts. It needs only the
// result's exported fields.
func Of(result *clustering.Result, labels map[string]label.Set, given Given) *Names {
	tiers := tiersOf(result)
	n := &Names{
		Levels: make([]string, len(tiers)), Clusters: map[string]string{}, Agreed: map[string]Agreed{},
		result: result, labels: labels,
	}
	for _, level := range given.Levels {
		if tier := level.TierIn(result); tier < len(tiers) {
			n.Levels[tier] = level.Name
		}
	}
	tallies := talliesOf(tiers, labels)
	for _, key := range slices.Sorted(maps.Keys(tallies)) {
		if f := tallies[key].fit(key, tiers, n.Levels); f != nil {
			f.elect(given)
			n.fits = append(n.fits, f)
		} else if narrowness(key) > 0 {
			n.unfit = append(n.unfit, key)
		}
	}
	slices.SortStableFunc(n.fits, func(a, b *fit) int { return cmp.Or(a.tier-b.tier, b.compare(a)) })
	n.adoptFits()
	for _, c := range result.Clusters {
		if name := given.Clusters[c.ID]; name != "" {
			n.Clusters[c.ID] = name
		}
	}
	return n
}

// adoptFits takes each tier's names from its best fit. The others are kept for
// finding drift only if their keys are words for places.
func (n *Names) adoptFits() {
	var kept []*fit
	for i, f := range n.fits {
		isBest := i == 0 || n.fits[i-1].tier != f.tier
		if isBest || narrowness(f.key) > 0 {
			kept = append(kept, f)
		}
		if !isBest {
			continue
		}
		n.Levels[f.tier] = cmp.Or(n.Levels[f.tier], f.key)
		for c, value := range f.values {
			if n.Clusters[c.id] == "" {
				n.Clusters[c.id], n.Agreed[c.id] = value, Agreed{f.key, value}
			}
		}
	}
	n.fits = kept
}

// LevelAt ties a name to the largest cluster of a tier, which is the likeliest to last.
// It reports false if the result has no such tier.
func LevelAt(result *clustering.Result, tier int, name string) (GivenLevel, bool) {
	level, size := GivenLevel{Tier: tier, Name: name}, 0
	for _, c := range result.Clusters {
		if c.Tier == tier && c.Size > size {
			level.Cluster, size = c.ID, c.Size
		}
	}
	return level, size > 0
}

// TierIn returns the tier that the level has in a result.
func (l GivenLevel) TierIn(result *clustering.Result) int {
	if i := slices.IndexFunc(result.Clusters, func(c clustering.Cluster) bool { return c.ID == l.Cluster }); i >= 0 {
		return result.Clusters[i].Tier
	}
	return l.Tier
}

// A cluster is one of a tree whose leaves are all at one tier.
type cluster struct {
	id string
	// path leads from the root to the cluster itself.
	path     []*cluster
	children []*cluster
	hosts    []string
}

func (c *cluster) parent() *cluster {
	if len(c.path) == 1 {
		return nil
	}
	return c.path[len(c.path)-2]
}

// tiersOf lists the clusters of each tier. A leaf above the deepest tier repeats below.
func tiersOf(result *clustering.Result) (tiers [][]*cluster) {
	add := func(id string, parent *cluster, hosts []string) *cluster {
		c := &cluster{id: id, hosts: hosts}
		if c.path = []*cluster{c}; parent != nil {
			c.path, parent.children = slices.Concat(parent.path, c.path), append(parent.children, c)
		}
		if len(c.path) > len(tiers) {
			tiers = append(tiers, nil)
		}
		tiers[len(c.path)-1] = append(tiers[len(c.path)-1], c)
		return c
	}
	byID := make(map[string]*cluster, len(result.Clusters))
	for _, c := range result.Clusters {
		byID[c.ID] = add(c.ID, byID[c.Parent], c.Hosts)
	}
	for tier := 1; tier < len(tiers); tier++ {
		for _, c := range tiers[tier-1] {
			if len(c.hosts) > 0 {
				add(c.id, c, c.hosts)
			}
		}
	}
	return tiers
}
