package experiment_test

import (
	"math"
	"slices"
	"testing"

	"github.com/tracecluster/tracecluster/clustering"
	"github.com/tracecluster/tracecluster/internal/cli/render"
	"github.com/tracecluster/tracecluster/overlay"
	"github.com/tracecluster/tracecluster/overlay/chord"
	"github.com/tracecluster/tracecluster/overlay/internal/simulation/experiment"
	"github.com/tracecluster/tracecluster/overlay/whirl"
)

// whirlFigure returns one cell of the table of [experiment.Whirl].
func whirlFigure(table render.Table, design string, locality float64, name string) float64 {
	row := slices.IndexFunc(table.Rows, func(r render.Row) bool { return r.Labels[1] == design && r.X == locality })
	return table.Rows[row].Figures[slices.IndexFunc(table.Figures, func(f render.Figure) bool { return f.Name == name })]
}

func TestWhirlKeepsChordsDegreeAndGainsFromLocality(t *testing.T) {
	const nodes = 192
	table, err := experiment.Whirl{
		Designs:    []overlay.Design{whirl.Design(), chord.CPNS(), chord.PNS()},
		Algorithms: []clustering.Algorithm{clustering.TRRefined}, Clusters: 12, Localities: []float64{0, 0.9},
	}.Run(t.Context(), experiment.Setting{Nodes: nodes, Lookups: 1000, Seed: 1})
	if err != nil {
		t.Fatal(err)
	}
	chordHops := whirlFigure(table, "chord", 0, "hops")
	for _, claim := range []struct {
		design   string
		locality float64
		figure   string
		from, to float64
	}{
		{"chord", 0, "hops", math.Log2(nodes)/2 - 0.5, math.Log2(nodes)/2 + 0.5},
		{"whirl", 0, "degree", math.Log2(nodes) - 1, math.Log2(nodes) + 1},
		{"whirl", 0, "hops", chordHops - 0.5, chordHops + 0.7},
		{"whirl", 0.9, "hops_saved_pct", 30, 60},
		{"whirl", 0.9, "time_saved_pct", 50, 100},
		{"chord-cpns", 0, "time_saved_pct", 10, 100},
		{"chord-pns", 0, "time_saved_pct", 10, 100},
	} {
		if got := whirlFigure(table, claim.design, claim.locality, claim.figure); got < claim.from || got > claim.to {
			t.Errorf("got %.2f for %+v", got, claim)
		}
	}
}

func BenchmarkWhirl(b *testing.B) {
	for b.Loop() {
		_, err := experiment.Whirl{
			Designs: []overlay.Design{whirl.Design()}, Algorithms: []clustering.Algorithm{clustering.TR},
			Clusters: 32, Localities: []float64{0.9},
		}.Run(b.Context(), experiment.Setting{Nodes: 4096, Lookups: 10_000, Seed: 1})
		if err != nil {
			b.Fatal(err)
		}
	}
}
