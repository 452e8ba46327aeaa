package experiment

import (
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/tracecluster/tracecluster/internal/cli/render"
	"github.com/tracecluster/tracecluster/internal/compute/minheap"
	"github.com/tracecluster/tracecluster/overlay/internal/simulation/sim"
)

// Links is the experiment of §4.2: the quickest paths through each mesh against
// those through random links. It has a row for each quarter of the tuning.
func (x *Saxons) Links(ctx context.Context, s Setting) (render.Table, error) {
	table := render.Table{
		Labels: []string{"mesh"}, X: "periods",
		Figures: []render.Figure{
			{Name: "latency_saved_pct", Places: 1}, {Name: "rdp_saved_pct", Places: 1}, {Name: "path_ms", Places: 1},
			{Name: "rdp", Places: 2}, {Name: "hops", Places: 2}, {Name: "link_ms", Places: 1},
			{Name: "degree", Places: 2}, {Name: "max_degree"}, {Name: "pings_per_node"},
		},
	}
	network, err := x.network(s)
	if err != nil {
		return table, err
	}
	var baseline structure
	others := slices.DeleteFunc(slices.Clone(x.Meshes), func(mesh string) bool { return mesh == RandomLinks })
	for _, mesh := range append([]string{RandomLinks}, others...) {
		f, err := x.grow(ctx, s, network, mesh, meshOnlyDesign)
		if err != nil {
			return table, err
		}
		quarters, quarter := 4, max(1, x.Settings.Tuning/4)
		if mesh == RandomLinks {
			quarters = 1 // nothing will change
		}
		for i := range quarters {
			if err := f.RunPeriods(ctx, quarter); err != nil {
				return table, err
			}
			m, err := measureStructure(f.Sim, s)
			if err != nil {
				return table, fmt.Errorf("the %s mesh: %w", mesh, err)
			}
			if mesh == RandomLinks {
				baseline = m
			}
			table.Rows = append(table.Rows, render.Row{Labels: []string{mesh}, X: float64((i + 1) * quarter), Figures: []float64{
				saved(m.pathMS, baseline.pathMS), saved(m.rdp, baseline.rdp), m.pathMS, m.rdp, m.hops, m.linkMS,
				MeanDegree(f.Sim), float64(m.maxDegree), float64(f.pings) / float64(s.Nodes),
			}})
		}
	}
	return table, nil
}

// A structure has the means over the quickest paths, one way. The relative delay
// penalty, rdp, is a path's latency over that of the direct route.
type structure struct {
	pathMS, rdp, hops, linkMS float64
	maxDegree                 int
}

type edge struct {
	to int
	ms float64
}

// measureStructure takes the paths from a hundred hosts
// to all others. Every mesh gets the same hosts.
func measureStructure(simulation *sim.Sim, s Setting) (m structure, err error) {
	graph, ends := make([][]edge, s.Nodes), 0
	for host := range graph {
		for _, link := range simulation.Node(host).Protocol().Links() {
			to := simulation.Host(link.Peer)
			e := edge{to, milliseconds(simulation.Delay(host, to))}
			graph[host] = append(graph[host], e)
			m.linkMS += e.ms
			ends++
		}
		m.maxDegree = max(m.maxDegree, len(graph[host]))
	}
	m.linkMS /= float64(ends)

	sources := rand.New(rand.NewPCG(s.Seed, 1)).Perm(s.Nodes)[:min(s.Nodes, 100)]
	pairs := float64(len(sources) * (s.Nodes - 1))
	for _, from := range sources {
		for to, w := range shortestPaths(graph, from) {
			if math.IsInf(w.ms, 1) {
				return m, fmt.Errorf("no path leads from host %d to host %d", from, to)
			}
			if to != from {
				m.pathMS += w.ms / pairs
				m.hops += float64(w.hops) / pairs
				m.rdp += w.ms / milliseconds(simulation.Delay(from, to)) / pairs
			}
		}
	}
	return m, nil
}

type shortestPath struct {
	ms   float64
	hops int
}

// shortestPaths is Dijkstra's algorithm.
func shortestPaths(graph [][]edge, from int) []shortestPath {
	paths := slices.Repeat([]shortestPath{{ms: math.Inf(1)}}, len(graph))
	paths[from] = shortestPath{}
	var frontier minheap.Heap[float64, int]
	for frontier.Push(0, from); frontier.Len() > 0; {
		ms, host := frontier.Pop()
		if ms > paths[host].ms {
			continue
		}
		for _, e := range graph[host] {
			if ms+e.ms < paths[e.to].ms {
				paths[e.to] = shortestPath{ms + e.ms, paths[host].hops + 1}
				frontier.Push(ms+e.ms, e.to)
			}
		}
	}
	return paths
}
