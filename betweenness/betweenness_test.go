package betweenness

import (
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"runtime"
	"slices"
	"testing"
	"time"
)

// A network is a graph under test.
type network struct {
	nodes     int
	edges     []Edge
	latencies []time.Duration
}

func (n *network) add() int {
	n.nodes++
	return n.nodes - 1
}

func (n *network) link(a, b int, latency time.Duration) {
	n.edges, n.latencies = append(n.edges, Edge{a, b}), append(n.latencies, latency)
}

func (n network) unweighted() network { return network{n.nodes, n.edges, nil} }

func (n network) compute(tb testing.TB, options Options) []float64 {
	tb.Helper()
	options.Latencies = n.latencies
	scores, err := Compute(tb.Context(), n.nodes, n.edges, options)
	if err != nil {
		tb.Fatal(err)
	}
	return scores
}

// naive applies the definition to the distances and path counts of all pairs,
// which it gets from the algorithm of Floyd and Warshall.
func (n network) naive() []float64 {
	dist, paths := make([][]float64, n.nodes), make([][]float64, n.nodes)
	for v := range n.nodes {
		dist[v], paths[v] = slices.Repeat([]float64{math.Inf(1)}, n.nodes), make([]float64, n.nodes)
	}
	for i, e := range n.edges {
		length := 1.0
		if n.latencies != nil {
			length = min(max(float64(n.latencies[i]), 1), dist[e.A][e.B])
		}
		dist[e.A][e.B], dist[e.B][e.A], paths[e.A][e.B], paths[e.B][e.A] = length, length, 1, 1
	}
	eachDetour := func(visit func(v, s, t int, through float64)) {
		for v := range n.nodes {
			for i := range n.nodes * n.nodes {
				if s, t := i/n.nodes, i%n.nodes; s != t && s != v && t != v && paths[s][v]*paths[v][t] > 0 {
					visit(v, s, t, paths[s][v]*paths[v][t])
				}
			}
		}
	}
	eachDetour(func(v, s, t int, through float64) {
		if d := dist[s][v] + dist[v][t]; d < dist[s][t] {
			dist[s][t], paths[s][t] = d, through
		} else if d == dist[s][t] {
			paths[s][t] += through
		}
	})
	scores := make([]float64, n.nodes)
	eachDetour(func(v, s, t int, through float64) {
		if dist[s][v]+dist[v][t] == dist[s][t] {
			scores[v] += through / paths[s][t] / 2
		}
	})
	return scores
}

func checkClose(tb testing.TB, got, want []float64, about fmt.Stringer) {
	tb.Helper()
	if len(got) != len(want) {
		tb.Fatalf("%d scores for %d nodes", len(got), len(want))
	}
	for v := range want {
		if !(math.Abs(got[v]-want[v]) <= 1e-9*want[v]) {
			tb.Fatalf("node %d: got %v, want %v in %.2000s", v, got[v], want[v], about)
		}
	}
}

func (n network) String() string { return fmt.Sprint(n.nodes, n.edges, n.latencies) }

// A grower adds one kind of structure to a network that has a node. Latencies
// are few, so that many paths tie.
type grower func(*network, *rand.Rand)

func latency(r *rand.Rand) time.Duration { return time.Duration(r.IntN(4)) }

// addTangle adds nodes and random edges, loops and repeats among them.
func addTangle(n *network, r *rand.Rand) {
	n.nodes += r.IntN(10)
	for range r.IntN(2 * n.nodes) {
		n.link(r.IntN(n.nodes), r.IntN(n.nodes), latency(r))
	}
}

func addTrees(n *network, r *rand.Rand) {
	for range r.IntN(10) {
		n.link(r.IntN(n.nodes), n.add(), latency(r))
	}
}

func addHangingRings(n *network, r *rand.Rand) {
	for range r.IntN(4) {
		hinge := r.IntN(n.nodes)
		last := hinge
		for range 2 + r.IntN(4) {
			next := n.add()
			n.link(last, next, latency(r))
			last = next
		}
		n.link(last, hinge, latency(r))
	}
}

