package stable

import (
	"cmp"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/tracecluster/tracecluster/clustering/internal/evidence"
	"github.com/tracecluster/tracecluster/clustering/internal/tree"
)

// A predecessor is the previous version, from which clusters inherit their ids.
type predecessor struct {
	Version
	byID map[string]*tree.Node
}

func newPredecessor(v Version) *predecessor {
	p := &predecessor{Version: v, byID: map[string]*tree.Node{}}
	v.Root.Walk(func(n *tree.Node) {
		p.byID[n.ID] = n
		if number, err := strconv.Atoi(strings.TrimPrefix(n.ID, "c")); err == nil {
			p.IDsIssued = max(p.IDsIssued, number+1)
		}
	})
	return p
}

// succeed makes a version of a sorted tree: it hands on ids, lists each cluster's
// routers, and gives a new id to each that has inherited none.
func (p *predecessor) succeed(f *evidence.Fleet, root *tree.Node) Version {
	p.handOn(f, root)
	findRouters(f, root, p.byID)
	v := Version{Root: root, IDsIssued: p.IDsIssued}
	root.Walk(func(n *tree.Node) {
		if before := p.byID[n.ID]; before != nil && !n.Landmark.IsValid() && n.Level == nil {
			n.Landmark = before.Landmark
		}
		if n.ID == "" && root.Size > 0 {
			n.ID, v.IDsIssued = "c"+strconv.Itoa(v.IDsIssued), v.IDsIssued+1
		}
	})
	return v
}

// A match is a cluster that may inherit the id of a previous one.
type match struct{ next, previous *tree.Node }

// handOn gives the clusters of a new tree the ids of those that are most like them. An id
// stays at its level if it can, and goes to another only with most of its hosts.
func (p *predecessor) handOn(f *evidence.Fleet, root *tree.Node) {
	if p.Root == nil {
		return
	}
	if !root.IsLeaf() && !p.Root.IsLeaf() {
		root.ID = p.Root.ID
	}
	levels, previous := levelsOf(root), levelsOf(p.Root)
	continues := append(align(f, levels[:len(levels)-1], previous[:len(previous)-1]), len(previous)-1)
	strength := map[match]float64{}
	for j, level := range previous {
		before := tree.ClusterOf(level, len(f.Hosts))
		for i, level := range levels {
			for m, o := range overlapsOf(tree.ClusterOf(level, len(f.Hosts)), before) {
				if continues[i] == j {
					strength[m] = max(strength[m], 2*o.share)
				} else if o.share > 0.5 && m.next.IsLeaf() == (i == len(levels)-1) {
					strength[m] = max(strength[m], o.share)
				}
			}
		}
	}
	assignIDs(strength)
}

// An overlap is the hosts that two clusters share: their number, and their share of
// those that either has. Hosts that have come or gone count for nothing.
type overlap struct{ hosts, share float64 }

// overlapsOf takes each host's cluster at two levels.
func overlapsOf(now, before []*tree.Node) map[match]overlap {
	overlaps, sizes := map[match]overlap{}, map[*tree.Node]float64{}
	for h, next := range now {
		if m := (match{next, before[h]}); m.next != nil && m.previous != nil {
			overlaps[m] = overlap{hosts: overlaps[m].hosts + 1}
		}
	}
	for m, o := range overlaps {
		sizes[m.next] += o.hosts
		sizes[m.previous] += o.hosts
	}
	for m, o := range overlaps {
		overlaps[m] = overlap{o.hosts, o.hosts / (sizes[m.next] + sizes[m.previous] - o.hosts)}
	}
	return overlaps
}

// assignIDs follows matches, the strongest first, and gives each id once.
func assignIDs(strength map[match]float64) {
	taken := map[*tree.Node]bool{}
	for _, m := range slices.SortedFunc(maps.Keys(strength), func(a, b match) int {
		return cmp.Or(
			cmp.Compare(strength[b], strength[a]),
			cmp.Compare(b.next.Size, a.next.Size), cmp.Compare(a.next.First, b.next.First), cmp.Compare(a.previous.ID, b.previous.ID),
		)
	}) {
		if m.next.ID == "" && !taken[m.previous] {
			m.next.ID, taken[m.previous] = m.previous.ID, true
		}
	}
}
