package experiment

import (
	"context"
	"fmt"
	"maps"
	"math"
	"math/bits"
	"slices"

	"github.com/tracecluster/tracecluster/internal/cli/render"
	"github.com/tracecluster/tracecluster/overlay"
	"github.com/tracecluster/tracecluster/overlay/chord"
	"github.com/tracecluster/tracecluster/overlay/internal/simulation/sim"
	"github.com/tracecluster/tracecluster/overlay/whirl"
)

// Load is the experiment of §3.6.3 of the TR-Clustering thesis: how evenly the paths
// between all pairs of nodes are spread over the nodes and the links. Clusters are
// those of [Cyclone].
type Load struct{ Clusters []int }

// Run returns a row for Chord, and one for Whirl with each number of clusters. A node's
// load is the paths that pass through it, and a link's is those that take it. Both are
// multiples of their forwarding indexes: the loads in a Chord whose IDs are evenly spaced.
func (l Load) Run(ctx context.Context, s Setting) (render.Table, error) {
	table := render.Table{
		Labels: []string{"overlay"}, X: "clusters",
		Figures: []render.Figure{
			{Name: "node_mean", Places: 2}, {Name: "node_p99", Places: 2}, {Name: "node_max", Places: 2}, {Name: "nodes_over_1.5_pct", Places: 1},
			{Name: "link_median", Places: 2}, {Name: "link_p99", Places: 2}, {Name: "links_within_half_pct", Places: 1},
		},
	}
	n := float64(s.Nodes)
	nodeIndex, linkIndex := n/2*(math.Log2(n)-2)+1, n/2
	for i, clusters := range append([]int{1}, l.Clusters...) {
		config := sim.Config{Design: chord.Design(), RTT: func(int, int) float64 { return 10 }}
		if i > 0 {
			config.Design, config.Tiers = whirl.Design(), zipfTiers(s, clusters)
		}
		simulation, err := s.grow(ctx, config, 3*bits.Len(uint(s.Nodes)))
		if err != nil {
			return table, err
		}
		nodes, links, err := forwardingLoads(ctx, simulation)
		if err != nil {
			return table, fmt.Errorf("%s: %w", config.Design.Name, err)
		}
		table.Rows = append(table.Rows, render.Row{Labels: []string{config.Design.Name}, X: float64(clusters), Figures: []float64{
			nodes.mean() / nodeIndex, nodes.at(99) / nodeIndex, nodes.at(100) / nodeIndex, 100 - nodes.within(0, 1.5*nodeIndex),
			links.at(50) / linkIndex, links.at(99) / linkIndex, links.within(linkIndex/2, 1.5*linkIndex),
		}})
	}
	return table, nil
}

// forwardingLoads asks each node for its next hop to each other, and sends no message.
func forwardingLoads(ctx context.Context, s *sim.Sim) (nodes, links loads, err error) {
	hosts := len(s.Live())
	nodes, byLink, next := make(loads, hosts), make(map[pair]int), make([]int, hosts)
	for to := 0; to < hosts && ctx.Err() == nil; to++ {
		for from := range next {
			hop := s.Node(from).Protocol().NextHop(&overlay.Query{Key: s.Node(to).Self().ID})
			if hop.IsZero() {
				return nil, nil, fmt.Errorf("host %d has no way to host %d", from, to)
			}
			next[from] = s.Host(hop)
		}
		leaving := make([]int, hosts) // the paths to this target that leave each node
		for from := range hosts {
			for at, hops := from, 0; at != to; at, hops = next[at], hops+1 {
				if leaving[at]++; hops > hosts {
					return nil, nil, fmt.Errorf("the way from host %d to host %d does not end there", from, to)
				}
			}
		}
		for at, paths := range leaving {
			if at != to {
				nodes[at] += paths - 1
				byLink[pair{at, next[at]}] += paths
			}
		}
	}
	slices.Sort(nodes)
	return nodes, slices.Sorted(maps.Values(byLink)), ctx.Err()
}

// loads are counts of paths, in rising order.
type loads []int

func (l loads) at(percentile int) float64 { return float64(l[(len(l)-1)*percentile/100]) }

func (l loads) mean() (mean float64) {
	for _, load := range l {
		mean += float64(load) / float64(len(l))
	}
	return mean
}

// within returns the percentage that are from one bound to another.
func (l loads) within(lowest, highest float64) float64 {
	first, _ := slices.BinarySearch(l, int(math.Ceil(lowest)))
	end, _ := slices.BinarySearch(l, int(highest)+1)
	return 100 * float64(end-first) / float64(len(l))
}
