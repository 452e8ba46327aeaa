package audit

import (
	"maps"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/tracecluster/tracecluster/clustering"
)

// A host is a position in a [fleet].
type host int32

// A fleet is the live hosts in the order of the served tree, in which every
// cluster is one span. Hosts that are in no cluster come last.
type fleet struct {
	hosts      []clustering.Host
	byID       map[string]host
	boundaries []boundary
}

// A boundary is where one leaf ends and the next begins.
type boundary struct {
	at host
	// tier is that of the largest cluster that begins here.
	tier int
}

// A span is the hosts from start up to, and without, end.
type span struct{ start, end host }

func (s span) size() int         { return int(s.end - s.start) }
func (s span) holds(h host) bool { return s.start <= h && h < s.end }

func newFleet(hosts []clustering.Host, tree []clustering.Cluster) *fleet {
	waiting := map[string]clustering.Host{}
	for _, h := range hosts {
		if h.Live {
			waiting[h.ID] = h
		}
	}
	f := &fleet{byID: make(map[string]host, len(waiting))}
	opened := 0 // the least tier that has begun since the last host
	add := func(id string) {
		h, live := waiting[id]
		if !live {
			return
		}
		if opened < math.MaxInt && f.size() > 0 {
			f.boundaries = append(f.boundaries, boundary{host(f.size()), opened})
		}
		f.byID[id], f.hosts, opened = host(f.size()), append(f.hosts, h), math.MaxInt
		delete(waiting, id)
	}

	children := map[string][]clustering.Cluster{}
	for _, c := range tree {
		children[c.Parent] = append(children[c.Parent], c)
	}
	var walk func(parent string, tier int)
	walk = func(parent string, tier int) {
		for _, c := range children[parent] {
			opened = min(opened, tier)
			for _, id := range c.Hosts {
				add(id)
			}
			if c.ID != parent {
				walk(c.ID, tier+1)
			}
		}
	}
	walk("", 0)
	opened = 0
	for _, id := range slices.Sorted(maps.Keys(waiting)) {
		add(id)
		opened = 1
	}
	return f
}

func (f *fleet) size() int { return len(f.hosts) }

func (f *fleet) everyone() span { return span{0, host(f.size())} }

func (f *fleet) shuffledWithinLeaves(random *rand.Rand) []host {
	line := make([]host, f.size())
	for i := range line {
		line[i] = host(i)
	}
	start := host(0)
	for _, s := range append(slices.Clip(f.boundaries), boundary{at: host(f.size())}) {
		leaf := line[start:s.at]
		random.Shuffle(len(leaf), func(i, j int) { leaf[i], leaf[j] = leaf[j], leaf[i] })
		start = s.at
	}
	return line
}

// cut divides a span into up to n, by halving the largest piece again and
// again. It never divides a leaf.
func (f *fleet) cut(whole span, n int) []span {
	var leaves []span
	pieces := []span{whole}
	for len(pieces) > 0 && len(pieces)+len(leaves) < n {
		largest := slices.MaxFunc(pieces, func(a, b span) int { return a.size() - b.size() })
		pieces = slices.DeleteFunc(pieces, func(s span) bool { return s == largest })
		if at, ok := f.highestBoundary(largest); ok {
			pieces = append(pieces, span{largest.start, at}, span{at, largest.end})
		} else {
			leaves = append(leaves, largest)
		}
	}
	return append(pieces, leaves...)
}

// highestBoundary returns the boundary between the largest clusters in a span, and of
// several the one nearest to its middle.
func (f *fleet) highestBoundary(s span) (host, bool) {
	position := func(at host) int {
		i, _ := slices.BinarySearchFunc(f.boundaries, at, func(s boundary, at host) int { return int(s.at - at) })
		return i
	}
	inside := f.boundaries[position(s.start+1):position(s.end)]
	if len(inside) == 0 {
		return 0, false
	}
	offCentre := func(x boundary) int { return int(max(x.at-s.start, s.end-x.at)) }
	return slices.MinFunc(inside, func(a, b boundary) int {
		if a.tier != b.tier {
			return a.tier - b.tier
		}
		return offCentre(a) - offCentre(b)
	}).at, true
}

// A contender is a [Contender]'s clusters, in terms of the fleet.
type contender struct {
	Contender
	leaves []leaf
	leafOf []int // by host; noLeaf if it is unplaced
}

const noLeaf = -1

type leaf struct {
	clustering.Cluster
	live []host
}

func (f *fleet) index(c Contender) *contender {
	if c.Result == nil {
		c.Result = &clustering.Result{}
	}
	e := &contender{Contender: c, leafOf: slices.Repeat([]int{noLeaf}, f.size())}
	for _, cluster := range c.Result.Leaves() {
		l := leaf{Cluster: cluster}
		for _, id := range cluster.Hosts {
			if h, live := f.byID[id]; live {
				l.live, e.leafOf[h] = append(l.live, h), len(e.leaves)
			}
		}
		e.leaves = append(e.leaves, l)
	}
	return e
}

// members returns the live hosts in a host's leaf, itself among them.
func (e *contender) members(h host) []host {
	if e.leafOf[h] == noLeaf {
		return nil
	}
	return e.leaves[e.leafOf[h]].live
}

func (e *contender) together(a, b host) bool {
	return e.leafOf[a] != noLeaf && e.leafOf[a] == e.leafOf[b]
}
