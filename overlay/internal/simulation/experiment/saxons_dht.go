package experiment

import (
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/tracecluster/tracecluster/internal/cli/render"
	"github.com/tracecluster/tracecluster/overlay"
	"github.com/tracecluster/tracecluster/overlay/chord"
	"github.com/tracecluster/tracecluster/overlay/internal/simulation/sim"
)

// A hashTable is a settled hash table: Chord, or the DHT on some mesh.
type hashTable struct {
	*sim.Sim
	name string
	// fleet is nil for Chord.
	fleet *saxonsFleet
	bias  float64
}

// eachHashTable builds Chord with as many fingers as a mesh has links, and then
// the DHT on each mesh, and has measure add rows to the table for each.
func (x *Saxons) eachHashTable(ctx context.Context, s Setting, measure func(hashTable) error) error {
	network, err := x.network(s)
	if err != nil {
		return err
	}
	if x.Chord {
		ring, err := s.Build(ctx, chord.Sparse(2*x.Settings.Active, s.Nodes), network, nil)
		if err == nil {
			err = measure(hashTable{Sim: ring, name: "chord"})
		}
		if err != nil {
			return fmt.Errorf("chord: %w", err)
		}
	}
	for _, mesh := range x.Meshes {
		f, err := x.hashed(ctx, s, network, mesh)
		if err == nil {
			err = measure(hashTable{f.Sim, "saxons-" + mesh, f, x.Bias})
		}
		if err != nil {
			return fmt.Errorf("the %s mesh: %w", mesh, err)
		}
	}
	return nil
}

// Lookups is the experiment of §4.3 to §4.5: the cost of a look-up, the balance of
// keys and of routing, and the shape of the hierarchy. Percentiles are multiples
// of the mean.
func (x *Saxons) Lookups(ctx context.Context, s Setting, keysPerNode int) (render.Table, error) {
	table := render.Table{
		Labels: []string{"overlay"}, X: "nodes",
		Figures: []render.Figure{
			{Name: "latency_saved_pct", Places: 1}, {Name: "latency_ms", Places: 1}, {Name: "hops", Places: 2},
			{Name: "found_saved_pct", Places: 1}, {Name: "found_hops", Places: 2}, {Name: "degree", Places: 2},
			{Name: "keys_p1", Places: 2}, {Name: "keys_p99", Places: 2}, {Name: "load_p99", Places: 2},
			{Name: "path_ms", Places: 1}, {Name: "routes"}, {Name: "level_1"}, {Name: "level_2"}, {Name: "level_3_up"},
		},
	}
	var baseline lookupCosts
	err := x.eachHashTable(ctx, s, func(c hashTable) error {
		cost, err := c.measureLookups(s)
		if err != nil {
			return err
		}
		if c.fleet == nil {
			baseline = cost
		}
		owners, err := c.owners(ctx, s, keysPerNode*s.Nodes)
		if err != nil {
			return err
		}
		paths, err := measureStructure(c.Sim, s)
		if err != nil {
			return err
		}
		keys := make([]int, s.Nodes)
		for _, owner := range owners {
			keys[c.Host(owner)]++
		}
		table.Rows = append(table.Rows, render.Row{Labels: []string{c.name}, X: float64(s.Nodes), Figures: append([]float64{
			saved(cost.reached.ms, baseline.reached.ms), cost.reached.ms, cost.reached.hops,
			saved(cost.found.ms, baseline.found.ms), cost.found.hops, MeanDegree(c.Sim),
			percentile(keys, 1), percentile(keys, 99), percentile(cost.load, 99), paths.pathMS,
		}, c.hierarchy()...)})
		return nil
	})
	return table, err
}

type lookupCosts struct {
	// Our look-ups go on until they have reached the owner. The paper's end where
	// it is found: at the first node that can name it.
	reached, found costs
	load           []int // the queries that each host was sent
}

func (c hashTable) measureLookups(s Setting) (lookupCosts, error) {
	random := rand.New(rand.NewPCG(s.Seed, 1))
	lookups := make([]sim.Lookup, s.Lookups)
	for i := range lookups {
		lookups[i] = sim.Lookup{From: random.IntN(s.Nodes), Key: randomKey(random)}
	}
	cost := lookupCosts{load: make([]int, s.Nodes)}
	for i, path := range c.LookUp(lookups) {
		key := lookups[i].Key
		if path == nil || !c.Node(c.Host(path.Owner())).Owns(overlay.Root, key) {
			return cost, fmt.Errorf("the look-up of %v took the path %v, which does not end at an owner", key, path)
		}
		cost.reached.add(c.Sim, path, s.Lookups)
		cost.found.add(c.Sim, c.untilFound(path, key), s.Lookups)
		for _, peer := range path[1:] {
			cost.load[c.Host(peer)]++
		}
	}
	return cost, nil
}

// untilFound cuts a path off at the first node that can name the owner. On a
// ring that is the last but one.
func (c hashTable) untilFound(path overlay.Path, key overlay.ID) overlay.Path {
	if c.fleet == nil {
		return path[:max(1, path.Hops())]
	}
	const atLevelZero = 1
	q := overlay.Query{Key: key}
	return path[:1+slices.IndexFunc(path, func(peer overlay.Peer) bool {
		c.fleet.node(c.Host(peer)).NextHop(&q)
		return q.Stage == atLevelZero
	})]
}

// owners returns the owners of the first n of a fixed series of keys. That can be
// millions, so it asks node after node for its next hop, and sends no message.
func (c hashTable) owners(ctx context.Context, s Setting, n int) ([]overlay.Peer, error) {
	random, owners := rand.New(rand.NewPCG(s.Seed, 2)), make([]overlay.Peer, n)
	for i := range owners {
		q := overlay.Query{Key: randomKey(random)}
		at := c.Node(0).Self()
		for hops := 0; at != owners[i]; hops++ {
			if at.IsZero() || hops > s.Nodes || c.Member(c.Host(at)) == nil {
				return nil, fmt.Errorf("the key %v has no owner", q.Key)
			}
			owners[i], at = at, c.Node(c.Host(at)).Protocol().NextHop(&q)
		}
	}
	return owners, ctx.Err()
}

// hierarchy returns the mean size of a routing table, and the nodes at level 1,
// at level 2, and above.
func (c hashTable) hierarchy() []float64 {
	figures := make([]float64, 4)
	if c.fleet == nil {
		return slices.Repeat([]float64{math.NaN()}, len(figures))
	}
	hosts := c.Live()
	for _, host := range hosts {
		node := c.fleet.node(host)
		figures[0] += float64(node.Routes()) / float64(len(hosts))
		if node.Level() > 0 {
			figures[min(node.Level(), 3)]++
		}
	}
	return figures
}
