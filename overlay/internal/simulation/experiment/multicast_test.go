package experiment_test

import (
	"testing"

	"github.com/tracecluster/tracecluster/overlay"
	"github.com/tracecluster/tracecluster/overlay/can"
	"github.com/tracecluster/tracecluster/overlay/chord"
	"github.com/tracecluster/tracecluster/overlay/internal/simulation/experiment"
)

func TestTreesAreSlowerThanFloodsAndOnlyNaiveFloodsAreWasteful(t *testing.T) {
	for _, design := range []overlay.Design{chord.Design(), can.Design(can.Settings{})} {
		table, err := experiment.Multicast{Designs: []overlay.Design{design}, Smallest: 128, Messages: 4}.
			Run(t.Context(), experiment.Setting{Nodes: 128, Seed: 1})
		if err != nil {
			t.Fatal(err)
		}
		median, duplicates := make(map[string]float64), make(map[string]float64)
		for _, row := range table.Rows {
			median[row.Labels[1]], duplicates[row.Labels[1]] = row.Figures[0], row.Figures[2]
		}
		if duplicates["naive"] < 4 || duplicates["smart"] > 0 || duplicates["tree-2"] > 0 || duplicates["tree-8"] > 1 {
			t.Errorf("%s: the duplicates are %v", design.Name, duplicates)
		}
		if slower := median["tree-2"] / median["smart"]; slower < 1.5 || slower > 3.5 || median["tree-8"] >= median["tree-2"] {
			t.Errorf("%s: the median penalties are %v", design.Name, median)
		}
	}
}
