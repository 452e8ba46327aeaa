package clustering_test

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/tracecluster/tracecluster/clustering"
	"github.com/tracecluster/tracecluster/internal/sim/evaluate"
	"github.com/tracecluster/tracecluster/internal/sim/netsim"
	"github.com/tracecluster/tracecluster/measure"
)

// company returns a network of some 200 hosts, changed as a test wants it.
func company(tb testing.TB, seed uint64, changes ...func(*netsim.Company)) *netsim.Network {
	tb.Helper()
	shape := netsim.Company{Regions: 2, Sites: 2, Pods: 3, Racks: 4, Hosts: 4, Uneven: true, Unnumbered: 0.5}
	for _, change := range changes {
		change(&shape)
	}
	network, err := shape.Generate(netsim.Config{Noise: netsim.DataCentre(), Seed: seed, ReplyTTLs: seed%2 == 1})
	check(tb, err)
	return network
}

// even makes the company one of 2 regions, 4 sites, 12 pods and 48 racks of 4 hosts.
func even(c *netsim.Company) { c.Uneven = false }

var companyShapes = map[string]func(*netsim.Company){
	"uneven":                       func(*netsim.Company) {},
	"one host a rack":              func(c *netsim.Company) { c.Hosts, c.Racks = 1, 8 },
	"one site alone":               func(c *netsim.Company) { c.Regions, c.Sites = 1, 1 },
	"no pods":                      func(c *netsim.Company) { c.Pods = 1 },
	"six regions":                  func(c *netsim.Company) { c.Regions, c.Pods = 6, 2 },
	"routed hosts on two switches": func(c *netsim.Company) { c.RoutedHosts, c.TwinSwitches = true, true },
	"asymmetric routes":            func(c *netsim.Company) { c.Detours = 0.4 },
	"wide, and in no order":        func(c *netsim.Company) { c.Hosts, c.Pods, c.Spines, c.ScatteredAddresses = 1, 12, 16, true },
}

// wantPlaces checks that the hosts lie at one depth, and that the first few kinds of place are all found.
func wantPlaces(t *testing.T, network *netsim.Network, result *clustering.Result, kinds int) {
	t.Helper()
	found := evaluate.PlacesFound(result, evaluate.LocationOf(network))
	if slices.ContainsFunc(found[:kinds], func(f evaluate.Found) bool { return f.Exact < f.Places }) {
		t.Errorf("found %s, in the levels %+v", found, result.Levels)
	}
	for _, leaf := range result.Leaves() {
		if leaf.Tier != len(result.Levels) {
			t.Fatalf("%s lies at tier %d of %d", leaf.ID, leaf.Tier, len(result.Levels))
		}
	}
}

func TestEveryPlaceOfACompanyIsOneCluster(t *testing.T) {
	shapes := map[string]func(*netsim.Company){"beside a silent site": func(c *netsim.Company) { c.SilentSites = 1 }}
	maps.Copy(shapes, companyShapes)
	for name, shape := range shapes {
		t.Run(name, func(t *testing.T) {
			for seed := range uint64(3) {
				network := company(t, seed, shape)
				result, measured := onNetwork(t, clustering.Options{Seed: seed}, network)
				wantPlaces(t, network, result, 4)
				probes := map[string]int{}
				for _, m := range measured {
					if probes[m.From().Source]++; probes[m.From().Source] == 61 {
						t.Errorf("%s sent over 60 probes", m.From().Source)
					}
				}
				if len(result.Warnings) > 0 {
					t.Errorf("seed %d: got %v", seed, result.Warnings)
				}
			}
		})
	}
}

