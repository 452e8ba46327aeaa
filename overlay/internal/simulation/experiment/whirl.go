package experiment

import (
	"cmp"
	"context"
	"fmt"
	"math/rand/v2"
	"slices"

	"github.com/tracecluster/tracecluster/clustering"
	"github.com/tracecluster/tracecluster/internal/cli/render"
	"github.com/tracecluster/tracecluster/internal/sim/netsim"
	"github.com/tracecluster/tracecluster/overlay"
	"github.com/tracecluster/tracecluster/overlay/chord"
	"github.com/tracecluster/tracecluster/overlay/internal/simulation/sim"
)

// Whirl is the experiment of §3.6 of the TR-Clustering thesis: overlays that
// are built on clusters against Chord, as look-ups grow more local.
type Whirl struct {
	Designs    []overlay.Design
	Algorithms []clustering.Algorithm
	Clusters   int
	// A locality is the share of look-ups that are for a node near the sender.
	Localities []float64
	// WholeTree keeps the tiers between root and leaves, which the thesis has not.
	WholeTree bool
}

// Run returns rows for each algorithm, overlay and locality, under two meanings
// of near. In the thesis, the near nodes are those of the sender's cluster, so
// each clustering sets its own task. The other meaning is as many of the truly
// nearest nodes, whatever their cluster.
func (w Whirl) Run(ctx context.Context, s Setting) (render.Table, error) {
	table := render.Table{
		Labels: []string{"clusters_by", "overlay", "near"}, X: "locality",
		Figures: []render.Figure{
			{Name: "time_saved_pct", Places: 1}, {Name: "hops_saved_pct", Places: 1}, {Name: "time_ms", Places: 1},
			{Name: "hops", Places: 2}, {Name: "degree", Places: 2}, {Name: "fcr", Places: 3}, {Name: "intra_ms", Places: 1},
		},
	}
	network, err := s.Network(netsim.DefaultTransitStub())
	if err != nil {
		return table, err
	}
	groupings := make([]Grouping, len(w.Algorithms))
	for i, algorithm := range w.Algorithms {
		if groupings[i], err = s.Group(ctx, network, algorithm, w.Clusters); err != nil {
			return table, err
		}
	}
	byDistance := w.workloads(s, "distance", nearest(network, s.Nodes/w.Clusters))
	designs := append([]overlay.Design{chord.Design()}, w.Designs...)
	sims := make([]*sim.Sim, len(designs))
	for _, grouping := range groupings {
		tiers := grouping.Leaves()
		if w.WholeTree {
			tiers = grouping.Tiers
		}
		for i, design := range designs {
			// An overlay that takes no notice of clusters is built only once.
			if sims[i] != nil && design.Shape == overlay.Flat {
				continue
			}
			if sims[i], err = s.Build(ctx, design, network, tiers); err != nil {
				return table, err
			}
		}
		rows, err := compareWithFirst(sims, grouping, slices.Concat(w.workloads(s, "cluster", fellows(tiers)), byDistance))
		if err != nil {
			return table, err
		}
		table.Rows = append(table.Rows, rows...)
	}
	return table, nil
}

func compareWithFirst(sims []*sim.Sim, g Grouping, workloads []workload) (rows []render.Row, err error) {
	var baseline []costs
	for _, s := range sims {
		name := s.Node(0).Design().Name
		measured, err := measureEach(s, workloads)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", name, err)
		}
		if baseline == nil {
			baseline = measured
		}
		for i, c := range measured {
			rows = append(rows, render.Row{
				Labels: []string{string(g.Score.Algorithm), name, workloads[i].near}, X: workloads[i].locality,
				Figures: []float64{
					saved(c.ms, baseline[i].ms), saved(c.hops, baseline[i].hops), c.ms,
					c.hops, MeanDegree(s), g.Score.FCR, g.Score.IntraMS,
				},
			})
		}
	}
	return rows, nil
}

type workload struct {
	near     string
	locality float64
	pairs    []pair
}

// A pair is a look-up from one host for the ID of another.
type pair struct{ from, to int }

// workloads draws the look-ups for each locality, given the hosts near each host.
func (w Whirl) workloads(s Setting, name string, near [][]int) (workloads []workload) {
	random := rand.New(rand.NewPCG(s.Seed, 1))
	for _, locality := range w.Localities {
		pairs := make([]pair, s.Lookups)
		for i := range pairs {
			from := random.IntN(s.Nodes)
			pairs[i] = pair{from, destination(random, from, near[from], s.Nodes, locality)}
		}
		workloads = append(workloads, workload{name, locality, pairs})
	}
	return workloads
}

// destination draws another host. Near is sorted, and includes the sender.
func destination(random *rand.Rand, from int, near []int, hosts int, locality float64) int {
	local := len(near) == hosts || len(near) > 1 && random.Float64() < locality
	for {
		to := random.IntN(hosts)
		if local {
			to = near[random.IntN(len(near))]
		}
		if _, isNear := slices.BinarySearch(near, to); to != from && isNear == local {
			return to
		}
	}
}

// fellows returns the hosts of each host's leaf cluster.
func fellows(tiers [][]overlay.Tier) [][]int {
	leaf := func(host int) overlay.Cluster { return tiers[host][len(tiers[host])-1].Cluster }
	members := make(map[overlay.Cluster][]int)
	for host := range tiers {
		members[leaf(host)] = append(members[leaf(host)], host)
	}
	near := make([][]int, len(tiers))
	for host := range near {
		near[host] = members[leaf(host)]
	}
	return near
}

// nearest returns the n hosts nearest to each host, itself among them.
func nearest(network *netsim.Network, n int) [][]int {
	near := make([][]int, len(network.Hosts()))
	others, rtts := make([]int, len(near)), make([]float64, len(near))
	for host := range near {
		for other := range others {
			others[other], rtts[other] = other, network.RTT(host, other)
		}
		rtts[host] = -1
		slices.SortFunc(others, func(a, b int) int { return cmp.Compare(rtts[a], rtts[b]) })
		near[host] = slices.Sorted(slices.Values(others[:n]))
	}
	return near
}

// costs are the means for a look-up, one way.
type costs struct{ hops, ms float64 }

// add takes in one of so many paths.
func (c *costs) add(s *sim.Sim, path overlay.Path, paths int) {
	c.hops += float64(path.Hops()) / float64(paths)
	c.ms += milliseconds(s.Latency(path)) / float64(paths)
}

func measureEach(s *sim.Sim, workloads []workload) ([]costs, error) {
	measured := make([]costs, len(workloads))
	for w, load := range workloads {
		lookups := make([]sim.Lookup, len(load.pairs))
		for i, p := range load.pairs {
			lookups[i] = sim.Lookup{From: p.from, Key: s.Node(p.to).Self().ID}
		}
		for i, path := range s.LookUp(lookups) {
			if path == nil || path.Owner().ID != lookups[i].Key {
				return nil, fmt.Errorf("the look-up of the node %v took the path %v, which does not end there", lookups[i].Key, path)
			}
			measured[w].add(s, path, len(lookups))
		}
	}
	return measured, nil
}
