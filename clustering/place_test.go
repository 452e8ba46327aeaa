package clustering_test

import (
	"context"
	"fmt"
	"iter"
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/tracecluster/tracecluster/clustering"
	"github.com/tracecluster/tracecluster/internal/sim/netsim"
	"github.com/tracecluster/tracecluster/internal/testkit/testenv"
	"github.com/tracecluster/tracecluster/measure"
)

// place replays Place as a server does, on the newcomers' measurements alone.
// It returns the rounds that each newcomer was given.
func place(tb testing.TB, fleet *netsim.Living, options clustering.Options, answers func(host string) bool) (*clustering.Result, map[string][][]measure.Probe) {
	tb.Helper()
	evidence, err := (&netsim.Living{Hosts: fleet.Hosts}).Evidence()
	check(tb, err)
	rounds := map[string][][]measure.Probe{}
	for {
		open := map[string][]measure.Probe{}
		result, err := clustering.Place(tb.Context(), evidence, options,
			func(_ context.Context, round iter.Seq[measure.Probe], _ func(measure.Measurement) error) error {
				first := map[string]bool{}
				for p := range round {
					if answers(p.Source) && (first[p.Source] || open[p.Source] == nil) {
						first[p.Source], open[p.Source] = true, append(open[p.Source], p)
					}
				}
				return nil
			})
		if check(tb, err); len(open) == 0 {
			return result, rounds
		}
		for host, round := range open {
			rounds[host] = append(rounds[host], round)
			check(tb, fleet.Probe(tb.Context(), slices.Values(round), evidence.Add))
		}
	}
}

func everyone(string) bool { return true }

func TestNewcomersWalkDownToTheirStubs(t *testing.T) {
	for name, change := range map[string]func(*netsim.Config){
		"as awkward as the Internet": func(*netsim.Config) {},
		"all private":                func(c *netsim.Config) { c.Private = true },
		"every path hidden":          func(c *netsim.Config) { c.Noise.HiddenHosts = 1 },
	} {
		t.Run(name, func(t *testing.T) {
			config := awkward(1)
			change(&config)
			f := newFleet(t, twelveStubs, 130, config)
			s := newService(t, f.Network, 100, clustering.Options{})
			s.Join(30)
			_, options := s.input()
			result, rounds := place(t, s.Living, options, everyone)
			checkTree(t, result, 130)
			if got := leaves(result); !reflect.DeepEqual(got, f.stubs()) || len(moved(s.result, result)) > 0 {
				t.Errorf("got %v\nwant %v", got, f.stubs())
			}
			for host, given := range rounds {
				if probes := len(slices.Concat(given...)); len(given) > 4 || probes > 26 || host <= s.Hosts[99].ID {
					t.Errorf("%s was asked for %d probes in %d rounds", host, probes, len(given))
				}
			}
			s.result = result
			if s.settle(); len(moved(result, s.result)) > 0 {
				t.Errorf("the next run moved %v", moved(result, s.result))
			}
		})
	}
}

func TestASilentNewcomerHoldsUpNoOtherAndNoOneIsDropped(t *testing.T) {
	s := newService(t, newFleet(t, twelveStubs, 70, awkward(1)).Network, 60, clustering.Options{})
	s.Leave(5)
	s.Join(10)
	_, options := s.input()
	speaker := s.Hosts[60].ID
	_, together := place(t, s.Living, options, everyone)
	result, alone := place(t, s.Living, options, func(host string) bool { return host == speaker })
	if !reflect.DeepEqual(alone[speaker], together[speaker]) {
		t.Errorf("alone it was asked for %v\nand with others for %v", alone[speaker], together[speaker])
	}
	if checkTree(t, result, 70); paths(result)[speaker] == "" || len(result.Unplaced) != 9 {
		t.Errorf("want all newcomers but %s unplaced, got %v", speaker, result.Unplaced)
	}
}

func TestANewcomerFarFromEveryClusterIsLeftForTheNextRun(t *testing.T) {
	s := newService(t, twoContinents(t, "asia", 30, netsim.Config{}), 30, clustering.Options{})
	s.Join(4)
	_, options := s.input()
	if s.result, _ = place(t, s.Living, options, everyone); len(s.result.Unplaced) != 4 {
		t.Errorf("the unplaced are %v, want the branch", s.result.Unplaced)
	}
	if s.settle(); fmt.Sprint(leaves(s.result)[1]) != "[branch0 branch1 branch2 branch3]" {
		t.Errorf("the next run gave %v", leaves(s.result))
	}
}

func TestRoutersAlonePlaceAHostThatCanPingNoOne(t *testing.T) {
	options := clustering.Options{Previous: onFiles(t, clustering.Options{}, lans("a1 a2 b1 b2")...)}
	evidence := clustering.NewEvidence()
	for _, m := range lans("b3 z1") {
		check(t, evidence.Add(m))
	}
	result, err := clustering.Place(t.Context(), evidence, options, nil)
	check(t, err)
	wantLeaves(t, result, "a1 a2", "b1 b2 b3")

	if _, err := clustering.Place(t.Context(), evidence, clustering.Options{}, nil); err == nil {
		t.Error("hosts were placed in no tree")
	}
}

