package clustering_test

import (
	"fmt"
	"math"
	"math/rand/v2"
	"net/netip"
	"reflect"
	"slices"
	"testing"

	"github.com/tracecluster/tracecluster/clustering"
	"github.com/tracecluster/tracecluster/internal/sim/evaluate"
	"github.com/tracecluster/tracecluster/internal/sim/netsim"
	"github.com/tracecluster/tracecluster/measure"
	"github.com/tracecluster/tracecluster/quality"
)

func numbered(i int) string { return fmt.Sprintf("h%03d", i) }

// randomPings returns a file in which each of some hosts has pinged so many others.
func randomPings(hosts, each int, seed uint64, id func(int) string, ms quality.Distance) (pings []measure.Measurement) {
	random := rand.New(rand.NewPCG(seed, 7))
	for a := range hosts {
		for _, step := range random.Perm(hosts - 1)[:each] {
			b := (a + 1 + step) % hosts
			pings = append(pings, ping(id(a), id(b), ms(a, b)))
		}
	}
	return pings
}

func pingsOf(network *netsim.Network, each int, seed uint64) []measure.Measurement {
	return randomPings(len(network.Hosts()), each, seed, func(i int) string { return network.Hosts()[i].ID }, network.RTT)
}

func scoreOn(network *netsim.Network, result *clustering.Result) quality.Report {
	return quality.Score(evaluate.Labels(network, result.Clusters), network.RTT)
}

func TestAFewRandomPingsGiveAsGoodClustersAsVivaldis(t *testing.T) {
	network := newFleet(t, twelveStubs, 200, netsim.Config{Seed: 1}).Network
	pings := pingsOf(network, 8, 1)
	ours := scoreOn(network, onFiles(t, clustering.Options{Clusters: 6}, pings...))
	theirs := scoreOn(network, onFiles(t, clustering.Options{Clusters: 6, Algorithm: clustering.Vivaldi}, pings...))
	if ours.Clusters != 6 || ours.IntraMS > theirs.IntraMS {
		t.Errorf("got %d clusters with an intra of %.1f ms, and Vivaldi %.1f", ours.Clusters, ours.IntraMS, theirs.IntraMS)
	}
	own := onFiles(t, clustering.Options{}, pings...)
	if score := scoreOn(network, own); score.FCR > 0.3 || score.Clusters < 2 || !warnsOf(own, clustering.WarnThin) {
		t.Errorf("with no granularity: got %d clusters with an fcr of %.2f, and %v", score.Clusters, score.FCR, own.Warnings)
	}
}

func TestTwoGroupsThatAreMicrosecondsApartAreFound(t *testing.T) {
	for seed := range uint64(5) {
		random := rand.New(rand.NewPCG(seed, 1))
		pings := randomPings(64, 12, seed, numbered, func(a, b int) float64 {
			ms := 0.05 + float64(a%5+b%5)/500 + 0.004*random.NormFloat64()
			if (a < 26) != (b < 26) {
				ms += 0.033
			}
			return ms
		})
		if got := leaves(onFiles(t, clustering.Options{}, pings...)); len(got) != 2 || got[1][0] != numbered(26) || len(got[0]) != 26 {
			t.Errorf("seed %d: got %v", seed, got)
		}
	}
}

func TestNoiseSplitsNoDomain(t *testing.T) {
	for seed := range uint64(5) {
		random := rand.New(rand.NewPCG(seed, 1))
		pings := randomPings(60, 12, seed, numbered, func(int, int) float64 { return 0.06 + 0.02*random.ExpFloat64() })
		if result := onFiles(t, clustering.Options{}, pings...); len(result.Leaves()) != 1 || !warnsOf(result, clustering.WarnGiant) {
			t.Errorf("seed %d: got %d clusters, and %v", seed, len(result.Leaves()), result.Warnings)
		}
	}
}

func TestAnUnmeasuredPairInOnePlaceIsNear(t *testing.T) {
	// In each of three places the hosts have pinged only the next, so most share no near neighbour.
	ms := func(a, b int) float64 { return 0.2 + 77*math.Abs(float64(a/18-b/18)) }
	pings := slices.DeleteFunc(randomPings(54, 12, 1, numbered, ms), func(m measure.Measurement) bool {
		p, _ := m.(measure.Ping)
		return p.MinRTT == measure.Millis(0.2)
	})
	for h := range 54 {
		if h%18 > 0 {
			pings = append(pings, ping(numbered(h-1), numbered(h), 0.2))
		}
	}
	result := onFiles(t, clustering.Options{}, pings...)
	data, err := result.Estimates().MarshalBinary()
	check(t, err)
	var stored clustering.Estimates
	check(t, stored.UnmarshalBinary(data))
	for h := 2; h < 54; h++ {
		estimate, err := stored.RTT(numbered(0), numbered(h))
		if check(t, err); math.Abs(millis(estimate)-ms(0, h)) > 0.2+0.1*ms(0, h) {
			t.Errorf("%+v, want %v ms", estimate, ms(0, h))
		}
	}
	if len(result.Leaves()) != 3 {
		t.Errorf("got %v", leaves(result))
	}
}

