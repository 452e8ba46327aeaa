package experiment_test

import (
	"testing"

	"github.com/tracecluster/tracecluster/clustering"
	"github.com/tracecluster/tracecluster/overlay"
	"github.com/tracecluster/tracecluster/overlay/chord"
	"github.com/tracecluster/tracecluster/overlay/internal/simulation/experiment"
	"github.com/tracecluster/tracecluster/overlay/whirl"
)

func TestTiersCutTheStretchToALocalCopy(t *testing.T) {
	table, err := experiment.Location{
		Designs: []overlay.Design{whirl.Design(), chord.Design()}, Algorithm: clustering.TRRefined, Clusters: 8, Copies: []int{8},
	}.Run(t.Context(), experiment.Setting{Nodes: 96, Lookups: 300, Seed: 1})
	if err != nil {
		t.Fatal(err)
	}
	stretch := make(map[string]float64)
	for _, row := range table.Rows {
		stretch[row.Labels[0]+" "+row.Labels[1]] = row.Figures[0]
		if choice := row.Figures[1]; choice < 1 || choice > 1.2 {
			t.Errorf("%v: the chosen copies are %.2f times as far as the nearest", row.Labels, choice)
		}
	}
	if !(stretch["whirl local"] < 0.7*stretch["chord local"]) {
		t.Errorf("the stretches are %v", stretch)
	}
}
