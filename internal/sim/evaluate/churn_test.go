package evaluate

import (
	"context"
	"fmt"
	"iter"
	"slices"
	"testing"

	"github.com/tracecluster/tracecluster/clustering"
	"github.com/tracecluster/tracecluster/internal/sim/netsim"
	"github.com/tracecluster/tracecluster/measure"
	"github.com/tracecluster/tracecluster/quality"
)

// A churn experiment replaces a tenth of a fleet each day, and measures
// everything again with a jitter of 20%.
type churn struct {
	topology    func(seed uint64) *netsim.Topology
	hosts, days int
	options     clustering.Options
	// served runs as a server does: it places the newcomers first, and chains a
	// result for each half of each round.
	served bool
}

// scoredDays is the number of last days that have a fresh run.
const scoredDays = 5

// A churnDay compares a day's results with those of the day before. Steady is
// the chain of results; fresh ones start from nothing, and have their ids matched.
type churnDay struct {
	// Shares of the hosts that were there on both days.
	moved, pathChanged, freshMoved float64
	steady, fresh                  quality.Report
}

func must[T any](value T, err error) func(testing.TB) T {
	return func(tb testing.TB) T {
		tb.Helper()
		if err != nil {
			tb.Fatal(err)
		}
		return value
	}
}

func (c churn) run(tb testing.TB, seed uint64) (days []churnDay) {
	tb.Helper()
	noise := netsim.Internet()
	noise.Jitter = 0.2
	network := must(placed(c.hosts+c.days*c.hosts/10, noise, c.topology)(seed))(tb)
	fleet, options := netsim.NewLiving(network, c.hosts), c.options
	options.Seed = seed
	steady := runOn(tb, fleet, options, fleet.Probe)
	for left := c.days; left > 0; left-- {
		fleet.NextDay()
		fleet.Leave(c.hosts / 10)
		fleet.Join(c.hosts / 10)
		if options.Previous = steady; c.served {
			steady = serve(tb, fleet, options)
		} else {
			steady = runOn(tb, fleet, options, fleet.Probe)
		}
		var day churnDay
		day.moved, day.pathChanged = changes(options.Previous, steady)
		if left <= scoredDays {
			afresh, blank := options, &netsim.Living{Network: network, Hosts: fleet.Hosts, Today: fleet.Today}
			afresh.Afresh = true
			fresh := runOn(tb, blank, afresh, blank.Probe)
			day.freshMoved, _ = changes(options.Previous, fresh)
			day.steady, day.fresh = scoreOf(fleet, steady), scoreOf(fleet, fresh)
		}
		days = append(days, day)
	}
	return days
}

func runOn(tb testing.TB, fleet *netsim.Living, options clustering.Options, prober clustering.Prober) *clustering.Result {
	tb.Helper()
	options.StaleBefore = fleet.Today
	return must(clustering.Run(tb.Context(), must(fleet.Evidence())(tb), options, prober))(tb)
}

func serve(tb testing.TB, fleet *netsim.Living, options clustering.Options) *clustering.Result {
	tb.Helper()
	listed := &netsim.Living{Hosts: fleet.Hosts}
	options.Previous = must(clustering.Place(tb.Context(), must(listed.Evidence())(tb), options, fleet.Probe))(tb)
	evidence := must(fleet.Evidence())(tb)
	options.StaleBefore = fleet.Today
	for half := true; ; half = !half {
		var first []measure.Probe
		options.Previous = must(clustering.Run(tb.Context(), evidence, options,
			func(_ context.Context, round iter.Seq[measure.Probe], _ func(measure.Measurement) error) error {
				if first == nil {
					first = slices.Collect(round)
				}
				return nil
			}))(tb)
		if len(first) == 0 {
			return options.Previous
		}
		if half {
			first = first[:(len(first)+1)/2]
		}
		if err := fleet.Probe(tb.Context(), slices.Values(first), evidence.Add); err != nil {
			tb.Fatal(err)
		}
	}
}

// paths returns each host's clusters from the root down.
func paths(result *clustering.Result) map[string][]string {
	ofCluster, ofHost := map[string][]string{}, map[string][]string{}
	for _, c := range result.Clusters {
		ofCluster[c.ID] = append(slices.Clone(ofCluster[c.Parent]), c.ID)
		for _, host := range c.Hosts {
			ofHost[host] = ofCluster[c.ID]
		}
	}
	return ofHost
}

// changes counts a host that has lost its place as moved.
func changes(before, after *clustering.Result) (moved, pathChanged float64) {
	now, remaining := paths(after), 0.0
	for _, u := range after.Unplaced {
		now[u.Host] = []string{""}
	}
	for host, then := range paths(before) {
		if path, remains := now[host]; remains {
			if remaining++; !slices.Equal(then, path) {
				pathChanged++
			}
			if then[len(then)-1] != path[len(path)-1] {
				moved++
			}
		}
	}
	return moved / remaining, pathChanged / remaining
}

