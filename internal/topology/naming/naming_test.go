package naming_test

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/tracecluster/tracecluster/internal/testkit/treetest"
	"github.com/tracecluster/tracecluster/internal/topology/label"
	"github.com/tracecluster/tracecluster/internal/topology/naming"
)

var siteAndRack = []string{"site", "rack"}

func want[V any](t *testing.T, what string, got, want V) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("%s:\ngot  %v\nwant %v", what, got, want)
	}
}

func drifted(n *naming.Names) (lines []string) {
	for _, c := range n.Drift().Hosts {
		lines = append(lines, fmt.Sprint(c.Host, " ", c.Key, " ", c.Declared, " ", c.Measured))
	}
	return lines
}

func hasDoubt(n *naming.Names, text string) bool {
	return slices.ContainsFunc(n.Drift().Doubts, func(doubt string) bool { return strings.Contains(doubt, text) })
}

// numberRacksBySite gives every site a rack 1.
func numberRacksBySite(f *treetest.Fleet) {
	for _, labels := range f.Labels {
		labels["rack"] = strings.SplitN(labels["rack"], "-", 3)[2]
	}
}

// spoil takes a sixth of the hosts out of the inventory, and gives three of the rest another
// rack's labels. It returns those, and the fewest right entries that any rack is left with.
func spoil(f *treetest.Fleet, random *rand.Rand) (wrong []string, fewestRight int) {
	truth, hosts := maps.Clone(f.Labels), slices.Sorted(maps.Keys(f.Labels))
	random.Shuffle(len(hosts), func(i, j int) { hosts[i], hosts[j] = hosts[j], hosts[i] })
	for _, host := range hosts[:len(hosts)/6] {
		delete(f.Labels, host)
	}
	wrong = hosts[len(hosts)-3:]
	for _, host := range wrong {
		for maps.Equal(f.Labels[host], truth[host]) {
			f.Labels[host] = truth[hosts[random.IntN(len(hosts))]]
		}
	}
	fewestRight = len(hosts)
	for _, leaf := range f.Result.Leaves() {
		right := slices.DeleteFunc(slices.Clone(leaf.Hosts), func(host string) bool { return !maps.Equal(f.Labels[host], truth[host]) })
		fewestRight = min(fewestRight, len(right))
	}
	return slices.Sorted(slices.Values(wrong)), fewestRight
}

// The figures in docs/results/placement.md are this test's log.
func TestASpoiltInventoryNamesEveryClusterAndOnlyItsMistakesDrift(t *testing.T) {
	const trials = 500
	for _, shape := range []struct {
		rackSize int
		bySite   bool
	}{{4, false}, {4, true}, {8, false}, {8, true}} {
		exact, hopeless := 0, 0
		for seed := range uint64(trials) {
			f := treetest.Even([]string{"site", "pod", "rack"}, 4, 2, 3, shape.rackSize)
			if shape.bySite {
				numberRacksBySite(f)
			}
			truth := f.Names()
			wrong, fewestRight := spoil(f, rand.New(rand.NewPCG(seed, 0)))
			got := f.Names()
			var listed []string
			for _, c := range got.Drift().Hosts {
				listed = append(listed, c.Host)
			}
			listed = slices.Compact(listed)
			switch {
			case len(truth.Clusters) == 4+8+24 && maps.Equal(got.Clusters, truth.Clusters) && slices.Equal(listed, wrong):
				exact++
			case fewestRight == 0:
				hopeless++
			default:
				t.Errorf("%+v, seed %d: the names are %v, and %v drift in place of %v", shape, seed, got.Clusters, listed, wrong)
			}
			if slices.ContainsFunc(listed, func(host string) bool { return !slices.Contains(wrong, host) }) {
				t.Errorf("%+v, seed %d: a right entry is among %v", shape, seed, listed)
			}
		}
		t.Logf("%+v: of %d, %d are exact, and %d leave a rack with no right entry", shape, trials, exact, hopeless)
	}
}

func TestAWrongEntryThatTiesOrOutvotesLosesToTheRackThatItNames(t *testing.T) {
	f := treetest.Even(siteAndRack, 2, 3, 3)
	f.Labels["h1-1-1"]["rack"], f.Labels["h1-1-2"]["rack"] = "rack-2-2", "rack-2-2"
	f.Labels["h1-2-1"]["rack"] = "rack-1-3"
	delete(f.Labels, "h1-2-2")
	f.Labels["h2-1-1"]["rack"] = "rakc-2-1"
	want(t, "drift", drifted(f.Names()), []string{
		"h1-1-1 rack rack-2-2 rack-1-1", "h1-1-2 rack rack-2-2 rack-1-1", "h1-2-1 rack rack-1-3 rack-1-2", "h2-1-1 rack rakc-2-1 rack-2-1",
	})
	want(t, "proposals", fmt.Sprint(f.Names().Drift().Proposed), "[{c1 h1-2-2 site site-1} {c3 h1-2-2 rack rack-1-2}]")
}

