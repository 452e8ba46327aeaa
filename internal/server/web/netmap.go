package web

import (
	"cmp"
	"net/netip"
	"slices"

	"github.com/tracecluster/tracecluster/incident"
	"github.com/tracecluster/tracecluster/internal/scheduler/tree"
	"github.com/tracecluster/tracecluster/internal/scheduler/watch"
)

const (
	// The map goes down the tree while it has at most maxTiles. Its last tiles have
	// room for their names if there are at most labelledTiles.
	maxTiles, labelledTiles = 1500, 100
	// shownSuspects is the most incidents that one tile names.
	shownSuspects = 3
)

// A wellness is the colour of a tile. The later are the worse.
type wellness int

const (
	unwatched wellness = iota
	well
	silent
	troubled
	cutOff
)

// String is a class of style.css.
func (w wellness) String() string {
	return [...]string{"unwatched", "well", "silent", "troubled", "cut-off"}[w]
}

// IsWell is for templates.
func (w wellness) IsWell() bool { return w == well }

// A tile is a cluster on the map.
type tile struct {
	*tree.Node
	Parts []*tile
	// Omitted counts the parts that there was no room for.
	Omitted  int
	Router   netip.Addr
	Watched  watch.Tally
	Wellness wellness
	// Incidents are the open ones that this is the lowest tile to hold all the hosts of.
	Incidents []incident.Incident
	Labelled  bool
}

// mapOf lays out the tree below root.
func (f Fleet) mapOf(root *tree.Node) *tile {
	states := f.wellnessOf(root)
	newTile := func(n *tree.Node) *tile {
		t := &tile{Node: n, Watched: f.Watching.Health.Clusters[n.ID], Wellness: states[n]}
		for len(t.Children) == 1 && t.Up != nil { // a cluster that repeats down the levels is drawn once
			t.Node = t.Children[0]
		}
		t.Router = f.routerOf(t.Node)
		return t
	}
	top := newTile(root)
	tiles, ends := map[*tree.Node]*tile{root: top}, []*tile{top}
	for count := 0; ; {
		more := 0
		for _, t := range ends {
			more += len(t.Children)
		}
		if more == 0 || count > 0 && count+more > maxTiles {
			break
		}
		var next []*tile
		for _, t := range ends {
			children := t.Children
			if len(children) > maxTiles {
				children = slices.SortedStableFunc(slices.Values(children), func(a, b *tree.Node) int { return cmp.Or(int(states[b]-states[a]), b.Size-a.Size) })
			}
			for _, child := range head(children, maxTiles) {
				part := newTile(child)
				t.Parts, tiles[part.Node] = append(t.Parts, part), part
			}
			if t.Omitted, next = len(children)-len(t.Parts), append(next, t.Parts...); len(children) == 0 {
				next = append(next, t)
			}
		}
		count, ends = count+more, next
	}
	for _, t := range ends {
		t.Labelled = len(ends) <= labelledTiles
	}
	f.pinIncidents(tiles)
	return top
}

// routerOf returns one of a cluster's own, if any is known.
func (f Fleet) routerOf(n *tree.Node) netip.Addr {
	router, watched := f.Watching.Health.Routers[n.ID]
	if !watched && len(n.Children) == 0 && len(n.Routers) > 0 {
		return n.Routers[0]
	}
	return router
}

// wellnessOf gives each cluster the worst of its parts'.
func (f Fleet) wellnessOf(root *tree.Node) map[*tree.Node]wellness {
	states := map[*tree.Node]wellness{}
	raise := func(leaf *tree.Node, to wellness) {
		for n := range leaf.Upwards() {
			states[n] = max(states[n], to)
		}
	}
	for _, leaf := range root.Leaves() {
		if f.isSilent(leaf) {
			raise(leaf, silent)
		} else if f.Watching.Health.Between(leaf, leaf).Sent > 0 || f.Watching.Health.Clusters[leaf.ID].Sent > 0 {
			raise(leaf, well)
		}
	}
	for _, in := range f.Watching.Open {
		worst := troubled
		if in.Kind == incident.Outage {
			worst = cutOff
		}
		for _, host := range in.Hosts {
			raise(f.Lookup.Leaf(host), worst)
		}
	}
	return states
}

func (f Fleet) pinIncidents(tiles map[*tree.Node]*tile) {
	for _, in := range f.Watching.Open {
		counts, placed := map[*tree.Node]int{}, 0
		var some *tree.Node
		for _, host := range in.Hosts {
			if leaf := f.Lookup.Leaf(host); leaf != nil {
				some, placed = leaf, placed+1
				for n := range leaf.Upwards() {
					counts[n]++
				}
			}
		}
		for n := range some.Upwards() {
			if t := tiles[n]; t != nil && counts[n] == placed && (t.Labelled || len(t.Parts) > 0) {
				t.Incidents = head(append(t.Incidents, in), shownSuspects)
				break
			}
		}
	}
}

func (f Fleet) isSilent(leaf *tree.Node) bool {
	return f.Watching.IsDead != nil && !slices.ContainsFunc(leaf.Hosts, func(host string) bool { return !f.Watching.IsDead(host) })
}

// A silentRack is a leaf of several hosts, all of whose agents have stopped calling.
type silentRack struct {
	*tree.Node
	// Gateway is zero if the traces show none.
	Gateway netip.Addr
}

// silentRacks returns none if all are silent, which is more likely the server's trouble.
func (f Fleet) silentRacks() (racks []silentRack) {
	leaves := f.root().Leaves()
	if !slices.ContainsFunc(leaves, func(leaf *tree.Node) bool { return !f.isSilent(leaf) }) {
		return nil
	}
	for _, leaf := range leaves {
		if leaf.Size > 1 && f.isSilent(leaf) {
			racks = append(racks, silentRack{leaf, f.routerOf(leaf)})
		}
	}
	return racks
}
