// Package experiment reruns the experiments of the overlays' papers in the
// simulator. Each is a function from a [Setting] to a table.
package experiment

import (
	"context"
	"fmt"
	"io"
	"math/bits"
	"slices"

	"github.com/tracecluster/tracecluster/clustering"
	"github.com/tracecluster/tracecluster/internal/sim/evaluate"
	"github.com/tracecluster/tracecluster/internal/sim/netsim"
	"github.com/tracecluster/tracecluster/overlay"
	"github.com/tracecluster/tracecluster/overlay/internal/simulation/sim"
)

// A Setting is what every experiment is given.
type Setting struct {
	// Topology is nil unless the user chose one: each experiment has its own.
	Topology *netsim.Topology
	Nodes    int
	// Lookups is the size of the sample behind each row.
	Lookups int
	Seed    uint64
	// Progress, if set, gets a line for each stage.
	Progress io.Writer
}

// Network attaches the nodes to the chosen topology or, if there is none, to
// a transit-stub network of the given shape. Probes meet no noise.
func (s Setting) Network(shape netsim.TransitStub) (*netsim.Network, error) {
	topology := s.Topology
	if topology == nil {
		topology = shape.Generate(s.Seed)
	}
	return netsim.New(topology, topology.Place(s.Nodes, 0, s.Seed), netsim.Config{Seed: s.Seed})
}

// Report writes a line of progress.
func (s Setting) Report(format string, args ...any) {
	if s.Progress != nil {
		fmt.Fprintf(s.Progress, format+"\n", args...)
	}
}

// A Grouping is a clustering as overlays see it.
type Grouping struct {
	// Tiers has each host's path through the whole tree.
	Tiers [][]overlay.Tier
	Score evaluate.Score
}

// Group clusters a network by the probes that an algorithm asks for.
func (s Setting) Group(ctx context.Context, network *netsim.Network, algorithm clustering.Algorithm, clusters int) (Grouping, error) {
	s.Report("clustering %d hosts with %s", len(network.Hosts()), algorithm)
	trial, err := evaluate.Run(ctx, network, clustering.Options{Algorithm: algorithm, Clusters: clusters, Seed: s.Seed}, nil)
	if err != nil {
		return Grouping{}, err
	}
	root := []overlay.Tier{{Cluster: overlay.Root}}
	g := Grouping{Tiers: slices.Repeat([][]overlay.Tier{root}, len(network.Hosts())), Score: trial.Score()}
	paths, children := make(map[string][]overlay.Tier), make(map[string]int)
	for _, c := range trial.Clusters {
		paths[c.ID] = root
		if c.Tier > 0 {
			tier := overlay.Tier{Cluster: overlay.Cluster(overlay.Hash(c.ID)), Index: children[c.Parent]}
			paths[c.ID] = append(slices.Clip(paths[c.Parent]), tier)
			children[c.Parent]++
		}
		for _, id := range c.Hosts {
			host, _ := network.Index(id)
			g.Tiers[host] = paths[c.ID]
		}
	}
	return g, nil
}

// Leaves returns the tiers of a tree with nothing between the root and the leaves.
func (g Grouping) Leaves() [][]overlay.Tier {
	flat, indexes := slices.Clone(g.Tiers), make(map[overlay.Cluster]int)
	for host, tiers := range g.Tiers {
		if len(tiers) == 1 {
			continue
		}
		leaf := tiers[len(tiers)-1].Cluster
		if _, seen := indexes[leaf]; !seen {
			indexes[leaf] = len(indexes)
		}
		flat[host] = []overlay.Tier{tiers[0], {Cluster: leaf, Index: indexes[leaf]}}
	}
	return flat
}

// Build grows an overlay on every host of a network, and lets it run until each
// node has had time to go through its links once more.
func (s Setting) Build(ctx context.Context, design overlay.Design, network *netsim.Network, tiers [][]overlay.Tier) (*sim.Sim, error) {
	return s.grow(ctx, sim.Config{Design: design, RTT: network.RTT, Tiers: tiers}, 2*bits.Len(uint(s.Nodes)))
}

// grow starts every host, and gives the nodes some periods to go through their links.
func (s Setting) grow(ctx context.Context, config sim.Config, periods int) (*sim.Sim, error) {
	s.Report("building %s on %d nodes", config.Design.Name, s.Nodes)
	config.Hosts, config.Seed = s.Nodes, s.Seed
	simulation := sim.New(config)
	if err := simulation.Grow(ctx); err != nil {
		return nil, err
	}
	return simulation, simulation.RunPeriods(ctx, periods)
}

// MeanDegree returns the number of links that a node has, on average.
func MeanDegree(s *sim.Sim) float64 {
	hosts, links := s.Live(), 0
	for _, host := range hosts {
		links += len(s.Node(host).Protocol().Links())
	}
	return float64(links) / float64(len(hosts))
}