func scoreOf(fleet *netsim.Living, result *clustering.Result) quality.Report {
	var labels, positions []int
	for label, c := range result.Clusters {
		for _, host := range c.Hosts {
			position, _ := fleet.Network.Index(host)
			labels, positions = append(labels, label), append(positions, position)
		}
	}
	return quality.Score(labels, func(a, b int) float64 { return fleet.Network.RTT(positions[a], positions[b]) })
}

func meanOf(days []churnDay, figure func(churnDay) float64) (mean float64) {
	for _, day := range days {
		mean += figure(day) / float64(len(days))
	}
	return mean
}

func TestChurnAndJitterMoveFewHostsAndCostLittle(t *testing.T) {
	stubs := netsim.TransitStub{Transits: 2, TransitRouters: 3, Stubs: 2, StubRouters: 5, Scale: 1}.Generate
	for name, c := range map[string]churn{
		"domains":     {topology: stubs, hosts: 200, days: 3},
		"20 clusters": {topology: stubs, hosts: 200, days: 3, options: clustering.Options{Clusters: 20}},
		"served":      {topology: stubs, hosts: 150, days: 1, served: true},
	} {
		t.Run(name, func(t *testing.T) {
			days := c.run(t, 1)
			if changed := meanOf(days, func(d churnDay) float64 { return d.pathChanged }); changed > 0.007 {
				t.Errorf("%.1f%% of the remaining hosts changed their cluster at some tier", 100*changed)
			}
			if excess := meanOf(days, func(d churnDay) float64 { return d.steady.FCR - d.fresh.FCR }); excess > 0.03 {
				t.Errorf("the fcr is %.3f above that of fresh runs", excess)
			}
		})
	}
}

// A churnNetwork is a topology, and the numbers of clusters at which it has figures.
type churnNetwork struct {
	name     string
	topology func(uint64) *netsim.Topology
	counts   []int
}

func churnNetworks(tb testing.TB) []churnNetwork {
	tb.Helper()
	return []churnNetwork{
		{"transit-stub", netsim.DefaultTransitStub().Generate, []int{0}},
		{"rocketfuel-1221", sharedTopology(tb, "rocketfuel-1221"), []int{33, 100}},
		{"rocketfuel-1239", sharedTopology(tb, "rocketfuel-1239"), []int{0, 33, 100}},
		{"rocketfuel-3967", sharedTopology(tb, "rocketfuel-3967"), []int{33}},
		{"gt-itm-1000", sharedTopology(tb, "gt-itm-1000"), []int{33, 100}},
	}
}

// BenchmarkChurn is for its figures, not its times. Each iteration has a new seed.
func BenchmarkChurn(b *testing.B) {
	for _, network := range churnNetworks(b) {
		for _, clusters := range network.counts {
			refined := clustering.Options{Clusters: clusters}
			vivaldi := clustering.Options{Clusters: clusters, Algorithm: clustering.Vivaldi}
			for _, variant := range []struct {
				name string
				churn
			}{
				{"day", churn{days: 1, options: refined}},
				{"vivaldi", churn{days: 1, options: vivaldi}},
				{"served", churn{days: 1, options: refined, served: true}},
				{"month", churn{days: 30, options: refined}},
			} {
				variant.topology, variant.hosts = network.topology, 1000
				b.Run(fmt.Sprintf("%s/%s/%d", variant.name, network.name, clusters), variant.report)
			}
		}
	}
}

// report gives the hosts moved over all days, and the quality over the last few.
func (c churn) report(b *testing.B) {
	var all, late []churnDay
	for seed := uint64(1); b.Loop(); seed++ {
		days := c.run(b, seed)
		all, late = append(all, days...), append(late, days[max(0, len(days)-scoredDays):]...)
	}
	worst := 0.0
	for _, day := range all {
		worst = max(worst, day.moved)
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(100*worst, "%moved-most")
	b.ReportMetric(100*meanOf(all, func(d churnDay) float64 { return d.moved }), "%moved")
	b.ReportMetric(100*meanOf(all, func(d churnDay) float64 { return d.pathChanged }), "%path")
	b.ReportMetric(100*meanOf(late, func(d churnDay) float64 { return d.freshMoved }), "%moved-fresh")
	b.ReportMetric(meanOf(late, func(d churnDay) float64 { return d.steady.FCR }), "fcr")
	b.ReportMetric(meanOf(late, func(d churnDay) float64 { return d.fresh.FCR }), "fcr-fresh")
	b.ReportMetric(meanOf(late, func(d churnDay) float64 { return d.steady.IntraMS / d.fresh.IntraMS }), "intra/fresh")
	b.ReportMetric(meanOf(late, func(d churnDay) float64 { return float64(d.steady.Clusters) }), "clusters")
}
