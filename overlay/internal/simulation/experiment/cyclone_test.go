package experiment_test

import (
	"testing"

	"github.com/tracecluster/tracecluster/overlay"
	"github.com/tracecluster/tracecluster/overlay/internal/simulation/experiment"
	"github.com/tracecluster/tracecluster/overlay/pgrid"
	"github.com/tracecluster/tracecluster/overlay/rchord"
)

func TestClustersSaveHopsOnLocalLookupsAtTheSameDegree(t *testing.T) {
	table, err := experiment.Cyclone{
		Pairs:    [][2]overlay.Design{{rchord.Design(), rchord.Cyclone()}, {pgrid.Design(), pgrid.Cyclone()}},
		Clusters: 8, Localities: []float64{0, 1},
	}.Run(t.Context(), experiment.Setting{Nodes: 128, Lookups: 1000, Seed: 1})
	if err != nil || len(table.Rows) != 4 {
		t.Fatalf("got %d rows (%v)", len(table.Rows), err)
	}
	for _, row := range table.Rows {
		moreLinks, moreHops, saved := row.Figures[1]-row.Figures[0], row.Figures[3]-row.Figures[2], row.Figures[4]
		if moreLinks > 1 || moreHops > 0.75 || row.X == 1 && saved < 20 {
			t.Errorf("%v at locality %v: %v", row.Labels, row.X, row.Figures)
		}
	}
}
