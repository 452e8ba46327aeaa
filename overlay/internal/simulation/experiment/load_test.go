package experiment_test

import (
	"testing"

	"github.com/tracecluster/tracecluster/overlay/internal/simulation/experiment"
)

func TestWhirlSpreadsTheLoadAboutAsChordDoes(t *testing.T) {
	table, err := experiment.Load{Clusters: []int{8}}.Run(t.Context(), experiment.Setting{Nodes: 128, Seed: 1})
	figure := lastFigures(t, table, err)
	if mean := figure("chord", "node_mean"); mean < 0.85 || mean > 1.05 {
		t.Errorf("a Chord node bears %.2f times the forwarding index", mean)
	}
	for _, name := range []string{"node_mean", "node_p99"} {
		if ratio := figure("whirl", name) / figure("chord", name); ratio < 0.5 || ratio > 1.25 {
			t.Errorf("Whirl's %s is %.2f times Chord's", name, ratio)
		}
	}
}
