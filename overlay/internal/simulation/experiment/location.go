package experiment

import (
	"cmp"
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"time"

	"github.com/tracecluster/tracecluster/clustering"
	"github.com/tracecluster/tracecluster/internal/cli/render"
	"github.com/tracecluster/tracecluster/internal/sim/netsim"
	"github.com/tracecluster/tracecluster/overlay"
	"github.com/tracecluster/tracecluster/overlay/internal/service/location"
	"github.com/tracecluster/tracecluster/overlay/internal/simulation/sim"
)

// Location measures how well a message finds the nearest copy of an object.
type Location struct {
	Designs   []overlay.Design
	Algorithm clustering.Algorithm
	Clusters  int
	// Copies are the numbers of random hosts that publish each object.
	Copies []int
}

// objects is how many there are for each number of copies.
const objects = 32

// Run returns rows for each overlay and number of copies: for all callers, and
// for those with a copy in their own leaf cluster. Stretch is the time until the
// message arrives, search included, over the delay to the truly nearest copy;
// choice is the delay to the copy that got it, over the same. Both are ratios of means.
func (l Location) Run(ctx context.Context, s Setting) (render.Table, error) {
	table := render.Table{
		Labels: []string{"overlay", "callers"}, X: "copies",
		Figures: []render.Figure{{Name: "stretch", Places: 1}, {Name: "choice", Places: 2}, {Name: "time_ms", Places: 1}, {Name: "callers_pct", Places: 1}},
	}
	network, err := s.Network(netsim.DefaultTransitStub())
	if err != nil {
		return table, err
	}
	grouping, err := s.Group(ctx, network, l.Algorithm, l.Clusters)
	if err != nil {
		return table, err
	}
	for _, design := range l.Designs {
		simulation, err := s.Build(ctx, design, network, grouping.Tiers)
		if err != nil {
			return table, err
		}
		for _, copies := range l.Copies {
			deliveries, err := sendToObjects(simulation, s, copies, fellows(grouping.Tiers))
			if err = cmp.Or(ctx.Err(), err); err != nil {
				return table, fmt.Errorf("%s: %w", design.Name, err)
			}
			local := slices.DeleteFunc(slices.Clone(deliveries), func(t delivery) bool { return !t.local })
			table.Rows = append(table.Rows,
				render.Row{Labels: []string{design.Name, "all"}, X: float64(copies), Figures: summarise(deliveries, len(deliveries))},
				render.Row{Labels: []string{design.Name, "local"}, X: float64(copies), Figures: summarise(local, len(deliveries))})
		}
	}
	return table, nil
}

// A delivery is one message to an object.
type delivery struct {
	// local means that the caller's leaf cluster has a copy.
	local                  bool
	taken, chosen, nearest time.Duration
}

// sendToObjects publishes objects, sends to them from hosts that have no copy, and
// withdraws them. Each overlay gets the same hosts.
func sendToObjects(simulation *sim.Sim, s Setting, copies int, fellows [][]int) (deliveries []delivery, err error) {
	deliveries = make([]delivery, s.Lookups)
	var start time.Duration
	services := make([]*location.Service, s.Nodes)
	for host := range services {
		services[host] = location.New(func(from overlay.Peer, _ string, body []byte) {
			i, _ := strconv.Atoi(string(body)) // it is written below
			deliveries[i].taken, deliveries[i].chosen = simulation.Now()-start, simulation.Delay(simulation.Host(from), host)
		})
		services[host].Attach(simulation.Node(host))
	}
	open := 0
	settle := func(failure error) { open, err = open-1, cmp.Or(err, failure) }
	await := func() { simulation.RunUntil(time.Hour, func() bool { return open == 0 }) }

	random, orders := rand.New(rand.NewPCG(s.Seed, uint64(copies))), make([][]int, objects)
	for object := range orders {
		orders[object] = random.Perm(s.Nodes) // the publishers come first
		for _, host := range orders[object][:copies] {
			open++
			services[host].Publish(strconv.Itoa(object), settle)
			defer services[host].Unpublish(strconv.Itoa(object))
		}
	}
	await()

	start = simulation.Now()
	for i := range deliveries {
		publishers, others := orders[i%objects][:copies], orders[i%objects][copies:]
		caller := others[random.IntN(len(others))]
		deliveries[i].nearest = time.Hour
		for _, host := range publishers {
			_, fellow := slices.BinarySearch(fellows[caller], host)
			deliveries[i].local, deliveries[i].nearest = deliveries[i].local || fellow, min(deliveries[i].nearest, simulation.Delay(caller, host))
		}
		open++
		services[caller].Send(strconv.Itoa(i%objects), []byte(strconv.Itoa(i)), 1, func(_ []overlay.Peer, err error) { settle(err) })
	}
	await()
	return deliveries, err
}

func summarise(deliveries []delivery, outOf int) []float64 {
	var taken, chosen, nearest float64
	for _, t := range deliveries {
		taken, chosen, nearest = taken+t.taken.Seconds(), chosen+t.chosen.Seconds(), nearest+t.nearest.Seconds()
	}
	n := float64(len(deliveries))
	return []float64{taken / nearest, chosen / nearest, 1000 * taken / n, 100 * n / float64(outOf)}
}
