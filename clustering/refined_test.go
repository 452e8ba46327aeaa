package clustering_test

import (
	"fmt"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/tracecluster/tracecluster/clustering"
	"github.com/tracecluster/tracecluster/internal/sim/netsim"
	"github.com/tracecluster/tracecluster/measure"
)

func TestWithNoGranularityItFindsTheStubDomains(t *testing.T) {
	for name, test := range map[string]struct {
		scale  float64
		change func(*netsim.Config)
	}{
		"as awkward as the Internet": {1, func(*netsim.Config) {}},
		"ideal":                      {1, func(c *netsim.Config) { c.Noise = netsim.Noise{} }},
		"stubs 0.1 ms wide":          {0.01, func(*netsim.Config) {}},
		"stubs 100 ms wide":          {10, func(*netsim.Config) {}},
		"all private":                {1, func(c *netsim.Config) { c.Private = true }},
		"half the paths hidden":      {1, func(c *netsim.Config) { c.Noise.HiddenHosts = 0.5 }},
		"every path hidden":          {1, func(c *netsim.Config) { c.Noise.HiddenHosts = 1 }},
		"hidden and private":         {1, func(c *netsim.Config) { c.Noise.HiddenHosts, c.Private = 1, true }},
	} {
		t.Run(name, func(t *testing.T) {
			for seed := range uint64(2) {
				shape, config := twelveStubs, awkward(seed)
				shape.Scale = test.scale
				test.change(&config)
				f := newFleet(t, shape, 150, config)
				result, _ := onNetwork(t, clustering.Options{Seed: seed}, f.Network)
				if got := leaves(result); !reflect.DeepEqual(got, f.stubs()) {
					t.Errorf("seed %d: the %d clusters are not the %d stubs:\n%v\n%v", seed, len(got), len(f.stubs()), got, f.stubs())
				}
			}
		})
	}
}

// In a small world every router is about as far as every other, so no chain of
// ever nearer neighbours leads a host to its own.
func TestHostsWithHiddenPathsFindTheirSiteInASmallWorld(t *testing.T) {
	const sites = 150
	topology := netsim.BarabasiAlbert(1500, 1)
	placements := topology.Place(10*sites, sites, 1)
	network, err := netsim.New(topology, placements, netsim.Config{Noise: netsim.Noise{Jitter: 0.03, HiddenHosts: 0.1}, Seed: 1})
	check(t, err)
	result, _ := onNetwork(t, clustering.Options{Clusters: sites / 2}, network)
	clusterOf := map[string]int{}
	for host, cluster := range labels(network, result) {
		p := placements[host]
		if other, seen := clusterOf[p.Router]; seen && other != cluster {
			t.Errorf("%s is not with the other hosts of %s", p.Host, p.Router)
		}
		clusterOf[p.Router] = cluster
	}
}

func TestTheTierAboveTheStubsIsTheTransitDomains(t *testing.T) {
	topology := netsim.NewTopology()
	topology.Link("europe", "asia", 100, 1)
	var placements []netsim.Placement
	for i, site := range []string{"berlin", "lisbon", "oslo", "osaka", "seoul", "taipei"} {
		topology.Link(site, []string{"europe", "asia"}[i/3], 8, 1)
		for n := range 4 {
			placements = append(placements, netsim.Placement{Host: fmt.Sprint(site, n), Router: site, AccessMS: 0.2})
		}
	}
	network, err := netsim.New(topology, placements, netsim.Config{})
	check(t, err)
	result, _ := onNetwork(t, clustering.Options{}, network)

	var got []string
	for _, c := range result.Clusters {
		got = append(got, fmt.Sprintf("%d:%d", c.Tier, c.Size))
	}
	if want := "[0:24 1:12 2:4 2:4 2:4 1:12 2:4 2:4 2:4]"; fmt.Sprint(got) != want {
		t.Errorf("tiers and sizes are %v, want %s", got, want)
	}
	if site := result.Clusters[2]; site.Parent != result.Clusters[1].ID || site.RTT != measure.Millis(0.8) {
		t.Errorf("the first site is %+v, want it under the first continent, with an RTT of 0.8 ms", site)
	}
}

func TestOneLANIsOneDomain(t *testing.T) {
	var traces []measure.Measurement
	for i, accessMS := range []float64{0.2, 0.25, 0.3, 1, 4, 5} {
		traces = append(traces, trace(fmt.Sprint(i), fmt.Sprintf("192.0.2.1=%v 203.0.113.9=%v", accessMS, 20+accessMS)))
	}
	wantLeaves(t, onFiles(t, clustering.Options{}, traces...), "0 1 2 3 4 5")
}

