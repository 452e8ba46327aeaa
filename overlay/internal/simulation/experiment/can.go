package experiment

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strconv"

	"github.com/tracecluster/tracecluster/internal/cli/render"
	"github.com/tracecluster/tracecluster/internal/sim/netsim"
	"github.com/tracecluster/tracecluster/overlay"
	"github.com/tracecluster/tracecluster/overlay/can"
	"github.com/tracecluster/tracecluster/overlay/internal/routing/zone"
	"github.com/tracecluster/tracecluster/overlay/internal/simulation/sim"
)

// CAN measures three refinements of CAN (Ratnasamy and others, 2001) that give a key
// several owners. Real nodes do not offer them, since their store needs a single owner
// and keeps copies by itself. So the zones and neighbours are those that real nodes
// arrive at, and the look-ups are worked out from them without messages.
type CAN struct {
	Dimensions int
	// Factors are the numbers of realities, of nodes in a zone, and of hashes to try.
	Factors []int
}

// A canVariant has several realities, or peers in each zone, or hashes for each key.
type canVariant struct {
	name      string
	realities []reality
	hashes    int
}

// A reality is one division of the torus. The host h has the zone h % len(zones), so
// with fewer zones than hosts, they are shared.
type reality struct {
	torus      zone.Torus
	zones      []zone.Set
	neighbours [][]int
}

// failedShare is the share of hosts that fail at once, when availability is measured.
const failedShare = 0.25

// Run returns a row for each refinement and factor. A key is lost if all its owners fail.
func (c CAN) Run(ctx context.Context, s Setting) (render.Table, error) {
	table := render.Table{
		Labels: []string{"refinement"}, X: "factor",
		Figures: []render.Figure{{Name: "hops", Places: 2}, {Name: "time_ms", Places: 1}, {Name: "degree", Places: 1}, {Name: "lost_pct", Places: 1}},
	}
	network, err := s.Network(netsim.DefaultTransitStub())
	if err != nil {
		return table, err
	}
	realities := make([]reality, slices.Max(c.Factors))
	for i := range realities {
		if realities[i], err = c.divide(ctx, s, s.Nodes, uint64(i)); err != nil {
			return table, err
		}
	}
	for _, factor := range c.Factors {
		shared, err := c.divide(ctx, s, s.Nodes/factor, 0)
		if err != nil {
			return table, err
		}
		for _, v := range []canVariant{{"realities", realities[:factor], 1}, {"shared-zones", []reality{shared}, 1}, {"hashes", realities[:1], factor}} {
			figures, err := v.measure(s, network)
			if err != nil {
				return table, fmt.Errorf("%s: %w", v.name, err)
			}
			table.Rows = append(table.Rows, render.Row{Labels: []string{v.name}, X: float64(factor), Figures: figures})
		}
	}
	slices.SortStableFunc(table.Rows, func(a, b render.Row) int { return cmp.Compare(a.Labels[0], b.Labels[0]) })
	return table, nil
}

// divide lets so many nodes join a CAN, and returns their zones.
func (c CAN) divide(ctx context.Context, s Setting, nodes int, number uint64) (r reality, err error) {
	const periodsToSettle = 4
	s.Nodes, s.Seed = nodes, s.Seed+number<<32
	config := sim.Config{Design: can.Design(can.Settings{Dimensions: c.Dimensions}), RTT: func(int, int) float64 { return 10 }}
	simulation, err := s.grow(ctx, config, periodsToSettle)
	if err != nil {
		return r, err
	}
	r.zones, r.neighbours = make([]zone.Set, nodes), make([][]int, nodes)
	for host := range nodes {
		var claims []zone.Claim
		r.torus, r.zones[host], claims = simulation.Node(host).Protocol().(zone.Holder).Zones()
		for _, claim := range claims {
			r.neighbours[host] = append(r.neighbours[host], simulation.Host(claim.Peer))
		}
	}
	return r, nil
}

// distance returns how far a host is from the nearest of some points, in any reality.
func (v canVariant) distance(host int, points []overlay.ID) float64 {
	nearest := math.Inf(1)
	for _, r := range v.realities {
		for _, point := range points {
			nearest = min(nearest, r.torus.Distance(point, r.zones[host%len(r.zones)]))
		}
	}
	return nearest
}

func (v canVariant) owns(host int, points []overlay.ID) bool {
	return slices.ContainsFunc(v.realities, func(r reality) bool { return slices.ContainsFunc(points, r.zones[host%len(r.zones)].Holds) })
}

// links returns a host's neighbours in each reality: of each zone's peers, the nearest.
func (v canVariant) links(host, hosts int, network *netsim.Network) (links []int) {
	for _, r := range v.realities {
		for _, nearest := range r.neighbours[host%len(r.zones)] {
			for peer := nearest; peer < hosts; peer += len(r.zones) {
				if network.RTT(host, peer) < network.RTT(host, nearest) {
					nearest = peer
				}
			}
			links = append(links, nearest)
		}
	}
	return links
}

// measure routes each look-up to the neighbour that is nearest to any of the key's
// points in any reality, until it comes to an owner.
func (v canVariant) measure(s Setting, network *netsim.Network) ([]float64, error) {
	random, lookups := rand.New(rand.NewPCG(s.Seed, 1)), float64(s.Lookups)
	links, survivors := make([][]int, s.Nodes), random.Perm(s.Nodes)[int(failedShare*float64(s.Nodes)):]
	var cost costs
	var degree, lost float64
	for host := range links {
		links[host] = v.links(host, s.Nodes, network)
		degree += float64(len(links[host])+s.Nodes/len(v.realities[0].zones)-1) / float64(s.Nodes)
	}
	for i := range s.Lookups {
		points := make([]overlay.ID, v.hashes)
		for hash := range points {
			points[hash] = overlay.Hash(strconv.Itoa(i) + "/" + strconv.Itoa(hash))
		}
		for at, hops := random.IntN(s.Nodes), 0; !v.owns(at, points); hops++ {
			if hops > s.Nodes || len(links[at]) == 0 {
				return nil, fmt.Errorf("a look-up of %v finds no owner", points)
			}
			next := slices.MinFunc(links[at], func(a, b int) int { return cmp.Compare(v.distance(a, points), v.distance(b, points)) })
			cost.hops, cost.ms, at = cost.hops+1/lookups, cost.ms+network.RTT(at, next)/2/lookups, next
		}
		if !slices.ContainsFunc(survivors, func(host int) bool { return v.owns(host, points) }) {
			lost += 100 / lookups
		}
	}
	return []float64{cost.hops, cost.ms, degree, lost}, nil
}