func TestRacksThatTheNetworkCannotTellApartAreADoubtAndNoDrift(t *testing.T) {
	f := treetest.Even(siteAndRack, 2, 3, 8)
	for _, host := range []string{"h1-1-1", "h1-1-2", "h1-1-3"} {
		f.Labels[host]["rack"] = "bridged"
	}
	delete(f.Labels, "h1-1-8")
	n := f.Names()
	want(t, "drift", drifted(n), nil)
	want(t, "its name", n.Name("c2"), "")
	want(t, "proposals", len(n.Drift().Proposed), 1) // the site's
	want(t, "a doubt", hasDoubt(n, `"rack-1-1" (4), "bridged" (3)`), true)
}

func TestARackInTwoLeavesNamesBoth(t *testing.T) {
	f := treetest.Even(siteAndRack, 2, 4, 3)
	for _, host := range []string{"h1-2-1", "h1-2-2", "h1-2-3"} {
		f.Labels[host]["rack"] = "rack-1-1"
	}
	n := f.Names()
	want(t, "names", []string{n.Name("c2"), n.Name("c3")}, []string{"rack-1-1", "rack-1-1"})
	want(t, "drift", drifted(n), nil)
}

func TestLabelsThatAreNoPlacesNameNothing(t *testing.T) {
	for seed := range uint64(50) {
		f, random := treetest.Even(siteAndRack, 2, 4, 4), rand.New(rand.NewPCG(seed, 0))
		for _, h := range f.Hosts {
			f.Labels[h.ID] = label.Set{
				"role": []string{"db", "web"}[random.IntN(2)], "env": []string{"test", "prod"}[min(1, random.IntN(10))], "os": "linux", "serial": h.ID,
			}
		}
		n := f.Names()
		want(t, "names", n.Clusters, map[string]string{})
		want(t, "drift", drifted(n), nil)
	}
}

func TestAnyKeyThatFollowsATierNamesIt(t *testing.T) {
	want(t, "levels", treetest.Even([]string{"standort", "schrank"}, 2, 3, 4).Names().Levels, []string{"", "standort", "schrank"})
}

func TestTheOnlySiteNamesTheRootAndBeatsItsRegion(t *testing.T) {
	f := treetest.Even([]string{"rack"}, 3, 4)
	for _, labels := range f.Labels {
		labels["site"], labels["region"] = "oslo", "north"
	}
	f.Labels["h1-1"]["site"] = "rome"
	n := f.Names()
	want(t, "levels", n.Levels, []string{"site", "rack"})
	want(t, "drift", drifted(n), []string{"h1-1 site rome oslo"})
}

func TestTooFewLabelsClaimTheLeastUntilTheOperatorSaysMore(t *testing.T) {
	f := treetest.Even(siteAndRack, 2, 3, 4)
	f.Labels = map[string]label.Set{"h1-1-1": {"site": "oslo"}, "h2-1-1": {"site": "rome"}}
	want(t, "proposals", len(f.Names().Drift().Proposed), 6)
	want(t, "a doubt", hasDoubt(f.Names(), "fits tiers 1 to 2 alike"), true)

	level, _ := naming.LevelAt(f.Result, 1, "Site")
	f.Given = naming.Given{Levels: []naming.GivenLevel{level}, Clusters: map[string]string{"c2": "by the door"}}
	n := f.Names()
	want(t, "levels", n.Levels, []string{"", "Site", ""})
	want(t, "names", n.Clusters, map[string]string{"c1": "oslo", "c5": "rome", "c2": "by the door"})
	want(t, "drift", drifted(n), nil)
}

func TestAGivenLevelFollowsItsClustersToAnotherTier(t *testing.T) {
	f := treetest.Even(siteAndRack, 2, 3, 4)
	f.Labels, f.Given.Levels = nil, []naming.GivenLevel{{Cluster: "c2", Tier: 1, Name: "cabinet"}, {Cluster: "gone", Tier: 1, Name: "hall"}}
	want(t, "levels", f.Names().Levels, []string{"", "hall", "cabinet"})
}

func TestANameOutlastsItsLabelsUntilTheHostsAgreeOnAnother(t *testing.T) {
	f := treetest.Even(siteAndRack, 2, 3, 2)
	f.Given.Former = f.Names().Agreed
	delete(f.Labels, "h1-1-1")
	delete(f.Labels, "h1-1-2")
	f.Labels["h1-2-1"]["rack"] = "new"
	f.Labels["h1-3-1"]["rack"], f.Labels["h1-3-2"]["rack"] = "renamed", "renamed"
	n := f.Names()
	want(t, "names", []string{n.Name("c2"), n.Name("c3"), n.Name("c4")}, []string{"rack-1-1", "rack-1-2", "renamed"})
	f.Given.Former = n.Agreed
	want(t, "names a second time", f.Names().Clusters, n.Clusters)
}

func BenchmarkNaming(b *testing.B) {
	f := treetest.Even([]string{"region", "site", "pod", "rack"}, 4, 5, 10, 20, 25)
	for b.Loop() {
		f.Names()
	}
}
