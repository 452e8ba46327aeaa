package server_test

import (
	"context"
	"net/netip"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/clustering"
	"github.com/tracecluster/tracecluster/internal/scheduler/fleet"
	"github.com/tracecluster/tracecluster/internal/sim/netsim"
	"github.com/tracecluster/tracecluster/measure"
)

var (
	topology = netsim.DefaultTransitStub().Generate(1)
	// placements has twelve hosts at four sites.
	placements = topology.Place(12, 4, 1)
)

func smallNetwork(t *testing.T) *netsim.Network {
	t.Helper()
	network, err := netsim.New(topology, placements, netsim.Config{})
	check(t, err)
	return network
}

// A testFleet acts as the agents of a simulated network.
type testFleet struct {
	*service
	hosts  []clustering.Host
	tokens map[string]string // by host
	stops  map[string]func() // of the agents that run

	mu      sync.Mutex
	network *netsim.Network
	asked   []measure.Probe
}

func newFleet(s *service, network *netsim.Network) *testFleet {
	return &testFleet{service: s, hosts: network.Hosts(), network: network, tokens: map[string]string{}, stops: map[string]func(){}}
}

func (f *testFleet) enrol(hosts ...clustering.Host) {
	for _, host := range hosts {
		f.tokens[host.ID] = f.service.enrol(host.ID, host.Addr)
	}
}

func (f *testFleet) join(hosts ...clustering.Host) {
	f.enrol(hosts...)
	f.run(f.service, hosts...)
}

// run has agents answer a replica's probes until they are stopped or the test ends.
func (f *testFleet) run(replica *service, hosts ...clustering.Host) {
	for _, host := range hosts {
		ctx, cancel := context.WithCancel(f.t.Context())
		client := replica.client(f.tokens[host.ID])
		var agent sync.WaitGroup
		agent.Go(func() {
			for ctx.Err() == nil {
				if err := f.answerOnePoll(ctx, client, host.Addr); err != nil && ctx.Err() == nil {
					f.t.Error(err)
					return
				}
			}
		})
		f.stops[host.ID] = func() { cancel(); agent.Wait() }
		f.t.Cleanup(f.stops[host.ID])
	}
}

func (f *testFleet) silence(host clustering.Host) {
	f.stops[host.ID]()
	delete(f.stops, host.ID)
}

func (f *testFleet) answerOnePoll(ctx context.Context, client *api.ClientWithResponses, addr netip.Addr) error {
	resp, err := client.PollProbesWithResponse(ctx, &api.PollProbesParams{Wait: new(1)}, api.Presence{Addr: addr})
	if err != nil || len(resp.JSON200.Probes) == 0 {
		return err
	}
	f.mu.Lock()
	network := f.network.At(f.Now())
	f.asked = append(f.asked, resp.JSON200.Probes...)
	f.mu.Unlock()
	var answers []measure.Measurement
	for _, probe := range resp.JSON200.Probes {
		answers = append(answers, network.Answer(probe))
	}
	_, err = client.UploadMeasurementsWithResponse(ctx, answers)
	return err
}

func (f *testFleet) pollOnce(host clustering.Host, waitSeconds int) []measure.Probe {
	f.t.Helper()
	resp, err := f.client(f.tokens[host.ID]).PollProbesWithResponse(f.t.Context(), &api.PollProbesParams{Wait: &waitSeconds}, api.Presence{Addr: host.Addr})
	check(f.t, err)
	return resp.JSON200.Probes
}

// advance moves the server's clock on, in steps that keep the running agents live.
func (f *testFleet) advance(d time.Duration) {
	const step = fleet.AgentTimeout / 2
	for ; d > 0; d -= step {
		f.skew.Add(int64(min(d, step)))
		for _, host := range f.hosts {
			if f.stops[host.ID] != nil {
				f.pollOnce(host, 0)
			}
		}
	}
}

// probes returns all that the agents have been asked for.
func (f *testFleet) probes() []measure.Probe {
	f.mu.Lock()
	defer f.mu.Unlock()
	return slices.Clone(f.asked)
}

func (f *testFleet) askedOf(host clustering.Host, kinds ...measure.ProbeKind) []measure.Probe {
	return slices.DeleteFunc(f.probes(), func(p measure.Probe) bool { return p.Source != host.ID || !slices.Contains(kinds, p.Kind) })
}

func (f *testFleet) wantNoProbeOf(forbidden netip.Prefix) {
	f.t.Helper()
	probes := f.probes()
	if len(probes) == 0 {
		f.t.Error("nothing was probed at all")
	}
	for _, probe := range probes {
		if forbidden.Contains(probe.Target) {
			f.t.Errorf("an agent was asked for %+v", probe)
		}
	}
}
