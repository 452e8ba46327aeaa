package experiment_test

import (
	"math"
	"testing"

	"github.com/tracecluster/tracecluster/overlay/internal/simulation/experiment"
	"github.com/tracecluster/tracecluster/overlay/internal/simulation/superpeer"
)

func TestTheCostModelMatchesASimulationOfAFullIDSpace(t *testing.T) {
	for _, bits := range [][2]int{{1, 0}, {4, 0}, {4, 1}, {5, 4}, {6, 3}, {7, 4}} {
		space := superpeer.Space{IDBits: bits[0], ClusterBits: bits[1]}
		table, err := experiment.Cost{Space: space, Localities: []float64{0, 0.3, 1}}.Run(t.Context())
		if err != nil || len(table.Rows) != 6 {
			t.Fatalf("%+v: %d rows (%v)", space, len(table.Rows), err)
		}
		for _, row := range table.Rows {
			for i := 0; i < len(row.Figures); i += 2 {
				if model, simulated := row.Figures[i], row.Figures[i+1]; !(math.Abs(model-simulated) < 1e-9) {
					t.Errorf("%+v, %s at locality %v: %s is %v, and the simulation gives %v", space, row.Labels[0], row.X, table.Figures[i].Name, model, simulated)
				}
			}
		}
	}
}
