package experiment_test

import (
	"testing"

	"github.com/tracecluster/tracecluster/overlay/internal/simulation/experiment"
)

func TestEachRefinementOfCANShortensPathsAndLosesFewerKeys(t *testing.T) {
	setting := experiment.Setting{Nodes: 96, Lookups: 400, Seed: 1}
	measure := func(factor int) func(series, name string) float64 {
		table, err := experiment.CAN{Dimensions: 2, Factors: []int{factor}}.Run(t.Context(), setting)
		return lastFigures(t, table, err)
	}
	plain, refined := measure(1), measure(3)
	for _, refinement := range []string{"realities", "shared-zones", "hashes"} {
		for name, factor := range map[string]float64{"hops": 0.75, "time_ms": 0.75, "lost_pct": 0.3} {
			if was, is := plain(refinement, name), refined(refinement, name); is >= factor*was {
				t.Errorf("with %s, %s goes from %.2f to %.2f", refinement, name, was, is)
			}
		}
	}
}
