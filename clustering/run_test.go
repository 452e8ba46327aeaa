package clustering_test

import (
	"context"
	"errors"
	"iter"
	"math"
	"math/rand/v2"
	"net/netip"
	"reflect"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tracecluster/tracecluster/clustering"
	"github.com/tracecluster/tracecluster/measure"
	"github.com/tracecluster/tracecluster/quality"
)

// eachAlgorithm runs a subtest for each algorithm, with options that keep it quick.
func eachAlgorithm(t *testing.T, test func(*testing.T, clustering.Options)) {
	t.Helper()
	for _, algorithm := range clustering.Algorithms() {
		t.Run(string(algorithm), func(t *testing.T) {
			test(t, clustering.Options{Algorithm: algorithm, Clusters: 12, Dimensions: 3})
		})
	}
}

func TestTheOrderOfTheInputAndTheNumberOfCoresDoNotMatter(t *testing.T) {
	eachAlgorithm(t, func(t *testing.T, options clustering.Options) {
		_, measured := onNetwork(t, options, newFleet(t, twelveStubs, 60, awkward(1)).Network)
		want := onFiles(t, options, measured...)
		if len(leaves(want)) < 2 {
			t.Fatalf("only %d clusters to compare", len(leaves(want)))
		}

		rand.New(rand.NewPCG(1, 1)).Shuffle(len(measured), reflect.Swapper(measured))
		defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(5))
		if got := onFiles(t, options, measured...); !reflect.DeepEqual(got.Clusters, want.Clusters) {
			t.Errorf("got %v\nwant %v", got.Clusters, want.Clusters)
		}
	})
}

// firstRound runs as a server does: it keeps the first round and answers none.
func firstRound(tb testing.TB, evidence *clustering.Evidence, options clustering.Options) (*clustering.Result, []measure.Probe) {
	tb.Helper()
	var first []measure.Probe
	result, err := clustering.Run(tb.Context(), evidence, options,
		func(_ context.Context, round iter.Seq[measure.Probe], _ func(measure.Measurement) error) error {
			if first == nil {
				first = slices.Collect(round)
			}
			return nil
		})
	check(tb, err)
	return result, first
}

func TestRunningAgainOnTheAnswersComesToAnEnd(t *testing.T) {
	eachAlgorithm(t, func(t *testing.T, options clustering.Options) {
		f := newFleet(t, twelveStubs, 80, awkward(2))
		evidence, err := f.Evidence()
		check(t, err)
		asked, runs := map[measure.Probe]bool{}, 1
		result, round := firstRound(t, evidence, options)
		for ; len(round) > 0; runs++ {
			if runs > 25 {
				t.Fatalf("still asking for %d probes after %d runs", len(round), runs)
			}
			for _, probe := range round {
				if asked[probe] {
					t.Fatalf("asked twice for %+v", probe)
				}
				asked[probe] = true
				check(t, evidence.Add(f.Answer(probe)))
			}
			result, round = firstRound(t, evidence, options)
		}
		atOnce, _ := onNetwork(t, options, f.Network)
		got, want := quality.Score(labels(f.Network, result), f.RTT), quality.Score(labels(f.Network, atOnce), f.RTT)
		if got.FCR > want.FCR+0.1 || got.Clusters != want.Clusters {
			t.Errorf("%d runs gave %d clusters with an fcr of %.2f, where one run gives %d with %.2f",
				runs, got.Clusters, got.FCR, want.Clusters, want.FCR)
		}
	})
}

