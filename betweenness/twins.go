package betweenness

import (
	"cmp"
	"slices"
)

// A core is a block in which each class of twins is one node. Twins have the
// same neighbours at the same distances, apart perhaps from each other. No
// shortest path passes through two of them, or from one through another, and
// they lie on the same paths between other nodes.
type core struct {
	graph
	classes []class
	classOf []int32 // for each node of the block
}

type class struct {
	members float64
	behind  float64 // summed over the members
	// apart counts the pairs of ends behind two members that are not neighbours.
	apart float64
}

func mergeTwins(b block) core {
	leaders, linked := findTwins(&b.graph)
	c := core{classOf: make([]int32, b.size()), classes: make([]class, 0, b.size())}
	order := searchOrder(&b.graph)
	for _, v := range order {
		if leaders[v] == v {
			c.classOf[v] = int32(len(c.classes))
			c.classes = append(c.classes, class{})
		}
	}
	for _, v := range order {
		c.classOf[v] = c.classOf[leaders[v]]
		merged := &c.classes[c.classOf[v]]
		if !linked[v] {
			merged.apart += merged.behind * b.behind[v]
		}
		merged.members++
		merged.behind += b.behind[v]
	}

	links := make([]link, 0, len(b.heads)/2)
	for v := range b.size() {
		for arc := b.start[v]; leaders[v] == v && arc < b.start[v+1]; arc++ {
			if w := b.heads[arc]; v < w && leaders[w] == w {
				links = append(links, link{c.classOf[v], c.classOf[w], b.length(arc)})
			}
		}
	}
	c.graph = newGraph(len(c.classes), links, b.weighted())
	return c
}

// searchOrder lists the nodes outwards from the one with the most neighbours.
// Numbered so, the nodes that a search meets together are close in memory.
func searchOrder(g *graph) []int32 {
	hub := int32(0)
	for v := range g.size() {
		if len(g.neighbours(v)) > len(g.neighbours(hub)) {
			hub = v
		}
	}
	return g.appendReachable(make([]int32, 0, g.size()), hub, make([]bool, g.size()))
}

// findTwins returns for each node the one that stands for its class, and
// whether its twins are its neighbours. No node has twins of both kinds.
func findTwins(g *graph) (leaders []int32, linked []bool) {
	type signature struct {
		hash uint64
		node int32
	}
	leaders, linked = make([]int32, g.size()), make([]bool, g.size())
	signatures := make([]signature, 0, 2*g.size())
	for v := range g.size() {
		leaders[v] = v
		var sum uint64
		for arc := g.start[v]; arc < g.start[v+1]; arc++ {
			sum += scramble(uint64(g.heads[arc]) + uint64(g.length(arc))<<32)
		}
		signatures = append(signatures, signature{sum, v})
		// With latencies, the link between two twins need not be their shortest path.
		if !g.weighted() {
			signatures = append(signatures, signature{sum + scramble(uint64(v)), v})
		}
	}
	slices.SortFunc(signatures, func(a, b signature) int { return cmp.Or(cmp.Compare(a.hash, b.hash), cmp.Compare(a.node, b.node)) })

	first := signatures[0]
	for _, s := range signatures[1:] {
		switch u, v := first.node, s.node; {
		case s.hash != first.hash:
			first = s
		case slices.Equal(g.neighbours(u), g.neighbours(v)) && slices.Equal(g.neighbourLengths(u), g.neighbourLengths(v)):
			leaders[v] = leaders[u]
		case !g.weighted() && areLinkedTwins(g, u, v):
			leaders[v], linked[u], linked[v] = leaders[u], true, true
		}
	}
	return leaders, linked
}

func areLinkedTwins(g *graph, u, v int32) bool {
	withSelf := func(v int32) []int32 {
		at, _ := slices.BinarySearch(g.neighbours(v), v)
		return slices.Insert(slices.Clone(g.neighbours(v)), at, v)
	}
	return slices.Equal(withSelf(u), withSelf(v))
}

// scramble spreads the bits of x, so that sums over different sets seldom agree.
func scramble(x uint64) uint64 {
	const goldenRatio = 0x9e3779b97f4a7c15
	x = (x + 1) * goldenRatio
	x = (x ^ x>>32) * goldenRatio
	return x ^ x>>29
}

// addPathsBetweenTwins adds the paths that merging hid. They go from one twin
// to any of its nearest neighbours, and on to the other.
func (c *core) addPathsBetweenTwins(scores []float64) {
	for v := range c.size() {
		if c.classes[v].apart == 0 {
			continue
		}
		nearest, ways := c.length(c.start[v]), 0.0
		if c.weighted() {
			nearest = slices.Min(c.neighbourLengths(v))
		}
		for arc := c.start[v]; arc < c.start[v+1]; arc++ {
			if c.length(arc) == nearest {
				ways += c.classes[c.heads[arc]].members
			}
		}
		for arc := c.start[v]; arc < c.start[v+1]; arc++ {
			if c.length(arc) == nearest {
				scores[c.heads[arc]] += c.classes[v].apart / ways
			}
		}
	}
}