// randomTraces returns a file in which each host has traced so many others.
func randomTraces(network *netsim.Network, each int) (traces []measure.Measurement) {
	hosts, random := network.Hosts(), rand.New(rand.NewPCG(1, 1))
	for _, host := range hosts {
		for range each {
			if target := hosts[random.IntN(len(hosts))]; target != host {
				trace, _ := network.Answer(measure.Probe{Kind: measure.ProbeTrace, Source: host.ID, Target: target.Addr}).(measure.Trace)
				trace.SourceAddr = host.Addr
				traces = append(traces, trace)
			}
		}
	}
	return traces
}

func TestAFileOfRandomTracesGivesTheCompanysTree(t *testing.T) {
	for name, shape := range companyShapes {
		t.Run(name, func(t *testing.T) {
			network := company(t, 1, shape)
			wantPlaces(t, network, onFiles(t, clustering.Options{}, randomTraces(network, 24)...), 4)
		})
	}
}

func TestASiteThatHidesItsRoutersRepeatsDownTheLevels(t *testing.T) {
	network := company(t, 1, even, func(c *netsim.Company) { c.TunnelledSites = 1 })
	result, _ := onNetwork(t, clustering.Options{}, network)
	wantPlaces(t, network, result, 2)
	if got := evaluate.PlacesFound(result, evaluate.LocationOf(network)); got[2].Exact != 9 || got[3].Exact != 36 || len(result.Leaves()) != 37 {
		t.Errorf("found %s in %d leaves, want all but the hidden site's, and that as one", got, len(result.Leaves()))
	}
	if racks := result.Levels[3]; racks.Certainty != 0.75 || racks.ByDelay != 48 || !warnsOf(result, clustering.WarnThin) {
		t.Errorf("got %+v and %v; want a quarter of the hosts in doubt", racks, result.Warnings)
	}
}

func warnsOf(result *clustering.Result, kind clustering.WarningKind) bool {
	return slices.ContainsFunc(result.Warnings, func(w clustering.Warning) bool { return w.Kind == kind })
}

func TestLevelsSayWhatTheyRestOn(t *testing.T) {
	result, _ := onNetwork(t, clustering.Options{}, company(t, 1, even))
	var got []string
	for _, l := range result.Levels {
		got = append(got, fmt.Sprint(l.Tier, l.Clusters, l.ByStructure, l.ByDelay, l.MaxRouters, !l.MaxRTT.IsZero(), l.Certainty))
	}
	if want := []string{"1 2 0 192 0 true 1", "2 4 192 0 5 false 1", "3 12 192 0 3 false 1", "4 48 192 0 0 false 1"}; !slices.Equal(got, want) {
		t.Errorf("got %q\nwant %q", got, want)
	}
}

func TestAGranularityCutsAlongBoundariesOrSaysThatThereAreNone(t *testing.T) {
	traces := randomTraces(company(t, 1, even), 24)
	for _, c := range []struct {
		options   clustering.Options
		sizes     string // of the leaves: the largest, and the smallest
		leaves    int
		arbitrary bool
	}{
		{clustering.Options{Clusters: 4}, "48 48", 4, false},
		{clustering.Options{Clusters: 8}, "48 16", 8, false},
		{clustering.Options{Clusters: 12}, "16 16", 12, false},
		{clustering.Options{Clusters: 13}, "16 8", 13, true},
		{clustering.Options{Clusters: 100}, "4 4", 48, false},
		{clustering.Options{MaxSize: 40}, "16 16", 12, false},
		{clustering.Options{MaxSize: 15}, "4 4", 48, false},
		{clustering.Options{MaxSize: 3}, "2 2", 96, true},
	} {
		result := onFiles(t, c.options, traces...)
		got := result.Leaves()
		slices.SortFunc(got, func(a, b clustering.Cluster) int { return b.Size - a.Size })
		if sizes := fmt.Sprint(got[0].Size, got[len(got)-1].Size); len(got) != c.leaves || sizes != c.sizes || warnsOf(result, clustering.WarnNoBoundary) != c.arbitrary {
			t.Errorf("%+v: got %d leaves of %s, and %v", c, len(got), sizes, result.Warnings)
		}
	}
}