func TestTracesWithoutRTTsDoNotSpoilThePings(t *testing.T) {
	network := newFleet(t, twelveStubs, 120, netsim.Config{Seed: 1, Private: true}).Network
	all := pingsOf(network, 40, 1)
	alone := leaves(onFiles(t, clustering.Options{Clusters: 12}, all...))
	for _, m := range randomTraces(network, 8) {
		trace, _ := m.(measure.Trace)
		for _, hop := range trace.Hops {
			hop.Replies[0].RTT = measure.RTT{}
		}
		all = append(all, trace)
	}
	if got := leaves(onFiles(t, clustering.Options{Clusters: 12}, all...)); !reflect.DeepEqual(got, alone) {
		t.Errorf("got %v\nwant %v", got, alone)
	}
}

func TestATargetFCRSplitsClustersUntilItIsMet(t *testing.T) {
	topology := netsim.BarabasiAlbert(300, 1)
	network, err := netsim.New(topology, topology.Place(200, 40, 1), netsim.Config{Seed: 1})
	check(t, err)
	pings := pingsOf(network, 199, 1)
	before := scoreOn(network, onFiles(t, clustering.Options{Clusters: 8}, pings...))
	after := scoreOn(network, onFiles(t, clustering.Options{Clusters: 8, TargetFCR: 0.05}, pings...))
	if before.FCR <= 0.05 || after.FCR > 0.05 || after.Clusters > 40 {
		t.Errorf("the fcr went from %.3f to %.3f, in %d clusters", before.FCR, after.FCR, after.Clusters)
	}
}

func TestAResultWarnsOfWhatIsDoubtful(t *testing.T) {
	line := func(at func(int) float64) []measure.Measurement {
		return randomPings(16, 15, 1, numbered, func(a, b int) float64 { return 1 + math.Abs(at(a)-at(b)) })
	}
	fourPlaces, evenly := line(func(h int) float64 { return float64(h / 4 * 50) }), line(func(int) float64 { return 0 })
	var entrances []measure.Measurement
	for h := range 6 {
		entrances = append(entrances, trace(numbered(h), fmt.Sprintf("3fff:%d::1=1 2001:db8::53=2", h)))
	}
	target := []netip.Prefix{netip.MustParsePrefix("2001:db8::53/128")}
	for name, c := range map[string]struct {
		result *clustering.Result
		want   string
	}{
		"four places":          {onFiles(t, clustering.Options{}, fourPlaces...), ""},
		"all in one":           {onFiles(t, clustering.Options{Clusters: 1}, fourPlaces...), "giant"},
		"all alone":            {onFiles(t, clustering.Options{Clusters: 16}, fourPlaces...), "dust"},
		"no boundary":          {onFiles(t, clustering.Options{MaxSize: 12}, evenly...), "no-boundary"},
		"many entrances":       {onFiles(t, clustering.Options{}, entrances...), "anycast"},
		"named as anycast":     {onFiles(t, clustering.Options{Anycast: target}, entrances...), "thin"},
		"named as one machine": {onFiles(t, clustering.Options{Unicast: target}, entrances...), ""},
	} {
		if c.want == "" && len(c.result.Warnings) > 0 || c.want != "" && !warnsOf(c.result, clustering.WarningKind(c.want)) {
			t.Errorf("%s: got %v, want %q", name, c.result.Warnings, c.want)
		}
	}
}

func TestClustersThatNothingLinksAreNotSure(t *testing.T) {
	var pings []measure.Measurement
	for a := range 20 {
		for b := a / 10 * 10; b < a; b++ {
			pings = append(pings, ping(numbered(a), numbered(b), 5))
		}
	}
	apart := onFiles(t, clustering.Options{}, pings...)
	if len(apart.Leaves()) != 2 || apart.Levels[0].Certainty != 0 || !warnsOf(apart, clustering.WarnThin) {
		t.Errorf("got %v, %+v and %v", leaves(apart), apart.Levels, apart.Warnings)
	}
	linked := onFiles(t, clustering.Options{}, append(pings, ping(numbered(0), numbered(10), 80))...)
	if len(linked.Leaves()) != 2 || linked.Levels[0].Certainty != 1 {
		t.Errorf("with a ping between them: got %v and %+v", leaves(linked), linked.Levels)
	}
}