func addTwins(linked bool) grower {
	return func(n *network, r *rand.Rand) {
		for range r.IntN(6) {
			original := r.IntN(n.nodes)
			twin := n.add()
			for i, e := range n.edges {
				if e.A == original || e.B == original {
					n.link(twin, e.A+e.B-original, n.latencies[i])
				}
			}
			if linked {
				n.link(twin, original, latency(r))
			}
		}
	}
}

func TestEveryReductionKeepsTheScores(t *testing.T) {
	families := map[string][]grower{
		"random":                   {addTangle, addTangle},
		"trees":                    {addTrees, addTrees},
		"hanging trees":            {addTangle, addTrees},
		"cut vertices":             {addHangingRings, addHangingRings},
		"twins":                    {addTangle, addTwins(false)},
		"linked twins":             {addTangle, addTwins(true)},
		"twins with unequal trees": {addTangle, addTwins(false), addTwins(true), addTrees},
		"everything":               {addTangle, addHangingRings, addTwins(true), addTwins(false), addHangingRings, addTrees},
	}
	for name, growers := range families {
		t.Run(name, func(t *testing.T) {
			r := rand.New(rand.NewPCG(1, 2))
			for range 250 {
				n := network{nodes: 1}
				for _, grow := range growers {
					grow(&n, r)
				}
				checkClose(t, n.compute(t, Options{}), n.naive(), n)
				n = n.unweighted()
				checkClose(t, n.compute(t, Options{}), n.naive(), n)
			}
		})
	}
}

func TestReductionsLeaveLittleToSearch(t *testing.T) {
	// A ring of five. Node 0 has the twin 5, node 2 the linked twin 6, and a chain hangs from 5.
	edges := []Edge{{0, 1}, {1, 2}, {2, 3}, {3, 4}, {4, 0}, {5, 1}, {5, 4}, {6, 1}, {6, 2}, {6, 3}, {5, 7}, {7, 8}}
	links, err := checkedLinks(9, edges, nil)
	if err != nil {
		t.Fatal(err)
	}
	var sizes []int32
	for b := range splitBlocks(newGraph(9, links, false), make([]float64, 9)) {
		c := mergeTwins(b)
		sizes = append(sizes, b.size(), c.size())
	}
	if !slices.Equal(sizes, []int32{7, 5}) {
		t.Errorf("the blocks have %v nodes before and after merging, want 7 and 5", sizes)
	}
}

// mesh returns a ring with random chords, and some trees and twins.
func mesh(nodes int) network {
	n, r := network{nodes: nodes}, rand.New(rand.NewPCG(3, 4))
	for v := range nodes {
		n.link(v, (v+1)%nodes, 1+latency(r))
		n.link(v, r.IntN(1+v/4), 1+latency(r))
	}
	for range 5 {
		addTwins(false)(&n, r)
		addTrees(&n, r)
	}
	return n
}

func TestScoresDoNotDependOnCoresOrEdgeOrder(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	small := mesh(2*batchSize + 10)
	checkClose(t, small.compute(t, Options{}), small.naive(), small)

	for _, n := range []network{mesh(600), mesh(600).unweighted()} {
		for _, options := range []Options{{}, {Samples: 300, Seed: 7}} {
			runtime.GOMAXPROCS(1)
			want := n.compute(t, options)
			slices.Reverse(n.edges)
			slices.Reverse(n.latencies)
			runtime.GOMAXPROCS(7)
			if !slices.Equal(n.compute(t, options), want) {
				t.Errorf("the scores differ with %+v", options)
			}
		}
	}
}

// In a ring of layers, each fully linked to the next, every node has the same
// score, and the scores add up to the inner nodes of one shortest path a pair.
func TestVastNumbersOfPathsDoNotOverflow(t *testing.T) {
	const layers, width = 801, 8 // up to 8^399 paths a pair, where a float64 ends at 8^341
	n := network{nodes: layers * width}
	for v := range n.nodes {
		for w := range width {
			n.link(v, (v/width+1)%layers*width+w, time.Millisecond)
		}
	}
	innerNodes := float64(width - 1) // from one node to its own layer
	for distance := 1; distance <= layers/2; distance++ {
		innerNodes += float64(2 * width * (distance - 1))
	}
	want := slices.Repeat([]float64{innerNodes / 2}, n.nodes)
	checkClose(t, n.compute(t, Options{}), want, n)
	checkClose(t, n.unweighted().compute(t, Options{}), want, n)
}

