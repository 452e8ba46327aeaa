package netsim

import (
	"fmt"
	"math/rand/v2"
	"slices"
)

// Star returns the network of figure 5.1 in the TR-Clustering thesis: r0 in the
// centre, r1 to r4 around it, r5 to r8 beyond them, and the leaves a to h, two
// on each branch. Every link takes 1 ms, and hosts attach to the leaves.
func Star() *Topology {
	t := NewTopology()
	for branch := range 4 {
		inner, outer := fmt.Sprint("r", branch+1), fmt.Sprint("r", branch+5)
		t.Link("r0", inner, 1, 1)
		t.Link(inner, outer, 1, 1)
		for _, leaf := range "abcdefgh"[2*branch : 2*branch+2] {
			t.Link(outer, string(leaf), 1, 1)
			t.edge = append(t.edge, t.router(string(leaf)))
		}
	}
	return t
}

// TransitStub describes a network of transit domains whose routers each carry
// some stub domains. Hosts attach to stub routers, whose names are the stub's
// name, a dot and a number.
type TransitStub struct {
	Transits       int // transit domains
	TransitRouters int // routers in each
	Stubs          int // stub domains on each transit router
	StubRouters    int // routers in each
	// Scale multiplies every latency. At 1, links take 1 to 3 ms in a stub,
	// 8 to 16 from a stub to its transit router, 5 to 20 in a transit domain
	// and 20 to 50 between those.
	Scale float64
}

// DefaultTransitStub has 36 stubs, as the thesis's GT-ITM graph does.
func DefaultTransitStub() TransitStub {
	return TransitStub{Transits: 3, TransitRouters: 4, Stubs: 3, StubRouters: 8, Scale: 1}
}

// Generate returns a random network of that shape.
func (s TransitStub) Generate(seed uint64) *Topology {
	g := generator{NewTopology(), rand.New(rand.NewPCG(seed, streamTopology)), s.Scale}
	var transits [][]string
	for t := range s.Transits {
		transit := g.domain(fmt.Sprint("t", t), s.TransitRouters, 5, 20)
		for _, other := range transits {
			g.link(g.anyOf(transit), g.anyOf(other), 20, 50)
		}
		transits = append(transits, transit)
		for r, router := range transit {
			for i := range s.Stubs {
				stub := g.domain(fmt.Sprintf("s%d-%d-%d", t, r, i), s.StubRouters, 1, 3)
				g.link(router, stub[0], 8, 16)
				for _, name := range stub {
					g.edge = append(g.edge, g.router(name))
				}
			}
		}
	}
	return g.Topology
}

// BarabasiAlbert returns a scale-free network: each router after the first two
// links to two earlier ones, chosen in proportion to their degree. Links take
// 1 to 10 ms.
func BarabasiAlbert(routers int, seed uint64) *Topology {
	g := generator{NewTopology(), rand.New(rand.NewPCG(seed, streamTopology)), 1}
	g.link("r0", "r1", 1, 10)
	for r := 2; r < routers; r++ {
		// A router is at as many link ends as its degree.
		var chosen []int32
		for len(chosen) < 2 {
			if other := g.ends[g.random.IntN(len(g.ends))]; !slices.Contains(chosen, other) {
				chosen = append(chosen, other)
			}
		}
		for _, other := range chosen {
			g.link(fmt.Sprint("r", r), g.names[other], 1, 10)
		}
	}
	return g.Topology
}

type generator struct {
	*Topology
	random *rand.Rand
	scale  float64
}

// domain adds a random tree with half as many links again, and returns its routers.
func (g generator) domain(name string, size int, leastMS, mostMS float64) []string {
	routers := make([]string, size)
	for i := range routers {
		routers[i] = fmt.Sprint(name, ".", i)
		if i > 0 {
			g.link(routers[i], g.anyOf(routers[:i]), leastMS, mostMS)
		}
	}
	for range size / 2 {
		g.link(g.anyOf(routers), g.anyOf(routers), leastMS, mostMS)
	}
	return routers
}

func (g generator) link(a, b string, leastMS, mostMS float64) {
	latency := g.scale * between(g.random, leastMS, mostMS)
	g.Link(a, b, latency, latency)
}

func (g generator) anyOf(routers []string) string {
	return routers[g.random.IntN(len(routers))]
}
