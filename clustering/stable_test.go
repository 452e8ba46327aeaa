package clustering_test

import (
	"fmt"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tracecluster/tracecluster/clustering"
	"github.com/tracecluster/tracecluster/internal/sim/netsim"
)

func TestAChainOfResultsKeepsItsPromises(t *testing.T) {
	granularities := []clustering.Options{{}, {MaxSize: 6}, {MaxRTT: 9 * time.Millisecond}, {Clusters: 20, MaxSize: 5}}
	for _, algorithm := range clustering.Algorithms() {
		granularities = append(granularities, clustering.Options{Algorithm: algorithm, Clusters: 9, Dimensions: 2})
	}
	for seed, options := range granularities {
		t.Run(fmt.Sprint(options.Algorithm, options.Clusters, options.MaxSize, options.MaxRTT), func(t *testing.T) {
			s := newService(t, newFleet(t, twelveStubs, 80, jittery(uint64(seed))).Network, 40, options)
			retired := map[string]bool{}
			for range 3 {
				before := s.result
				if s.runOnce(); !reflect.DeepEqual(exported(s.result), exported(before)) {
					t.Fatalf("the same evidence changed\n%+v\ninto\n%+v", before, s.result)
				}
				s.NextDay()
				s.Leave(10)
				s.Join(12)
				s.settle()
				checkTree(t, s.result, len(s.Hosts))
				checkGrain(t, s.result, options)
				for _, c := range s.result.Clusters {
					if retired[c.ID] {
						t.Errorf("the id %s is in use again", c.ID)
					}
				}
				for _, c := range before.Clusters {
					retired[c.ID] = !slices.ContainsFunc(s.result.Clusters, func(now clustering.Cluster) bool { return now.ID == c.ID })
				}
			}
		})
	}
}

func checkGrain(t *testing.T, result *clustering.Result, options clustering.Options) {
	t.Helper()
	if got := len(leaves(result)); got < options.Clusters || options.Clusters > 0 && options.MaxSize == 0 && got > options.Clusters {
		t.Errorf("asked for %d clusters, got %d", options.Clusters, got)
	}
	for _, hosts := range leaves(result) {
		if options.MaxSize > 0 && len(hosts) > options.MaxSize {
			t.Errorf("%v are more than %d", hosts, options.MaxSize)
		}
		for pair := range len(hosts) * len(hosts) {
			estimate, err := result.RTT(hosts[pair/len(hosts)], hosts[pair%len(hosts)])
			check(t, err)
			// A pair's own ping may be slower than the way between its sites.
			if ms, _ := estimate.RTT.Millis(); options.MaxRTT > 0 && !estimate.Measured && ms > options.MaxRTT.Seconds()*1000 {
				t.Errorf("two of %v are %v ms apart", hosts, ms)
			}
		}
	}
}

func TestHalfAnsweredRoundsMoveNoOne(t *testing.T) {
	s := newService(t, newFleet(t, twelveStubs, 90, jittery(1)).Network, 80, clustering.Options{})
	before := s.result
	s.NextDay()
	s.Leave(8)
	s.Join(8)
	for runs, round := 0, s.runOnce(); len(round) > 0; runs, round = runs+1, s.runOnce() {
		if hosts := moved(before, s.result); len(hosts) > 0 || runs > 60 {
			t.Fatalf("after %d runs, %v have moved", runs, hosts)
		}
		s.answer(round[:min(len(round), max(30, len(round)/2))])
	}
}

// twoContinents has three cities on each, four hosts to a city, and four more
// in a branch office that hangs off one of its routers.
func twoContinents(t *testing.T, uplink string, uplinkMS float64, config netsim.Config) *netsim.Network {
	t.Helper()
	topology := netsim.NewTopology()
	topology.Link("europe", "asia", 100, 1)
	var placements []netsim.Placement
	for i, site := range []string{"berlin", "lisbon", "oslo", "osaka", "seoul", "taipei", "branch"} {
		if site != "branch" {
			topology.Link(site, []string{"europe", "asia"}[i/3], 8, 1)
		}
		for n := range 4 + min(1, 6-i) {
			placements = append(placements, netsim.Placement{Host: fmt.Sprint(site, n), Router: site, AccessMS: 0.2})
		}
	}
	topology.Link("branch", uplink, uplinkMS, 1)
	network, err := netsim.New(topology, placements, config)
	check(t, err)
	return network
}

