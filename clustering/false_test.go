package clustering_test

import (
	"context"
	"fmt"
	"iter"
	"math/rand/v2"
	"testing"

	"github.com/tracecluster/tracecluster/clustering"
	"github.com/tracecluster/tracecluster/internal/sim/evaluate"
	"github.com/tracecluster/tracecluster/internal/sim/netsim"
	"github.com/tracecluster/tracecluster/internal/testkit/testenv"
	"github.com/tracecluster/tracecluster/measure"
	"github.com/tracecluster/tracecluster/quality"
)

// falsified changes each RTT that a network's hosts report.
func falsified(network *netsim.Network, change func(host string, ms float64) float64) clustering.Prober {
	return func(ctx context.Context, round iter.Seq[measure.Probe], add func(measure.Measurement) error) error {
		return network.Probe(ctx, round, func(m measure.Measurement) error {
			falsify := func(rtt *measure.RTT) {
				if ms, known := rtt.Millis(); known {
					*rtt = measure.Millis(change(m.From().Source, ms))
				}
			}
			if ping, ok := m.(measure.Ping); ok {
				falsify(&ping.MinRTT)
				return add(ping)
			}
			trace, _ := m.(measure.Trace)
			for _, hop := range trace.Hops {
				for i := range hop.Replies {
					falsify(&hop.Replies[i].RTT)
				}
			}
			return add(trace)
		})
	}
}

// A fault changes the RTTs that hosts report.
type fault struct {
	name   string
	change func(host string, ms float64) float64
}

// Every brokenOneIn-th host is the one whose clock may be broken.
const brokenOneIn = 100

func faultsOf(network *netsim.Network, seed uint64) []fault {
	random, broken := rand.New(rand.NewPCG(seed, 1)), map[string]bool{}
	for i, host := range network.Hosts() {
		broken[host.ID] = i%brokenOneIn == 0
	}
	return []fault{
		{"none", func(_ string, ms float64) float64 { return ms }},
		{"tenths", func(_ string, ms float64) float64 {
			if random.IntN(20) == 0 {
				return ms / 10
			}
			return ms
		}},
		{"zeros", func(host string, ms float64) float64 {
			if broken[host] {
				return 0
			}
			return ms
		}},
	}
}

// runWith clusters a network under a fault, and scores the hosts whose clocks are sound.
func runWith(tb testing.TB, f fault, network *netsim.Network, o clustering.Options) (*clustering.Result, quality.Report) {
	tb.Helper()
	evidence, err := network.Evidence()
	check(tb, err)
	result, err := clustering.Run(tb.Context(), evidence, o, falsified(network, f.change))
	check(tb, err)
	var rest, labels []int
	for h, label := range evaluate.Labels(network, result.Clusters) {
		if h%brokenOneIn != 0 {
			rest, labels = append(rest, h), append(labels, label)
		}
	}
	return result, quality.Score(labels, func(a, b int) float64 { return network.RTT(rest[a], rest[b]) })
}

func TestFalseRTTsLeaveTheTreeOfTheRest(t *testing.T) {
	for name, network := range map[string]*netsim.Network{"company": company(t, 1), "stubs": newFleet(t, twelveStubs, 200, awkward(1)).Network} {
		faults := faultsOf(network, 1)
		_, want := runWith(t, faults[0], network, clustering.Options{})
		for _, f := range faults[1:] {
			result, got := runWith(t, f, network, clustering.Options{})
			if got.FCR > want.FCR+0.03 || got.IntraMS > 1.1*want.IntraMS || !warnsOf(result, clustering.WarnFalseRTTs) {
				t.Errorf("%s, %s: got an fcr of %.3f, an intra of %.2f and %v; want %.3f and %.2f",
					name, f.name, got.FCR, got.IntraMS, result.Warnings, want.FCR, want.IntraMS)
			}
		}
	}
}

// BenchmarkFalseRTTs gives the fcr under each fault, with a seed for each iteration.
func BenchmarkFalseRTTs(b *testing.B) {
	for _, name := range []string{"rocketfuel-1221", "rocketfuel-1239", "rocketfuel-3967", "gt-itm-1000"} {
		topology, err := netsim.ReadTopology(b.Context(), testenv.Shared(b, "data/"+name+".topology"), nil)
		check(b, err)
		for _, clusters := range []int{0, 33} {
			b.Run(fmt.Sprintf("%s/%d", name, clusters), func(b *testing.B) {
				sums := map[string]float64{}
				for seed := uint64(1); b.Loop(); seed++ {
					network, err := netsim.New(topology, topology.Place(500, 0, seed), awkward(seed))
					check(b, err)
					for _, f := range faultsOf(network, seed) {
						_, score := runWith(b, f, network, clustering.Options{Clusters: clusters, Seed: seed})
						sums[f.name] += score.FCR
					}
				}
				for name, sum := range sums {
					b.ReportMetric(sum/float64(b.N), "fcr-"+name)
				}
			})
		}
	}
}