func TestImportedHostsAndTheirRoutersAreNeverProbed(t *testing.T) {
	eachAlgorithm(t, func(t *testing.T, options clustering.Options) {
		f := newFleet(t, twelveStubs, 30, awkward(3))
		evidence, err := f.Evidence()
		check(t, err)
		for i := range 60 {
			imported := trace("imported"+string(rune('A'+i)), "192.0.2.1=1 198.51.100.1=5 203.0.113.9=9")
			check(t, evidence.Add(behind(netip.AddrFrom4([4]byte{192, 0, 2, byte(100 + i)}).String(), imported)))
		}
		simulated, probes := netip.MustParsePrefix("240.0.0.0/4"), 0
		_, err = clustering.Run(t.Context(), evidence, options,
			func(ctx context.Context, round iter.Seq[measure.Probe], add func(measure.Measurement) error) error {
				for probe := range round {
					if probes++; strings.HasPrefix(probe.Source, "imported") || !simulated.Contains(probe.Target) {
						t.Fatalf("asked for %+v", probe)
					}
				}
				return f.Probe(ctx, round, add)
			})
		if check(t, err); probes == 0 {
			t.Error("the live hosts were asked for nothing")
		}
	})
}

func TestTheOperatorsLandmarksComeFirst(t *testing.T) {
	evidence, err := newFleet(t, twelveStubs, 5, awkward(1)).Evidence()
	check(t, err)
	landmark := netip.MustParseAddr("192.0.2.1")
	_, round := firstRound(t, evidence, clustering.Options{Landmarks: []netip.Addr{landmark}})
	if len(round) != 5 || slices.ContainsFunc(round, func(p measure.Probe) bool { return p.Target != landmark }) {
		t.Errorf("the first round is %v, want a trace to %v from each of 5 hosts", round, landmark)
	}
}

func TestAPeerIsProbedOnlyAtAnAddressThatMeansIt(t *testing.T) {
	host := func(addr, public, network string) clustering.Host {
		h := clustering.Host{Addr: netip.MustParseAddr(addr), Network: network, Live: true}
		h.PublicAddr, _ = netip.ParseAddr(public)
		return h
	}
	for _, test := range []struct {
		from, to clustering.Host
		want     string
	}{
		{host("10.0.0.1", "", ""), host("192.0.2.2", "", ""), "192.0.2.2"},
		{host("10.0.0.1", "", ""), host("10.0.0.2", "", ""), "10.0.0.2"},
		{host("10.0.0.1", "192.0.2.1", ""), host("10.0.0.2", "192.0.2.1", ""), "10.0.0.2"},
		{host("10.0.0.1", "192.0.2.1", ""), host("10.0.0.2", "192.0.2.2", ""), "192.0.2.2"},
		{host("10.0.0.1", "192.0.2.1", "vpc"), host("10.0.0.2", "192.0.2.2", "vpc"), "10.0.0.2"},
		{host("10.0.0.1", "", "lab"), host("10.0.0.2", "", "shop"), ""},
		{host("172.17.0.2", "", ""), host("172.17.0.2", "", ""), ""},
		{host("10.0.0.1", "", ""), host("127.0.0.1", "", ""), ""},
		{host("127.0.0.1", "", ""), host("127.0.0.1", "", ""), "127.0.0.1"},
	} {
		test.from.ID, test.to.ID = "from", "to"
		evidence := clustering.NewEvidence()
		check(t, errors.Join(evidence.AddHost(test.from), evidence.AddHost(test.to)))
		got := ""
		_, round := firstRound(t, evidence, clustering.Options{})
		for _, probe := range round {
			if probe.Source == "from" {
				got = probe.Target.String()
			}
		}
		if got != test.want {
			t.Errorf("%+v probes %+v at %q, want %q", test.from, test.to, got, test.want)
		}
	}
}

func TestHostsThatJoinInWavesAreClusteredAsWell(t *testing.T) {
	f := newFleet(t, twelveStubs, 150, awkward(4))
	evidence := clustering.NewEvidence()
	var result *clustering.Result
	for wave := range slices.Chunk(f.Hosts(), 10) {
		var err error
		for _, host := range wave {
			check(t, evidence.AddHost(host))
		}
		result, err = clustering.Run(t.Context(), evidence, clustering.Options{}, f.Probe)
		check(t, err)
	}
	if got := leaves(result); !reflect.DeepEqual(got, f.stubs()) {
		t.Errorf("got %v\nwant %v", got, f.stubs())
	}
}

