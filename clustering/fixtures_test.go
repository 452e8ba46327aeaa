package clustering_test

import (
	"context"
	"iter"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/tracecluster/tracecluster/clustering"
	"github.com/tracecluster/tracecluster/clustering/internal/evidence/evidencetest"
	"github.com/tracecluster/tracecluster/internal/sim/netsim"
	"github.com/tracecluster/tracecluster/measure"
)

func check(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

var trace, ping = evidencetest.Trace, evidencetest.Ping

// onFiles clusters measurements with no prober.
func onFiles(tb testing.TB, options clustering.Options, measurements ...measure.Measurement) *clustering.Result {
	tb.Helper()
	evidence := clustering.NewEvidence()
	for _, m := range measurements {
		check(tb, evidence.Add(m))
	}
	result, err := clustering.Run(tb.Context(), evidence, options, nil)
	check(tb, err)
	return result
}

// onNetwork clusters a live fleet, and returns what it measured too.
func onNetwork(tb testing.TB, options clustering.Options, network *netsim.Network) (*clustering.Result, []measure.Measurement) {
	tb.Helper()
	evidence, err := network.Evidence()
	check(tb, err)
	var measured []measure.Measurement
	prober := func(ctx context.Context, round iter.Seq[measure.Probe], add func(measure.Measurement) error) error {
		return network.Probe(ctx, round, func(m measure.Measurement) error {
			measured = append(measured, m)
			return add(m)
		})
	}
	result, err := clustering.Run(tb.Context(), evidence, options, prober)
	check(tb, err)
	return result, measured
}

// A fleet is a simulated network whose stub domains are known.
type fleet struct {
	*netsim.Network
	placements []netsim.Placement
}

// twelveStubs is small enough for quick tests.
var twelveStubs = netsim.TransitStub{Transits: 2, TransitRouters: 3, Stubs: 2, StubRouters: 5, Scale: 1}

func newFleet(tb testing.TB, shape netsim.TransitStub, hosts int, config netsim.Config) fleet {
	tb.Helper()
	topology := shape.Generate(config.Seed)
	placements := topology.Place(hosts, 0, config.Seed)
	for i := range placements {
		placements[i].AccessMS *= shape.Scale
	}
	network, err := netsim.New(topology, placements, config)
	check(tb, err)
	return fleet{network, placements}
}

func awkward(seed uint64) netsim.Config { return netsim.Config{Noise: netsim.Internet(), Seed: seed} }

func (f fleet) stubs() [][]string {
	byStub := map[string][]string{}
	for _, p := range f.placements {
		stub, _, _ := strings.Cut(p.Router, ".")
		byStub[stub] = append(byStub[stub], p.Host)
	}
	var stubs [][]string
	for _, hosts := range byStub {
		stubs = append(stubs, hosts)
	}
	slices.SortFunc(stubs, slices.Compare)
	return stubs
}

func leaves(result *clustering.Result) [][]string {
	var members [][]string
	for _, c := range result.Leaves() {
		members = append(members, c.Hosts)
	}
	slices.SortFunc(members, slices.Compare)
	return members
}

// wantLeaves takes each cluster as host ids with blanks between them.
func wantLeaves(t *testing.T, result *clustering.Result, clusters ...string) {
	t.Helper()
	var want [][]string
	for _, hosts := range clusters {
		want = append(want, strings.Fields(hosts))
	}
	if got := leaves(result); !reflect.DeepEqual(got, want) {
		t.Errorf("the clusters are %v, want %v; unplaced: %v", got, want, result.Unplaced)
	}
}

func rttFromA(t *testing.T, result *clustering.Result, to string) float64 {
	t.Helper()
	estimate, err := result.RTT("a", to)
	check(t, err)
	ms, known := estimate.RTT.Millis()
	if !known {
		t.Fatalf("no RTT between a and %s", to)
	}
	return ms
}
