package topology_test

import (
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/tracecluster/tracecluster/clustering"
	"github.com/tracecluster/tracecluster/internal/sim/evaluate"
	"github.com/tracecluster/tracecluster/internal/sim/netsim"
	"github.com/tracecluster/tracecluster/internal/testkit/testenv"
	"github.com/tracecluster/tracecluster/internal/topology"
	"github.com/tracecluster/tracecluster/internal/topology/label"
	"github.com/tracecluster/tracecluster/internal/topology/naming"
	"github.com/tracecluster/tracecluster/internal/topology/treeapi"
	"github.com/tracecluster/tracecluster/tracefile"
)

func TestARightInventoryDoesNotDriftWhereTheNetworkHidesItsRacks(t *testing.T) {
	for seed := range uint64(6) {
		company := netsim.CompanyOf(300)
		company.SilentSites, company.TunnelledSites, company.TwinSwitches = int(seed%2), int(seed%3), seed > 2
		network := must(company.Generate(netsim.Config{Seed: seed, Noise: netsim.DataCentre()}))
		labels := map[string]label.Set{}
		for i, h := range network.Hosts() {
			if at := network.Locations()[i]; i%6 > 0 {
				labels[h.ID] = label.Set{"region": at[0], "site": at[1], "pod": at[2], "rack": at[3]}
			}
		}
		drift := naming.Of(must(evaluate.Run(t.Context(), network, clustering.Options{}, nil)).Result, labels, naming.Given{}).Drift()
		want(t, "drift", drift.Hosts, []treeapi.Contradiction{})
		want(t, "sites are checked", slices.Contains(drift.Checked, "site"), true)
		for _, p := range drift.Proposed {
			host, _ := network.Index(p.Host)
			want(t, "a proposal", p.Measured, network.Locations()[host][slices.Index(netsim.LocationLevels[:], p.Key)])
		}
	}
}

// BenchmarkRankOnRealRTTs reports how much farther the first of five random candidates is than the nearest.
func BenchmarkRankOnRealRTTs(b *testing.B) {
	var anchors netsim.Matrix
	must(tracefile.Read(b.Context(), []string{testenv.Shared(b, "data/anchors-2023.rtt.csv.gz")}, tracefile.Options{}, anchors.Add))
	network := must(anchors.Network(netsim.Config{Noise: netsim.Internet()}))
	result, hosts := must(evaluate.Run(b.Context(), network, clustering.Options{}, nil)).Result, network.Hosts()
	doc := naming.Of(result, nil, naming.Given{}).Describe(hosts, result.Estimates().Coordinates)
	for name, estimate := range map[string]topology.Estimator{"server": naming.RTTs(result.RTT), "copy": nil} {
		b.Run(name, func(b *testing.B) {
			tree, random := must(topology.New(doc, estimate)), rand.New(rand.NewPCG(1, 1))
			var chosen, least, arbitrary float64
			for b.Loop() {
				drawn, rtts := random.Perm(len(hosts))[:6], map[string]float64{}
				q := treeapi.Question{From: hosts[drawn[0]].ID}
				for _, i := range drawn[1:] {
					q.Among, rtts[hosts[i].ID] = append(q.Among, hosts[i].ID), network.RTT(drawn[0], i)
				}
				if all := slices.Sorted(maps.Values(rtts)); all[0] > 0 && all[4] < math.Inf(1) {
					chosen, least, arbitrary = chosen+rtts[must(tree.Rank(q)).Hosts[0]], least+all[0], arbitrary+rtts[q.Among[0]]
				}
			}
			b.ReportMetric(chosen/least, "times-nearest")
			b.ReportMetric(arbitrary/least, "at-random")
		})
	}
}
