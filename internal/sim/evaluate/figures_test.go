//go:build figures

package evaluate

import (
	"fmt"
	"math"
	"slices"
	"testing"

	"github.com/tracecluster/tracecluster/clustering"
	"github.com/tracecluster/tracecluster/internal/sim/netsim"
	"github.com/tracecluster/tracecluster/internal/testkit/testenv"
	"github.com/tracecluster/tracecluster/tracefile"
)

// These tests hold the README's figures at the sizes that it gives them for.

func roundTo(x float64, digits int) float64 {
	return math.Round(x*math.Pow10(digits)) / math.Pow10(digits)
}

func TestFigureSixtyProbesComeWithinTwoHundredthsOfTheReference(t *testing.T) {
	onTopology := func(topology func(uint64) *netsim.Topology) Networks {
		return placed(1000, netsim.Internet(), topology)
	}
	var anchors netsim.Matrix
	if _, err := tracefile.Read(t.Context(), []string{testenv.Shared(t, "data/anchors-2023.rtt.csv.gz")}, tracefile.Options{}, anchors.Add); err != nil {
		t.Fatal(err)
	}
	networks := map[string]Networks{
		"Barabási-Albert": onTopology(func(seed uint64) *netsim.Topology { return netsim.BarabasiAlbert(5000, seed) }),
		"anchors": func(seed uint64) (*netsim.Network, error) {
			return anchors.Network(netsim.Config{Noise: netsim.Internet(), Seed: seed})
		},
	}
	for _, name := range []string{"rocketfuel-1221", "rocketfuel-1239", "rocketfuel-3967", "gt-itm-1000"} {
		networks[name] = onTopology(sharedTopology(t, name))
	}
	for name, network := range networks {
		c := Comparison{Algorithms: []clustering.Algorithm{clustering.TRRefined, Reference}, Clusters: []int{33, 100}, Seed: 1, Seeds: 5}
		if name == "anchors" {
			c.Clusters = []int{17, 51}
		}
		for pair := range slices.Chunk(compare(t, c, network), 2) {
			if ours, reference := pair[0], pair[1]; ours.FCR > reference.FCR+0.02 || ours.MostProbes > 60 {
				t.Errorf("%s: got %+v\nbeside %+v", name, ours, reference)
			}
		}
	}
}

func TestFigureTheISPMapHasTheStatedFCRs(t *testing.T) {
	c := Comparison{Algorithms: []clustering.Algorithm{clustering.TRRefined, clustering.Vivaldi}, Clusters: []int{100}, Seed: 1, Seeds: 5}
	scores := compare(t, c, placed(1000, netsim.Internet(), sharedTopology(t, "rocketfuel-1239")))
	if ours, vivaldi := roundTo(scores[0].FCR, 2), roundTo(scores[1].FCR, 2); ours != 0.11 || vivaldi != 0.40 {
		t.Errorf("got %v and Vivaldi's %v, want 0.11 and 0.40", ours, vivaldi)
	}
}

func TestFigureChurnMovesTheStatedSharesOfHosts(t *testing.T) {
	var ours, continued, afresh []float64
	for _, network := range churnNetworks(t) {
		for _, clusters := range network.counts {
			c := churn{topology: network.topology, hosts: 1000, days: 1, options: clustering.Options{Clusters: clusters}}
			ours = append(ours, roundTo(100*c.run(t, 1)[0].moved, 1))
			c.options.Algorithm = clustering.Vivaldi
			day := c.run(t, 1)[0]
			continued, afresh = append(continued, roundTo(100*day.moved, 1)), append(afresh, roundTo(100*day.freshMoved, 0))
		}
	}
	got := fmt.Sprintf("at most %v%%; Vivaldi %v to %v%% continued, and %v to %v%% afresh",
		slices.Max(ours), slices.Min(continued), slices.Max(continued), slices.Min(afresh), slices.Max(afresh))
	if want := "at most 0.3%; Vivaldi 0.1 to 9.6% continued, and 17 to 42% afresh"; got != want {
		t.Errorf("got %s\nwant %s", got, want)
	}
}
