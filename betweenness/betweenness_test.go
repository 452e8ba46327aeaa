package betweenness

import (
	"math"
	"math/rand/v2"
	"testing"
)

// naive applies the definition to the distances and path counts of all pairs.
func naive(nodes int, edges []Edge) []float64 {
	dist, paths := make([][]float64, nodes), make([][]float64, nodes)
	for v := range nodes {
		dist[v], paths[v] = make([]float64, nodes), make([]float64, nodes)
		for w := range nodes {
			dist[v][w] = math.Inf(1)
		}
	}
	for _, e := range edges {
		dist[e.A][e.B], dist[e.B][e.A], paths[e.A][e.B], paths[e.B][e.A] = 1, 1, 1, 1
	}
	each := func(visit func(v, s, t int, through float64)) {
		for v := range nodes {
			for i := range nodes * nodes {
				if s, t := i/nodes, i%nodes; s != t && s != v && t != v && paths[s][v]*paths[v][t] > 0 {
					visit(v, s, t, paths[s][v]*paths[v][t])
				}
			}
		}
	}
	each(func(v, s, t int, through float64) {
		if d := dist[s][v] + dist[v][t]; d < dist[s][t] {
			dist[s][t], paths[s][t] = d, through
		} else if d == dist[s][t] {
			paths[s][t] += through
		}
	})
	scores := make([]float64, nodes)
	each(func(v, s, t int, through float64) {
		if dist[s][v]+dist[v][t] == dist[s][t] {
			scores[v] += through / paths[s][t] / 2
		}
	})
	return scores
}

func TestExactMatchesTheDefinition(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	for range 300 {
		nodes := 1 + random.IntN(20)
		edges := make([]Edge, random.IntN(3*nodes))
		for i := range edges {
			edges[i] = Edge{random.IntN(nodes), random.IntN(nodes)}
		}
		got, err := Exact(t.Context(), nodes, edges)
		if err != nil {
			t.Fatal(err)
		}
		for v, want := range naive(nodes, edges) {
			if math.Abs(got[v]-want) > 1e-9*want {
				t.Fatalf("node %d of %v: got %v, want %v", v, edges, got[v], want)
			}
		}
	}
}