// BenchmarkPlaceQuality places 100 newcomers among 1,000 hosts. One is in the
// right cluster if no other is a tenth nearer, by the mean of its true RTTs.
// It gives the error of the coordinates on the same networks.
func BenchmarkPlaceQuality(b *testing.B) {
	for name, clusters := range map[string]int{"transit-stub": 0, "rocketfuel-1221": 33, "rocketfuel-1239": 100, "gt-itm-1000": 100} {
		b.Run(name, func(b *testing.B) {
			var newcomers, placed, right, probes, rounds, errorMedian, error90 float64
			for seed := uint64(1); b.Loop(); seed++ {
				topology := netsim.DefaultTransitStub().Generate(seed)
				if clusters > 0 {
					var err error
					topology, err = netsim.ReadTopology(b.Context(), testenv.Shared(b, "data/"+name+".topology"), nil)
					check(b, err)
				}
				fleet, _, options := settled(b, topology, topology.Place(1100, 0, seed), 100, clustering.Options{Clusters: clusters, Seed: seed})
				median, high := coordinateErrors(options.Previous.Estimates(), fleet.Network)
				errorMedian, error90 = errorMedian+median, error90+high
				result, given := place(b, fleet, options, everyone)
				for host, hostRounds := range given {
					newcomers, probes, rounds = newcomers+1, probes+float64(len(slices.Concat(hostRounds...))), rounds+float64(len(hostRounds))
					if own, least := meanRTTs(fleet.Network, result, host); own > 0 {
						if placed++; own <= 1.1*least {
							right++
						}
					}
				}
			}
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(100*placed/newcomers, "%placed")
			b.ReportMetric(100*right/placed, "%right")
			b.ReportMetric(probes/newcomers, "probes")
			b.ReportMetric(rounds/newcomers, "rounds")
			b.ReportMetric(errorMedian/float64(b.N), "coords-p50")
			b.ReportMetric(error90/float64(b.N), "coords-p90")
		})
	}
}

// settled clusters all but the last hosts, which then join.
func settled(b *testing.B, topology *netsim.Topology, placements []netsim.Placement, newcomers int, options clustering.Options) (*netsim.Living, *clustering.Evidence, clustering.Options) {
	b.Helper()
	network, err := netsim.New(topology, placements, awkward(options.Seed))
	check(b, err)
	fleet := netsim.NewLiving(network, len(placements)-newcomers)
	evidence, err := fleet.Evidence()
	check(b, err)
	options.Previous, err = clustering.Run(b.Context(), evidence, options, network.At(fleet.Today).Probe)
	check(b, err)
	fleet.Join(newcomers)
	return fleet, evidence, options
}

// meanRTTs returns a host's mean RTT to its fellows, and to the nearest cluster.
func meanRTTs(network *netsim.Network, result *clustering.Result, host string) (own, least float64) {
	a, _ := network.Index(host)
	var means []float64
	for _, hosts := range leaves(result) {
		sum := 0.0
		for _, other := range hosts {
			b, _ := network.Index(other)
			sum += network.RTT(a, b)
		}
		mean := sum / float64(len(hosts))
		if slices.Contains(hosts, host) {
			own = sum / float64(len(hosts)-1)
			mean = own
		}
		means = append(means, mean)
	}
	return own, slices.Min(means)
}

// BenchmarkLargeFleet times what a server does between runs, with 100,000 hosts.
func BenchmarkLargeFleet(b *testing.B) {
	topology := netsim.BarabasiAlbert(5000, 1)
	fleet, measured, options := settled(b, topology, topology.Place(100_100, 450, 1), 100, clustering.Options{Clusters: 450, Seed: 1})
	b.Run("Place", func(b *testing.B) {
		for b.Loop() {
			evidence, err := fleet.Evidence()
			check(b, err)
			result, err := clustering.Place(b.Context(), evidence, options, fleet.Network.Probe)
			check(b, err)
			b.ReportMetric(float64(100-len(result.Unplaced)+len(options.Previous.Unplaced)), "%placed")
		}
	})
	// Runs that are given no answers, when a refresh has just come due.
	chained := options
	chained.StaleBefore = fleet.Today.Add(time.Hour)
	for name, options := range map[string]clustering.Options{"Run": {Clusters: 450, Seed: 1}, "ChainedRun": chained} {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				firstRound(b, measured, options)
			}
		})
	}
	estimates := options.Previous.Estimates()
	b.Run("Estimates", func(b *testing.B) {
		for b.Loop() {
			b.ReportMetric(float64(len(marshal(b, options.Previous.Estimates())))/1e6, "MB")
		}
	})
	b.Run("Unmarshal", func(b *testing.B) {
		data := marshal(b, estimates)
		for b.Loop() {
			check(b, estimates.UnmarshalBinary(data))
		}
	})
	b.Run("Nearest", func(b *testing.B) {
		var times []time.Duration
		for random := rand.New(rand.NewPCG(1, 1)); b.Loop(); {
			began := time.Now()
			_, err := estimates.Nearest(fleet.Hosts[random.IntN(100_000)].ID, 100)
			times = append(times, time.Since(began))
			check(b, err)
		}
		slices.Sort(times)
		b.ReportMetric(float64(times[len(times)*99/100]), "p99-ns")
	})
}