func TestNearestFollowsTheTreeWhereDelayIsNoise(t *testing.T) {
	network := company(t, 1, even)
	result, _ := onNetwork(t, clustering.Options{}, network)
	data, err := result.Estimates().MarshalBinary()
	check(t, err)
	var stored clustering.Estimates
	check(t, stored.UnmarshalBinary(data))
	locationOf := evaluate.LocationOf(network)
	for _, host := range network.Hosts() {
		nearest, err := stored.Nearest(host.ID, 95)
		check(t, err)
		// There are 3 others in its rack, 15 in its pod, 47 in its site and 95 in its region.
		for level, others := range []int{95, 47, 15, 3} {
			for _, e := range nearest[:others] {
				if locationOf(e.Host)[level] != locationOf(host.ID)[level] {
					t.Fatalf("%v is among the %d nearest to %v", locationOf(e.Host), others, locationOf(host.ID))
				}
			}
		}
	}
}

// shapeOf returns the hosts of each cluster at each tier, without the ids.
func shapeOf(result *clustering.Result) (shape []string) {
	members := map[string][]string{}
	for host, path := range paths(result) {
		for tier, id := range strings.Split(path, "/") {
			members[fmt.Sprint(tier, " ", id)] = append(members[fmt.Sprint(tier, " ", id)], host)
		}
	}
	for cluster, hosts := range members {
		slices.Sort(hosts)
		shape = append(shape, fmt.Sprint(strings.Fields(cluster)[0], hosts))
	}
	slices.Sort(shape)
	return shape
}

func TestHoweverAFleetGrewItEndsWithTheSameTree(t *testing.T) {
	byAddress := func(n *netsim.Network) []clustering.Host {
		return slices.SortedFunc(slices.Values(n.Hosts()), func(a, b clustering.Host) int { return a.Addr.Compare(b.Addr) })
	}
	stubs := newFleet(t, twelveStubs, 150, awkward(1)).Network
	for name, c := range map[string]struct {
		network *netsim.Network
		order   func(*netsim.Network) []clustering.Host
		growth  float64
	}{
		"at random, by 40%":      {company(t, 1), (*netsim.Network).Hosts, 1.4},
		"at random, by 10%":      {company(t, 2), (*netsim.Network).Hosts, 1.1},
		"rack by rack, by 40%":   {company(t, 2), byAddress, 1.4},
		"rack by rack, by 10%":   {company(t, 1), byAddress, 1.1},
		"on the Internet by 15%": {stubs, (*netsim.Network).Hosts, 1.15},
	} {
		t.Run(name, func(t *testing.T) {
			all := c.order(c.network)
			s := &service{Living: netsim.NewLiving(c.network, 0), t: t}
			for size := 3.0; len(s.Hosts) < len(all); size = size*c.growth + 1 {
				s.Hosts = all[:min(len(all), int(size))]
				s.settle()
			}
			fresh, _ := onNetwork(t, clustering.Options{}, c.network)
			if c.network == stubs && !reflect.DeepEqual(leaves(s.result), leaves(fresh)) || c.network != stubs && !slices.Equal(shapeOf(s.result), shapeOf(fresh)) {
				t.Errorf("got the levels %+v\nwant %+v", s.result.Levels, fresh.Levels)
			}
		})
	}
}

