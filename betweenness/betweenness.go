// Package betweenness counts, for each node of an undirected graph, the
// shortest paths between other nodes that pass through it.
//
// It runs Brandes's algorithm, but on much less than the whole graph: it splits
// the graph at its cut vertices, which disposes of all trees and chains that
// hang from it, and in each remaining block it merges nodes that have the same
// neighbours. Neither changes a score.
//
// Scores are the same to the last bit whatever the order of the edges and the
// number of cores.
package betweenness

import (
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"time"
)

// An Edge joins the nodes A and B, which are numbered from zero.
type Edge struct{ A, B int }

// Options changes what [Compute] does. The zero value asks for what [Exact] does.
type Options struct {
	// Latencies, if not nil, has the length of each edge. The shortest paths
	// are then those of least latency, not of fewest edges. A latency of zero
	// counts as a nanosecond, and of repeated edges the shortest counts.
	Latencies []time.Duration
	// Samples, if positive, is the most sources to search from in any one block
	// of the graph. Scores in larger blocks are then unbiased estimates, within
	// [ErrorBound].
	Samples int
	// Seed chooses the samples.
	Seed uint64
}

// Exact returns the betweenness of each node: unnormalised, with each
// unordered pair counted once. Loops and repeated edges are ignored.
func Exact(ctx context.Context, nodes int, edges []Edge) ([]float64, error) {
	return Compute(ctx, nodes, edges, Options{})
}

// Compute is [Exact] with options.
func Compute(ctx context.Context, nodes int, edges []Edge, options Options) ([]float64, error) {
	links, err := checkedLinks(nodes, edges, options.Latencies)
	if err != nil {
		return nil, err
	}
	scores := make([]float64, nodes)
	random := rand.NewPCG(options.Seed, 0)
	for b := range splitBlocks(newGraph(nodes, links, options.Latencies != nil), scores) {
		c := mergeTwins(b)
		classScores, err := c.sumDependencies(ctx, c.chooseSources(options.Samples, random))
		if err != nil {
			return nil, err
		}
		c.addPathsBetweenTwins(classScores)
		for i, node := range b.nodes {
			scores[node] += classScores[c.classOf[i]]
		}
	}
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	return scores, nil
}

// ErrorBound returns how far the estimates from a positive number of samples
// may be off. With at least the probability confidence, which is below 1, no
// node's estimate differs from its exact score by more.
func ErrorBound(nodes, samples int, confidence float64) float64 {
	if samples >= nodes {
		return 0
	}
	// Hoeffding's inequality for one node, and the union bound over all.
	n := float64(nodes)
	return n * (n - 1) / 2 * math.Sqrt(math.Log(2*n/(1-confidence))/(2*float64(samples)))
}

// maxSize keeps nodes, and both directions of every edge, within an int32.
const maxSize = math.MaxInt32 / 2

func checkedLinks(nodes int, edges []Edge, latencies []time.Duration) ([]link, error) {
	switch {
	case nodes < 0 || nodes > maxSize || len(edges) > maxSize:
		return nil, fmt.Errorf("a graph has 0 to %d nodes and edges, not %d and %d", maxSize, nodes, len(edges))
	case latencies != nil && len(latencies) != len(edges):
		return nil, fmt.Errorf("there are %d latencies for %d edges", len(latencies), len(edges))
	}
	links := make([]link, len(edges))
	for i, e := range edges {
		if min(e.A, e.B) < 0 || max(e.A, e.B) >= nodes {
			return nil, fmt.Errorf("edge %d joins %d and %d, but the graph has %d nodes", i, e.A, e.B, nodes)
		}
		links[i] = link{a: int32(e.A), b: int32(e.B)}
	}
	// No path has more edges than the graph has nodes.
	longest := math.MaxInt64 / 2 / time.Duration(nodes+1)
	for i, latency := range latencies {
		if latency < 0 || latency > longest {
			return nil, fmt.Errorf("edge %d has a latency of %v, which is not between 0 and %v", i, latency, longest)
		}
		links[i].length = max(latency, time.Nanosecond)
	}
	return links, nil
}
