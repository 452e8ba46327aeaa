package betweenness

import (
	"cmp"
	"slices"
	"time"
)

// A link is an edge with its length, which is zero in an unweighted graph.
type link struct {
	a, b   int32
	length time.Duration
}

// A graph holds each link as two arcs. The arcs that leave node v are those
// from start[v] up to start[v+1], in rising order of their heads.
type graph struct {
	start   []int32
	heads   []int32
	lengths []time.Duration // nil in an unweighted graph
}

// newGraph drops loops, and all but the shortest of repeated links. It overwrites links.
func newGraph(nodes int, links []link, weighted bool) graph {
	for i, l := range links {
		links[i].a, links[i].b = min(l.a, l.b), max(l.a, l.b)
	}
	links = slices.DeleteFunc(links, func(l link) bool { return l.a == l.b })
	slices.SortFunc(links, func(x, y link) int {
		switch {
		case x.a != y.a:
			return int(x.a - y.a)
		case x.b != y.b:
			return int(x.b - y.b)
		}
		return cmp.Compare(x.length, y.length)
	})
	links = slices.CompactFunc(links, func(x, y link) bool { return x.a == y.a && x.b == y.b })

	g := graph{start: make([]int32, nodes+1), heads: make([]int32, 2*len(links))}
	if weighted {
		g.lengths = make([]time.Duration, len(g.heads))
	}
	for _, l := range links {
		g.start[l.a]++
		g.start[l.b]++
	}
	for v := range nodes {
		g.start[v+1] += g.start[v]
	}
	// Each start is now the end of its node's arcs, and moves down as they are filled in.
	for _, l := range slices.Backward(links) {
		g.start[l.a]--
		g.start[l.b]--
		g.heads[g.start[l.a]], g.heads[g.start[l.b]] = l.b, l.a
		if weighted {
			g.lengths[g.start[l.a]], g.lengths[g.start[l.b]] = l.length, l.length
		}
	}
	return g
}

func (g *graph) size() int32 { return int32(len(g.start) - 1) }

func (g *graph) weighted() bool { return g.lengths != nil }

func (g *graph) neighbours(v int32) []int32 { return g.heads[g.start[v]:g.start[v+1]] }

// neighbourLengths returns the lengths of the arcs to v's neighbours, or nil.
func (g *graph) neighbourLengths(v int32) []time.Duration {
	if !g.weighted() {
		return nil
	}
	return g.lengths[g.start[v]:g.start[v+1]]
}

func (g *graph) length(arc int32) time.Duration {
	if !g.weighted() {
		return 0
	}
	return g.lengths[arc]
}

// appendReachable appends root and the unseen nodes that it reaches, nearest
// first, and marks them as seen.
func (g *graph) appendReachable(order []int32, root int32, seen []bool) []int32 {
	seen[root] = true
	order = append(order, root)
	for i := len(order) - 1; i < len(order); i++ {
		for _, w := range g.neighbours(order[i]) {
			if !seen[w] {
				seen[w] = true
				order = append(order, w)
			}
		}
	}
	return order
}