func TestTheOperatorChoosesTheGranularity(t *testing.T) {
	f := newFleet(t, twelveStubs, 150, awkward(1))
	run := func(options clustering.Options) [][]string {
		result, _ := onNetwork(t, options, f.Network)
		return leaves(result)
	}
	for _, k := range []int{1, 5, 40, 150} {
		if got := len(run(clustering.Options{Clusters: k})); got != k {
			t.Errorf("asked for %d clusters, got %d", k, got)
		}
	}

	bySize := run(clustering.Options{MaxSize: 8})
	if largest := slices.MaxFunc(bySize, func(a, b []string) int { return len(a) - len(b) }); len(largest) > 8 || len(largest) < 6 {
		t.Errorf("with at most 8 hosts to a cluster, the largest has %d", len(largest))
	}

	widest := 0.0
	for _, hosts := range run(clustering.Options{MaxRTT: 9 * time.Millisecond}) {
		for _, a := range hosts {
			for _, b := range hosts {
				i, _ := f.Index(a)
				j, _ := f.Index(b)
				widest = max(widest, f.RTT(i, j))
			}
		}
	}
	if widest > 9.5 || widest < 7 {
		t.Errorf("with at most 9 ms in a cluster, the widest spans %.1f ms", widest)
	}
}

func TestHostsWithNothingUsableAreReportedNotGuessed(t *testing.T) {
	lost, stuck := trace("lost", "* * *"), trace("stuck", "192.168.1.1=0.4 * *")
	for _, unreached := range []*measure.Trace{&lost, &stuck} {
		unreached.Reached, unreached.Target = false, trace("", "203.0.113.9").Target
	}
	result := onFiles(t, clustering.Options{Clusters: 1},
		trace("a", "192.168.1.1=0.4 192.0.2.1=2 203.0.113.9=20"),
		trace("b", "192.0.2.1=1 203.0.113.9=19"),
		trace("untimed", "192.0.2.77 203.0.113.9"),
		measure.Ping{Origin: measure.Origin{Source: "a"}, TargetHost: "absent", Sent: 3},
		lost, stuck)
	wantLeaves(t, result, "a b")
	want := []clustering.Unplaced{
		{Host: "absent", Reason: "it has no measurements"},
		{Host: "lost", Reason: "nothing answered its probes"},
		{Host: "stuck", Reason: "only its own private network answered, and no other host shares that"},
		{Host: "untimed", Reason: "its replies have no RTTs"},
	}
	if !reflect.DeepEqual(result.Unplaced, want) {
		t.Errorf("got %v\nwant %v", result.Unplaced, want)
	}
}

func TestHostsThatNothingLinksStayApart(t *testing.T) {
	result := onFiles(t, clustering.Options{Clusters: 1}, ping("a", "b", 5), ping("c", "d", 5))
	wantLeaves(t, result, "a b", "c d")
}

func TestHopsStandInForRTTsThatSayNothing(t *testing.T) {
	for name, rtts := range map[string][]string{
		"absent": {""},
		"noise":  {"=0.036", "=0.29", "=0.048", "=0.081", "=0.021", "=0.066", "=0.11"},
	} {
		t.Run(name, func(t *testing.T) {
			var traces []measure.Measurement
			next := 0
			for site, letter := range "abc" {
				for host := range 3 {
					hops := ""
					for _, addr := range []string{fmt.Sprintf("10.%d.0.1", site), fmt.Sprintf("10.%d.1.1", site), "10.9.0.1", "10.9.0.9"} {
						hops += addr + rtts[next%len(rtts)] + " "
						next++
					}
					traces = append(traces, trace(fmt.Sprintf("%c%d", letter, host), hops))
				}
			}
			result := onFiles(t, clustering.Options{}, traces...)
			wantLeaves(t, result, "a0 a1 a2", "b0 b1 b2", "c0 c1 c2")
			if ms, known := result.Clusters[0].RTT.Millis(); known != (name == "noise") || ms > 0.3 {
				t.Errorf("a number of hops is shown as an RTT of %v", ms)
			}
		})
	}
}

func TestEstimatesSayWhetherTheyWereMeasured(t *testing.T) {
	result := onFiles(t, clustering.Options{},
		trace("a", "192.0.2.1=1 198.51.100.1=6 203.0.113.9=30"),
		trace("b", "192.0.2.1=2 198.51.100.1=7 203.0.113.9=31"),
		trace("c", "192.0.2.1=3 198.51.100.1=8 203.0.113.9=32"),
		ping("c", "a", 3.5), ping("c", "far", 50), ping("far", "farther", 20), ping("x", "y", 1))
	nearest, err := result.Nearest("a", 2)
	check(t, err)
	want := []clustering.Estimate{{Host: "b", RTT: measure.Millis(3)}, {Host: "c", RTT: measure.Millis(3.5), Measured: true}}
	if !reflect.DeepEqual(nearest, want) {
		t.Errorf("the nearest are %v, want %v", nearest, want)
	}
	if ms := rttFromA(t, result, "farther"); ms < 50 || ms > 74 {
		t.Errorf("a is %v ms from a host 20 ms beyond one about 48 ms away", ms)
	}
	if estimate, err := result.RTT("a", "x"); err != nil || !estimate.RTT.IsZero() {
		t.Errorf("between hosts that nothing links: got %v, %v; want no RTT", estimate, err)
	}
	if _, err := result.RTT("a", "nobody"); err == nil {
		t.Error("an unknown host got an RTT")
	}
}
