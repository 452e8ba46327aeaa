package experiment_test

import (
	"slices"
	"testing"
	"time"

	"github.com/tracecluster/tracecluster/internal/cli/render"
	"github.com/tracecluster/tracecluster/internal/sim/netsim"
	"github.com/tracecluster/tracecluster/overlay/internal/simulation/experiment"
	"github.com/tracecluster/tracecluster/overlay/saxons"
)

func smallSaxons(nodes int, meshes ...string) (experiment.Saxons, experiment.Setting) {
	x := experiment.Saxons{Settings: saxons.DefaultSettings(), Meshes: meshes, Chord: true, Landmarks: 8, Algorithm: "tr-refined", ClusterSize: 16}
	x.Settings.Tuning = 12
	return x, experiment.Setting{Topology: netsim.BarabasiAlbert(nodes/4, 1), Nodes: nodes, Lookups: 1000, Seed: 1}
}

// lastFigures returns a way to read a figure from the last row of a series.
func lastFigures(t *testing.T, table render.Table, err error) func(series, name string) float64 {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
	return func(series, name string) float64 {
		column := slices.IndexFunc(table.Figures, func(f render.Figure) bool { return f.Name == name })
		for _, row := range slices.Backward(table.Rows) {
			if row.Labels[0] == series {
				return row.Figures[column]
			}
		}
		t.Fatalf("there is no row for %s", series)
		return 0
	}
}

func TestSaxonsClustersShortenPathsNearlyAsProbesDo(t *testing.T) {
	x, s := smallSaxons(160, "landmarks", "probe", "cluster")
	table, err := x.Links(t.Context(), s)
	figure := lastFigures(t, table, err)
	landmarks, probe, cluster := figure("landmarks", "latency_saved_pct"), figure("probe", "latency_saved_pct"), figure("cluster", "latency_saved_pct")
	if landmarks < 10 || probe < 30 || cluster < 0.8*probe {
		t.Errorf("landmarks save %.1f%%, probes %.1f%% and clusters %.1f%%", landmarks, probe, cluster)
	}
	if figure("cluster", "pings_per_node") >= figure("probe", "pings_per_node") {
		t.Error("clusters save no pings")
	}
}

func TestSaxonsLookupsBeatChordAtEqualDegree(t *testing.T) {
	x, s := smallSaxons(128, "cluster")
	table, err := x.Lookups(t.Context(), s, 50)
	figure := lastFigures(t, table, err)
	if saved := figure("saxons-cluster", "latency_saved_pct"); saved < 40 {
		t.Errorf("look-ups are %.1f%% quicker", saved)
	}
	if degree := figure("chord", "degree"); degree < 7 || degree > 8 {
		t.Errorf("Chord has %.1f links, want nearly 8", degree)
	}
	if p99 := figure("saxons-cluster", "keys_p99"); p99 > 1.5*figure("chord", "keys_p99") {
		t.Errorf("a node has %.1f times its share of keys, and on Chord %.1f", p99, figure("chord", "keys_p99"))
	}
}

func TestSaxonsAnswersMostLookupsUnderChurn(t *testing.T) {
	x, s := smallSaxons(64, "cluster")
	x.Bias = 4
	table, err := x.Churn(t.Context(), s, []time.Duration{2 * time.Minute}, 10*time.Second)
	figure := lastFigures(t, table, err)
	if failed := figure("saxons-cluster", "failed_pct"); failed >= 1 || figure("saxons-cluster", "failures") == 0 {
		t.Errorf("%.1f%% of look-ups failed as %.0f nodes did", failed, figure("saxons-cluster", "failures"))
	}
}

func TestSaxonsMovesSomeKeysButNotMost(t *testing.T) {
	x, s := smallSaxons(64, "cluster")
	table, err := x.Moves(t.Context(), s, 0, []int{2})
	figure := lastFigures(t, table, err)
	for _, series := range []string{"chord", "saxons-cluster"} {
		if moved := figure(series, "moved_pct"); moved == 0 || moved > 50 {
			t.Errorf("on %s, %.1f%% of keys moved", series, moved)
		}
	}
}