func TestTheSmallestFleetsAreClustered(t *testing.T) {
	eachAlgorithm(t, func(t *testing.T, options clustering.Options) {
		if result := onFiles(t, options); len(result.Clusters)+len(result.Unplaced) > 0 {
			t.Errorf("no hosts gave %+v", result)
		}
		wantLeaves(t, onFiles(t, options, trace("a", "192.0.2.1=0 203.0.113.9=0")), "a")
		for hosts := 1; hosts <= 4; hosts++ {
			result, _ := onNetwork(t, options, newFleet(t, twelveStubs, hosts, awkward(1)).Network)
			if got := len(slices.Concat(leaves(result)...)) + len(result.Unplaced); got != hosts {
				t.Errorf("of %d hosts, the result lists %d", hosts, got)
			}
		}
	})
}

func TestRunStopsWhenCancelled(t *testing.T) {
	eachAlgorithm(t, func(t *testing.T, options clustering.Options) {
		evidence, err := newFleet(t, twelveStubs, 30, awkward(1)).Evidence()
		check(t, err)
		ctx, cancel := context.WithCancel(t.Context())
		_, err = clustering.Run(ctx, evidence, options, func(context.Context, iter.Seq[measure.Probe], func(measure.Measurement) error) error {
			cancel()
			return nil
		})
		if !errors.Is(err, context.Canceled) {
			t.Errorf("got %v, want the context's error", err)
		}
	})
}

func TestBadInputIsRefusedWithItsCause(t *testing.T) {
	for want, options := range map[string]clustering.Options{
		`no algorithm "magic"`:              {Algorithm: "magic"},
		"number of clusters is negative":    {Clusters: -1},
		"gnp cannot limit a cluster's size": {Algorithm: clustering.GNP, MaxSize: 5},
		"tr cannot limit a cluster's RTT":   {Algorithm: clustering.TR, MaxRTT: time.Second},
		"224.0.0.1 is not a unicast":        {Landmarks: []netip.Addr{netip.MustParseAddr("224.0.0.1")}},
	} {
		if _, err := clustering.Run(t.Context(), clustering.NewEvidence(), options, nil); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want an error with %q", err, want)
		}
	}
	evidence := clustering.NewEvidence()
	if err := evidence.Add(ping("a", "b", math.NaN())); err == nil {
		t.Error("an RTT of NaN was taken")
	}
	if result, err := clustering.Run(t.Context(), evidence, clustering.Options{}, nil); err != nil || len(result.Unplaced) > 0 {
		t.Errorf("the refused ping left %+v, %v", result, err)
	}
}

func TestZeroEvidenceIsAnErrorUntilItIsAddedTo(t *testing.T) {
	previous := clustering.Options{Previous: &clustering.Result{}}
	for _, evidence := range []*clustering.Evidence{nil, {}} {
		_, errRun := clustering.Run(t.Context(), evidence, clustering.Options{}, nil)
		_, errPlace := clustering.Place(t.Context(), evidence, previous, nil)
		if errRun == nil || errPlace == nil || !strings.Contains(errRun.Error(), "NewEvidence") {
			t.Errorf("got %v and %v", errRun, errPlace)
		}
	}
	var evidence clustering.Evidence
	check(t, evidence.Add(ping("a", "b", 1)))
	result, err := clustering.Run(t.Context(), &evidence, clustering.Options{}, nil)
	check(t, err)
	wantLeaves(t, result, "a b")
}

func TestAResultNamesItsLeavesAndAHostsCluster(t *testing.T) {
	result := onFiles(t, clustering.Options{}, ping("a", "b", 1), ping("c", "d", 1), trace("lost", "*"))
	found := result.Leaves()
	if got, ok := result.ClusterOf("d"); len(found) != 2 || !ok || got.ID != found[1].ID || len(result.Clusters) != 3 {
		t.Errorf("d is in %+v, of the leaves %+v", got, found)
	}
	for _, host := range []string{"lost", "unknown"} {
		if got, ok := result.ClusterOf(host); ok {
			t.Errorf("%s is in %+v", host, got)
		}
	}
}
