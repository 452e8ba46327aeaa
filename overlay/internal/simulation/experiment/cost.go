package experiment

import (
	"context"
	"fmt"
	"time"

	"github.com/tracecluster/tracecluster/internal/cli/render"
	"github.com/tracecluster/tracecluster/overlay"
	"github.com/tracecluster/tracecluster/overlay/internal/simulation/cost"
	"github.com/tracecluster/tracecluster/overlay/internal/simulation/sim"
	"github.com/tracecluster/tracecluster/overlay/internal/simulation/superpeer"
	"github.com/tracecluster/tracecluster/overlay/whirl"
)

// Cost checks the cost model against a simulation of a full ID space, in which
// every node looks every node up.
type Cost struct {
	Space      superpeer.Space
	Localities []float64
}

// Run returns a row for each design and locality, with each figure by the model
// and as counted. The load of a peer is the hops that it makes while every node
// makes one look-up.
func (c Cost) Run(ctx context.Context) (render.Table, error) {
	table := render.Table{Labels: []string{"design"}, X: "locality"}
	for _, name := range []string{"hops", "busiest", "busiest_regular"} {
		table.Figures = append(table.Figures, render.Figure{Name: name + "_model", Places: 4}, render.Figure{Name: name + "_simulated", Places: 4})
	}
	size := 1 << c.Space.ClusterBits
	homogeneous := whirl.Design()
	homogeneous.Name, homogeneous.Place = "homogeneous", c.Space.Place()
	for _, d := range []struct {
		design  overlay.Design
		model   func(cost.Workload) cost.Figures
		cluster func(host int) int
		regular func(host int) bool
	}{
		{homogeneous, cost.Workload.Homogeneous, func(host int) int { return host % (c.Space.Nodes() / size) }, func(int) bool { return true }},
		{c.Space.Design(), cost.Workload.Superpeer, func(host int) int { return host / size }, func(host int) bool { return host%size != 0 }},
	} {
		counted, err := c.count(ctx, d.design, d.cluster)
		if err != nil {
			return table, fmt.Errorf("%s: %w", d.design.Name, err)
		}
		for _, locality := range c.Localities {
			hops, busiest, busiestRegular := c.predict(d.model, locality)
			var sum, most, mostRegular float64
			for host, made := range counted {
				load := locality*float64(made.local)/float64(size) + (1-locality)*float64(made.remote)/float64(c.Space.Nodes()-size)
				sum, most = sum+load, max(most, load)
				if d.regular(host) {
					mostRegular = max(mostRegular, load)
				}
			}
			table.Rows = append(table.Rows, render.Row{
				Labels: []string{d.design.Name}, X: locality,
				Figures: []float64{hops, sum / float64(len(counted)), busiest, most, busiestRegular, mostRegular},
			})
		}
	}
	return table, nil
}

// predict turns the model's traffic into hops: it is what look-ups add, in units
// of one acknowledged message.
func (c Cost) predict(model func(cost.Workload) cost.Figures, locality float64) (hops, busiest, busiestRegular float64) {
	w := cost.Workload{
		Nodes: float64(c.Space.Nodes()), ClusterSize: float64(int(1) << c.Space.ClusterBits), Locality: locality,
		Lifetime: time.Hour, Heartbeat: time.Hour, Stabilise: time.Hour, MessageBytes: 1 / cost.HopSize,
	}
	idle := model(w)
	w.QueryRate = 1
	busy := model(w)
	return busy.MeanHops, busy.Busiest - idle.Busiest, busy.BusiestRegular - idle.BusiestRegular
}

// hopsMade counts what a node has sent for look-ups within a cluster, and between two.
type hopsMade struct{ local, remote int }

func (c Cost) count(ctx context.Context, design overlay.Design, cluster func(host int) int) ([]hopsMade, error) {
	nodes := c.Space.Nodes()
	tiers := make([][]overlay.Tier, nodes)
	for host := range tiers {
		tiers[host] = twoTiers(cluster(host))
	}
	s, err := Setting{Nodes: nodes}.grow(ctx, sim.Config{Design: design, Tiers: tiers, RTT: func(int, int) float64 { return 1 }}, 2*c.Space.IDBits)
	if err != nil {
		return nil, err
	}
	made := make([]hopsMade, nodes)
	for from := range nodes {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		lookups := make([]sim.Lookup, nodes)
		for to := range lookups {
			lookups[to] = sim.Lookup{From: from, Key: s.Node(to).Self().ID}
		}
		for to, path := range s.LookUp(lookups) {
			if path == nil || path.Owner() != s.Node(to).Self() {
				return nil, fmt.Errorf("the look-up from node %d for node %d took the path %v", from, to, path)
			}
			for _, sender := range path[:path.Hops()] {
				if cluster(from) == cluster(to) {
					made[s.Host(sender)].local++
				} else {
					made[s.Host(sender)].remote++
				}
			}
		}
	}
	return made, nil
}
