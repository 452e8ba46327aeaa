// Package betweenness counts, for each node of an undirected graph, the
// shortest paths between other nodes that pass through it.
package betweenness

import (
	"context"
	"fmt"
	"slices"
)

// An Edge joins the nodes A and B, which are numbered from zero.
type Edge struct{ A, B int }

// Exact returns the betweenness of each node: unnormalised, with each
// unordered pair counted once. Loops and repeated edges are ignored.
//
//nolint:gocognit // Brandes in one piece
func Exact(ctx context.Context, nodes int, edges []Edge) ([]float64, error) {
	if nodes < 0 {
		return nil, fmt.Errorf("a graph cannot have %d nodes", nodes)
	}
	neighbours := make([][]int, nodes)
	for i, e := range edges {
		if min(e.A, e.B) < 0 || max(e.A, e.B) >= nodes {
			return nil, fmt.Errorf("edge %d joins %d and %d, but the graph has %d nodes", i, e.A, e.B, nodes)
		}
		if e.A != e.B {
			neighbours[e.A] = append(neighbours[e.A], e.B)
			neighbours[e.B] = append(neighbours[e.B], e.A)
		}
	}
	for v := range neighbours {
		slices.Sort(neighbours[v])
		neighbours[v] = slices.Compact(neighbours[v])
	}
	scores, paths, dependency := make([]float64, nodes), make([]float64, nodes), make([]float64, nodes)
	level, queue := make([]int, nodes), make([]int, 0, nodes)
	for source := range nodes {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		queue = append(queue[:0], source)
		level[source], paths[source] = 1, 1
		for i := 0; i < len(queue); i++ {
			v := queue[i]
			for _, w := range neighbours[v] {
				if level[w] == 0 {
					level[w] = level[v] + 1
					queue = append(queue, w)
				}
				if level[w] == level[v]+1 {
					paths[w] += paths[v]
				}
			}
		}
		for _, w := range slices.Backward(queue[1:]) {
			scores[w] += dependency[w] / 2
			for _, v := range neighbours[w] {
				if level[v] == level[w]-1 {
					dependency[v] += paths[v] / paths[w] * (1 + dependency[w])
				}
			}
		}
		for _, v := range queue {
			level[v], paths[v], dependency[v] = 0, 0, 0
		}
	}
	return scores, nil
}
