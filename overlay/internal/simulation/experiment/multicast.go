package experiment

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"math/bits"
	"slices"
	"strconv"
	"time"

	"gonum.org/v1/gonum/stat"

	"github.com/tracecluster/tracecluster/internal/cli/render"
	"github.com/tracecluster/tracecluster/internal/sim/netsim"
	"github.com/tracecluster/tracecluster/overlay"
	"github.com/tracecluster/tracecluster/overlay/internal/service/multicast"
	"github.com/tracecluster/tracecluster/overlay/internal/simulation/sim"
)

// Multicast is the experiment of §5 of Huebsch's report: the delay and the
// duplicates of each method, as the overlay grows.
type Multicast struct {
	Designs []overlay.Design
	// Smallest is the first size. It doubles up to the setting's.
	Smallest int
	// Bits is the length of the prefixes; with 0, every node gets each message.
	Bits uint8
	// Messages is the least number behind each row.
	Messages int
}

// starRTT is the RTT in milliseconds between any two nodes of the report's network.
const starRTT = 400

// Run returns a row for each overlay, method and size. A node's relative delay
// penalty is the time that a message takes to reach it, over the direct delay.
func (m Multicast) Run(ctx context.Context, s Setting) (render.Table, error) {
	table := render.Table{
		Labels: []string{"overlay", "method"}, X: "nodes",
		Figures: []render.Figure{{Name: "rdp_p50", Places: 1}, {Name: "rdp_p90", Places: 1}, {Name: "duplicates", Places: 3}},
	}
	sizes := []int{min(m.Smallest, s.Nodes)}
	for last := sizes[0]; last < s.Nodes; sizes = append(sizes, last) {
		last = min(2*last, s.Nodes)
	}
	for _, design := range m.Designs {
		for _, s.Nodes = range sizes {
			rows, err := m.rows(ctx, s, design)
			if err != nil {
				return table, fmt.Errorf("%s on %d nodes: %w", design.Name, s.Nodes, err)
			}
			table.Rows = append(table.Rows, rows...)
		}
	}
	return table, nil
}

// rows measures every method on one overlay, with the same senders and namespaces.
func (m Multicast) rows(ctx context.Context, s Setting, design overlay.Design) (rows []render.Row, err error) {
	a, err := newMulticastFleet(ctx, s, design)
	if err != nil {
		return nil, err
	}
	senders := make([]int, max(m.Messages, s.Lookups/s.Nodes))
	for i := range senders {
		senders[i] = a.Rand().IntN(s.Nodes)
	}
	for _, method := range []struct {
		name    string
		message multicast.Message
	}{
		{"naive", multicast.Message{Method: multicast.Naive}},
		{"smart", multicast.Message{Method: multicast.Smart}},
		{"tree-2", multicast.Message{Method: multicast.Tree, Degree: 2}},
		{"tree-4", multicast.Message{Method: multicast.Tree, Degree: 4}},
		{"tree-8", multicast.Message{Method: multicast.Tree, Degree: 8}},
	} {
		a.reset()
		for i, sender := range senders {
			method.message.Namespace, method.message.Bits = strconv.Itoa(i), m.Bits
			if err := a.send(ctx, sender, method.message); err != nil {
				return nil, err
			}
		}
		rows = append(rows, render.Row{Labels: []string{design.Name, method.name}, X: float64(s.Nodes), Figures: []float64{
			quantile(a.penalties, 0.5), quantile(a.penalties, 0.9), float64(a.duplicates()) / float64(a.deliveries),
		}})
	}
	return rows, nil
}

// A multicastFleet is an overlay that notes what its nodes are delivered.
type multicastFleet struct {
	*sim.Sim
	services []*multicast.Service

	sentAt, lastHeard time.Duration
	deliveries        int
	penalties         []float64
}

func newMulticastFleet(ctx context.Context, s Setting, design overlay.Design) (*multicastFleet, error) {
	config := sim.Config{
		Design: design, RTT: func(int, int) float64 { return starRTT },
		// Nothing fails, so maintenance can be slow enough to cost little.
		Timing: overlay.Timing{Period: 10 * time.Minute, Timeout: 5 * time.Second, Lookup: time.Minute},
	}
	if s.Topology != nil {
		network, err := s.Network(netsim.DefaultTransitStub())
		if err != nil {
			return nil, err
		}
		config.RTT = network.RTT
	}
	simulation, err := s.grow(ctx, config, bits.Len(uint(s.Nodes))+2)
	if err != nil {
		return nil, err
	}
	a := &multicastFleet{Sim: simulation}
	for host := range s.Nodes {
		service := multicast.New(func(origin overlay.Peer, _ multicast.Message) {
			a.deliveries++
			a.lastHeard = a.Now()
			if direct := a.Delay(a.Host(origin), host); direct > 0 {
				a.penalties = append(a.penalties, float64(a.Now()-a.sentAt)/float64(direct))
			}
		})
		service.Attach(a.Node(host))
		a.services = append(a.services, service)
	}
	return a, nil
}

func (a *multicastFleet) reset() {
	a.deliveries, a.penalties = 0, nil
	for _, service := range a.services {
		service.Duplicates = 0
	}
}

func (a *multicastFleet) duplicates() (total int) {
	for _, service := range a.services {
		total += service.Duplicates
	}
	return total
}

// send runs until a message has died down. It fails unless just the responsible
// nodes got it.
func (a *multicastFleet) send(ctx context.Context, from int, m multicast.Message) (err error) {
	before := a.deliveries
	a.sentAt, a.lastHeard = a.Now(), a.Now()
	a.services[from].Send(m, func(failure error) { err = failure })
	for a.Now()-a.lastHeard < a.Timing().Lookup && ctx.Err() == nil {
		a.Run(time.Second)
	}
	if err != nil || ctx.Err() != nil {
		return cmp.Or(err, ctx.Err())
	}
	responsible := 0
	for _, service := range a.services {
		if service.Responsible(m.Range()) {
			responsible++
		}
	}
	if got := a.deliveries - before; got != responsible {
		return fmt.Errorf("the %s method reached %d nodes, and %d are responsible", m.Method, got, responsible)
	}
	return nil
}

// quantile sorts some values, and returns the one that a share of them do not exceed.
func quantile(values []float64, share float64) float64 {
	if len(values) == 0 {
		return math.NaN()
	}
	slices.Sort(values)
	return stat.Quantile(share, stat.Empirical, values, nil)
}
