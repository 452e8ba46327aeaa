package experiment

import (
	"context"
	"fmt"
	"math"
	"math/bits"
	"math/rand/v2"
	"slices"

	"github.com/tracecluster/tracecluster/internal/cli/render"
	"github.com/tracecluster/tracecluster/overlay"
	"github.com/tracecluster/tracecluster/overlay/internal/simulation/sim"
)

// Cyclone is the experiment of §3.6.1 of the TR-Clustering thesis, for any DHT:
// degree and hops, flat against clustered. Clusters are drawn at random, with sizes
// by Zipf's law, and all hosts are equally far apart.
type Cyclone struct {
	// Pairs has the flat and the clustered design of each DHT.
	Pairs    [][2]overlay.Design
	Clusters int
	// A locality is the share of look-ups that are for a node of the sender's cluster.
	Localities []float64
}

// Run returns a row for each DHT and locality. Both designs make the same look-ups.
func (c Cyclone) Run(ctx context.Context, s Setting) (render.Table, error) {
	table := render.Table{
		Labels: []string{"overlay"}, X: "locality",
		Figures: []render.Figure{
			{Name: "degree_flat", Places: 2}, {Name: "degree_clustered", Places: 2},
			{Name: "hops_flat", Places: 2}, {Name: "hops_clustered", Places: 2}, {Name: "hops_saved_pct", Places: 1},
		},
	}
	tiers := zipfTiers(s, c.Clusters)
	workloads := Whirl{Localities: c.Localities}.workloads(s, "cluster", fellows(tiers))
	for _, designs := range c.Pairs {
		var degrees [2]float64
		var measured [2][]costs
		for i, design := range designs {
			simulation, err := s.grow(ctx, sim.Config{Design: design, Tiers: tiers, RTT: func(int, int) float64 { return 10 }}, 3*bits.Len(uint(s.Nodes)))
			if err == nil {
				measured[i], err = measureEach(simulation, workloads)
			}
			if err != nil {
				return table, fmt.Errorf("%s: %w", design.Name, err)
			}
			degrees[i] = MeanDegree(simulation)
		}
		for i, locality := range c.Localities {
			flat, clustered := measured[0][i].hops, measured[1][i].hops
			table.Rows = append(table.Rows, render.Row{
				Labels: []string{designs[0].Name}, X: locality,
				Figures: []float64{degrees[0], degrees[1], flat, clustered, saved(clustered, flat)},
			})
		}
	}
	return table, nil
}

// zipfTiers puts each host in the ith cluster with a chance in proportion to 1/i^0.95.
func zipfTiers(s Setting, clusters int) [][]overlay.Tier {
	bounds, total := make([]float64, clusters), 0.0
	for i := range bounds {
		total += math.Pow(float64(i+1), -0.95)
		bounds[i] = total
	}
	random, tiers := rand.New(rand.NewPCG(s.Seed, 2)), make([][]overlay.Tier, s.Nodes)
	for host := range tiers {
		index, _ := slices.BinarySearch(bounds, total*random.Float64())
		tiers[host] = twoTiers(index)
	}
	return tiers
}

// twoTiers returns the root and one of its children.
func twoTiers(index int) []overlay.Tier {
	return []overlay.Tier{{Cluster: overlay.Root}, {Cluster: overlay.Cluster(overlay.Hash(fmt.Sprint(index))), Index: index}}
}
