//go:build figures

package clustering_test

import (
	"slices"
	"testing"

	"github.com/tracecluster/tracecluster/clustering"
	"github.com/tracecluster/tracecluster/internal/sim/evaluate"
	"github.com/tracecluster/tracecluster/internal/sim/netsim"
	"github.com/tracecluster/tracecluster/internal/testkit/testenv"
	"github.com/tracecluster/tracecluster/measure"
	"github.com/tracecluster/tracecluster/tracefile"
)

// These tests hold the figures for owned networks and for thin evidence, and print them with -v.

func readShared(t *testing.T, name string) (measurements []measure.Measurement) {
	t.Helper()
	_, err := tracefile.Read(t.Context(), []string{testenv.Shared(t, name)}, tracefile.Options{}, func(m measure.Measurement) error {
		measurements = append(measurements, m)
		return nil
	})
	check(t, err)
	return measurements
}

func TestFigureLargeCompaniesAreFound(t *testing.T) {
	oneHostARack := netsim.Company{Regions: 3, Sites: 3, Pods: 60, Racks: 36, Hosts: 1, Uneven: true, Unnumbered: 0.5}
	besideASilentSite := netsim.CompanyOf(20_000)
	besideASilentSite.SilentSites = 1
	for name, shape := range map[string]netsim.Company{
		"100 hosts": netsim.CompanyOf(100), "2,000 hosts": netsim.CompanyOf(2000), "20,000 hosts": netsim.CompanyOf(20_000),
		"one host a rack": oneHostARack, "beside a silent site": besideASilentSite,
	} {
		network, err := shape.Generate(netsim.Config{Noise: netsim.DataCentre(), Seed: 2})
		check(t, err)
		trial, err := evaluate.Run(t.Context(), network, clustering.Options{}, nil)
		check(t, err)
		wantPlaces(t, network, trial.Result, 4)
		score, file := trial.Score(), onFiles(t, clustering.Options{}, randomTraces(network, 24)...)
		if shape.SilentSites == 0 {
			wantPlaces(t, network, file, 4)
		}
		if score.MostProbes > 60 {
			t.Errorf("%s: a host sent %d probes", name, score.MostProbes)
		}
		t.Logf("%s (%d): %s from %.1f probes a host, %d at most; from a file, %s", name, len(network.Hosts()),
			evaluate.PlacesFound(trial.Result, evaluate.LocationOf(network)), score.Probes, score.MostProbes,
			evaluate.PlacesFound(file, evaluate.LocationOf(network)))
	}
}

func TestFigureAFewRandomPingsBeatVivaldi(t *testing.T) {
	const seeds = 6
	for _, name := range []string{"data/anchors-2023.rtt.csv.gz", "data/clouds-2022.rtt.csv"} {
		var matrix netsim.Matrix
		for _, m := range readShared(t, name) {
			check(t, matrix.Add(m))
		}
		network, err := matrix.Network(netsim.Config{})
		check(t, err)
		for _, each := range []int{8, 16} {
			var own []float64
			for _, clusters := range []int{5, 10, 20} {
				var ours, vivaldi, worst float64
				for seed := range uint64(seeds) {
					pings := pingsOf(network, each, seed)
					a := scoreOn(network, onFiles(t, clustering.Options{Clusters: clusters}, pings...)).IntraMS
					b := scoreOn(network, onFiles(t, clustering.Options{Clusters: clusters, Algorithm: clustering.Vivaldi}, pings...)).IntraMS
					if ours, vivaldi, worst = ours+a/seeds, vivaldi+b/seeds, max(worst, a/b); len(own) < seeds {
						own = append(own, scoreOn(network, onFiles(t, clustering.Options{}, pings...)).FCR)
					}
				}
				if t.Logf("%s, %d pings, %d clusters: %.1f ms and Vivaldi's %.1f; at worst %.2f times", name, each, clusters, ours, vivaldi, worst); ours > vivaldi {
					t.Fail()
				}
			}
			if t.Logf("%s, %d pings, no granularity: an fcr of %.2f", name, each, own); slices.Max(own) >= 0.4 {
				t.Fail()
			}
		}
	}
}

func TestFigureTheAtlasFileHasAFewUsefulLevels(t *testing.T) {
	result := onFiles(t, clustering.Options{}, readShared(t, "data/atlas-cloud-2023.ndjson.gz")...)
	t.Logf("%+v", result.Levels)
	if top := result.Clusters[1]; len(result.Levels) < 2 || len(result.Levels) > 4 || len(result.Leaves()) > 100 || top.Size > 350 {
		t.Errorf("got %d levels and %d leaves, and %d hosts in the largest cluster", len(result.Levels), len(result.Leaves()), top.Size)
	}
}