func TestVastCountsAgreeWithPlainOnes(t *testing.T) {
	n := mesh(100)
	links, _ := checkedLinks(n.nodes, n.edges, nil)
	for b := range splitBlocks(newGraph(n.nodes, links, false), make([]float64, n.nodes)) {
		c := mergeTwins(b)
		s, want, got := newSearch(&c), make([]float64, c.size()), make([]float64, c.size())
		s.addDependencies(t.Context(), []source{{0, 1}}, want)
		for v := range s.tallies {
			s.tallies[v].onward = 0
		}
		s.tallyVastArcs(s.findArcs(0), 0)
		for v := 1; v < len(got); v++ {
			got[v] = s.tallies[v].paths * s.tallies[v].onward
		}
		checkClose(t, got, want, n)
	}
}

func TestALongChainNeedsNoSearch(t *testing.T) {
	n := network{nodes: 1}
	for v := range 200_000 {
		n.link(v, n.add(), 1)
	}
	if got := n.compute(t, Options{})[100_000]; got != 1e10 {
		t.Errorf("the middle scores %v, want 1e10", got)
	}
}

func TestSamplesAreUnbiasedAndWithinTheBound(t *testing.T) {
	const samples, seeds = 60, 200
	n := mesh(150).unweighted()
	exact, mean := n.compute(t, Options{}), make([]float64, n.nodes)
	bound, worst := ErrorBound(n.nodes, samples, 0.99), 0.0
	for seed := range uint64(seeds) {
		for v, estimate := range n.compute(t, Options{Samples: samples, Seed: seed}) {
			worst = max(worst, math.Abs(estimate-exact[v]))
			mean[v] += estimate / seeds
		}
	}
	if worst == 0 || worst > bound {
		t.Errorf("the worst error is %v, want some, up to %v", worst, bound)
	}
	for v := range mean {
		if math.Abs(mean[v]-exact[v]) > worst/math.Sqrt(seeds) {
			t.Errorf("node %d: the mean estimate is %v, the exact score %v", v, mean[v], exact[v])
		}
	}
	if !slices.Equal(n.compute(t, Options{Samples: n.nodes}), exact) || ErrorBound(n.nodes, n.nodes, 0.99) != 0 {
		t.Error("a sample as large as the graph is not exact")
	}
}

func TestSearchingAllocatesNothing(t *testing.T) {
	for _, n := range []network{mesh(100), mesh(100).unweighted()} {
		links, _ := checkedLinks(n.nodes, n.edges, n.latencies)
		for b := range splitBlocks(newGraph(n.nodes, links, n.latencies != nil), make([]float64, n.nodes)) {
			c := mergeTwins(b)
			s, sources, scores := newSearch(&c), c.chooseSources(0, nil), make([]float64, c.size())
			if allocations := testing.AllocsPerRun(5, func() { s.addDependencies(t.Context(), sources, scores) }); allocations > 0 {
				t.Errorf("%v allocations", allocations)
			}
		}
	}
}

func TestBadGraphsAreRefused(t *testing.T) {
	for _, n := range []network{
		{nodes: -1},
		{2, []Edge{{0, 2}}, nil},
		{2, []Edge{{-1, 1}}, nil},
		{2, []Edge{{0, 1}}, []time.Duration{}},
		{2, []Edge{{0, 1}}, []time.Duration{-1}},
		{2, []Edge{{0, 1}}, []time.Duration{math.MaxInt64}},
	} {
		if _, err := Compute(t.Context(), n.nodes, n.edges, Options{Latencies: n.latencies}); err == nil {
			t.Errorf("%v was accepted", n)
		}
	}
	if scores, err := Exact(t.Context(), 0, nil); err != nil || len(scores) != 0 {
		t.Errorf("the empty graph gave %v, %v", scores, err)
	}
}

func TestCancellingEndsTheWork(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	n := mesh(1000)
	if _, err := Exact(ctx, n.nodes, n.edges); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}
