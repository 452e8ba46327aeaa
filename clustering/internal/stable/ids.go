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
	byID   map[string]*tree.Node
	leafOf []*tree.Node // by host; nil for a newcomer
}

func newPredecessor(f *evidence.Fleet, v Version) *predecessor {
	p := &predecessor{Version: v, byID: map[string]*tree.Node{}, leafOf: v.Root.LeafOf(len(f.Hosts))}
	v.Root.Walk(func(n *tree.Node) {
		p.byID[n.ID] = n
		if number, err := strconv.Atoi(strings.TrimPrefix(n.ID, "c")); err == nil {
			p.IDsIssued = max(p.IDsIssued, number+1)
		}
	})
	return p
}

// succeed makes a version of a tree: it lists each cluster's routers, and gives
// a new id to each that has inherited none.
func (p *predecessor) succeed(f *evidence.Fleet, root *tree.Node) Version {
	findRouters(f, root, p.byID)
	v := Version{Root: root, IDsIssued: p.IDsIssued}
	root.Walk(func(n *tree.Node) {
		if n.ID == "" && root.Size > 0 {
			n.ID, v.IDsIssued = "c"+strconv.Itoa(v.IDsIssued), v.IDsIssued+1
		}
	})
	return v
}

// A match is a cluster that may inherit the id of a previous one.
type match struct{ next, previous *tree.Node }

// handOn gives the clusters of a new tree the ids of those that they overlap most.
func (p *predecessor) handOn(root *tree.Node) {
	if p.Root == nil {
		return
	}
	shared := p.overlaps(root.Leaves())
	assignIDs(shared)

	// The tiers nest, so those that share the most are not the most alike.
	similarity := map[match]float64{}
	for m, hosts := range shared {
		for next := m.next.Parent; next != nil && next != root; next = next.Parent {
			for previous := m.previous.Parent; previous != nil && previous != p.Root; previous = previous.Parent {
				similarity[match{next, previous}] += hosts
			}
		}
	}
	for m, hosts := range similarity {
		similarity[m] = hosts / (float64(m.next.Size+m.previous.Size) - hosts)
	}
	assignIDs(similarity)
	if !root.IsLeaf() && !p.Root.IsLeaf() {
		root.ID = p.Root.ID
	}
}

// overlaps counts the hosts that each of some leaves shares with each previous leaf.
func (p *predecessor) overlaps(leaves []*tree.Node) map[match]float64 {
	shared := map[match]float64{}
	for _, leaf := range leaves {
		for _, h := range leaf.Hosts {
			if p.leafOf[h] != nil {
				shared[match{leaf, p.leafOf[h]}]++
			}
		}
	}
	return shared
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