func TestANewLevelArisesAndTheOthersKeepTheirIDs(t *testing.T) {
	network := company(t, 1, even)
	locationOf := evaluate.LocationOf(network)
	in := func(place string) []clustering.Host {
		return slices.DeleteFunc(slices.Clone(network.Hosts()), func(h clustering.Host) bool {
			location := locationOf(h.ID)
			return !slices.Contains(location[:], place)
		})
	}
	s := &service{Living: netsim.NewLiving(network, 0), t: t}
	s.Hosts = in("site-0-0")
	s.settle()
	before, stranger := paths(s.result), in("site-0-1")[0]
	s.Hosts = append(s.Hosts, stranger)

	evidence, options := s.input()
	placed, err := clustering.Place(t.Context(), evidence, options, s.Probe)
	if check(t, err); len(placed.Unplaced) != 1 {
		t.Errorf("the first host of a second site is placed in %s", paths(placed)[stranger.ID])
	}
	s.settle()
	now := paths(s.result)
	for host, then := range before {
		if !strings.HasSuffix(now[host], strings.TrimPrefix(then, "c0")) || strings.Count(now[host], "/") != 3 {
			t.Fatalf("%s went from %s to %s, want its site above its pod and rack", host, then, now[host])
		}
		if strings.Split(now[host], "/")[1] == strings.Split(now[stranger.ID], "/")[1] {
			t.Fatalf("%s is in one site with the stranger, in %s", host, now[stranger.ID])
		}
	}
}

func TestANewcomerIsPlacedInItsRack(t *testing.T) {
	for _, scattered := range []bool{false, true} {
		network := company(t, 2, even, func(c *netsim.Company) { c.Hosts, c.ScatteredAddresses = 6, scattered })
		s := newService(t, network, 268, clustering.Options{})
		s.Join(20)
		evidence, options := s.input()
		placed, err := clustering.Place(t.Context(), evidence, options, s.Probe)
		check(t, err)
		locationOf := evaluate.LocationOf(network)
		for _, leaf := range placed.Leaves() {
			if slices.ContainsFunc(leaf.Hosts, func(host string) bool { return locationOf(host) != locationOf(leaf.Hosts[0]) }) {
				t.Errorf("%v are not of one rack", leaf.Hosts)
			}
		}
		if len(placed.Unplaced) > 5 {
			t.Errorf("with scattered addresses %v, %d of 20 newcomers wait for the next run", scattered, len(placed.Unplaced))
		}
	}
}

func TestAHostThatIsMeasuredAfreshElsewhereMovesAndNoOneElse(t *testing.T) {
	network := company(t, 1, even)
	s := newService(t, network, 191, clustering.Options{})
	before, mover, spare := s.result, s.Hosts[0], network.Hosts()[191]
	// The spare host takes the mover's place in the tree, as if that had been carried to its rack.
	s.Hosts = append(s.Hosts[1:], spare)
	for i, c := range before.Clusters {
		if j := slices.Index(c.Hosts, mover.ID); j >= 0 {
			before.Clusters[i].Hosts[j] = spare.ID
		}
	}
	s.Measurements = slices.DeleteFunc(s.Measurements, func(m measure.Measurement) bool { return m.From().Source == mover.ID })
	for round := s.runOnce(); len(round) > 0; round = s.runOnce() {
		s.answer(round)
	}
	wantPlaces(t, network, s.result, 4)
	if got := moved(before, s.result); !slices.Equal(got, []string{spare.ID}) {
		t.Errorf("%v moved, want %s", got, spare.ID)
	}
}

func TestTracesToOneOutsideTargetShowRacksAndPods(t *testing.T) {
	var traces []measure.Measurement
	for i := range 24 {
		rack, pod := i/3, i/12
		for flow := range 3 {
			hops := fmt.Sprintf("10.%d.%d.1=0.3 10.%d.255.%d=0.6 10.9.0.%d=0.4 192.0.2.1=3 203.0.113.%d=20", pod, rack, pod, (i+flow)%2+1, flow+1, flow+1)
			traces = append(traces, trace(fmt.Sprintf("h%02d", i), hops))
		}
	}
	result := onFiles(t, clustering.Options{Unicast: []netip.Prefix{netip.MustParsePrefix("203.0.113.0/24")}}, traces...)
	if l := result.Levels; len(l) != 2 || l[0].Clusters != 2 || l[1].Clusters != 8 {
		t.Errorf("got %+v, want 2 pods and 8 racks", l)
	}
}