func TestAReroutedSiteMovesAndNoOneElse(t *testing.T) {
	parent := func(path string) string { return path[:strings.LastIndex(path, "/")] }
	for name, test := range map[string]struct {
		from, to string
		ms       float64
		clusters int
		hidden   float64
		down     bool
		// same returns the part of its path that the branch shares with seoul.
		same func(string) string
	}{
		"into another cluster": {from: "berlin", to: "seoul", ms: 0.2, clusters: 6, same: strings.Clone},
		"with no granularity":  {from: "berlin", to: "seoul", ms: 0.05, same: strings.Clone},
		"on one continent":     {from: "osaka", to: "seoul", ms: 0.2, clusters: 6, same: strings.Clone},
		"with hidden paths":    {from: "berlin", to: "seoul", ms: 0.2, clusters: 6, hidden: 1, same: strings.Clone},
		"with a host down":     {from: "berlin", to: "seoul", ms: 0.2, clusters: 6, down: true, same: strings.Clone},
		"as a whole cluster":   {from: "europe", to: "asia", ms: 8, same: parent},
	} {
		t.Run(name, func(t *testing.T) {
			for seed := range uint64(3) {
				config := netsim.Config{Noise: netsim.Noise{Jitter: 0.2, Interfaces: true, HiddenHosts: test.hidden}, Seed: seed}
				s := newService(t, twoContinents(t, test.from, test.ms, config), 34, clustering.Options{Clusters: test.clusters, Seed: seed})
				before := s.result
				s.Network, s.Hosts[33].Live = twoContinents(t, test.to, test.ms, config), !test.down
				for range 2 {
					s.NextDay()
					s.settle()
					now := paths(s.result)
					if got := fmt.Sprint(moved(before, s.result)); got != "[branch0 branch1 branch2 branch3]" || test.same(now["branch3"]) != test.same(now["seoul0"]) {
						t.Errorf("seed %d: %s moved; the branch is in %s and seoul in %s", seed, got, now["branch3"], now["seoul0"])
					}
					if estimate, _ := s.result.RTT("branch0", "oslo0"); millis(estimate) < 150 {
						t.Errorf("seed %d: the branch is still %v from oslo", seed, estimate.RTT)
					}
				}
			}
		})
	}
}

func TestASiteThatMovesToAnotherStubFollowsRoundByRound(t *testing.T) {
	for seed := range uint64(2) {
		f := newFleet(t, twelveStubs, 70, jittery(seed))
		s := newService(t, f.Network, 70, clustering.Options{Seed: seed})
		elsewhere, _ := f.Index(f.stubs()[1][0])
		before, from, to := s.result, f.placements[0], f.placements[elsewhere]
		var site []string
		for i, p := range f.placements {
			if p.Router == from.Router {
				site, f.placements[i].Router = append(site, p.Host), to.Router
			}
		}
		rerouted, err := netsim.New(twelveStubs.Generate(seed), f.placements, jittery(seed))
		check(t, err)
		s.Network = rerouted
		s.NextDay()
		for round := s.runOnce(); len(round) > 0; round = s.runOnce() {
			s.answer(round)
		}
		if got := moved(before, s.result); !slices.Equal(got, site) || paths(s.result)[from.Host] != paths(before)[to.Host] {
			t.Errorf("seed %d: %v moved, want %v beside %s; the clusters are %v", seed, got, site, to.Host, paths(s.result))
		}
	}
}

func millis(e clustering.Estimate) float64 {
	ms, _ := e.RTT.Millis()
	return ms
}
