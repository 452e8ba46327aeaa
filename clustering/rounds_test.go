//go:build figures

package clustering_test

import (
	"context"
	"math"
	"testing"

	"github.com/tracecluster/tracecluster/clustering"
	"github.com/tracecluster/tracecluster/internal/sim/evaluate"
	"github.com/tracecluster/tracecluster/internal/sim/netsim"
	"github.com/tracecluster/tracecluster/internal/testkit/testenv"
	"github.com/tracecluster/tracecluster/quality"
)

type run func(context.Context, *clustering.Evidence, clustering.Options, clustering.Prober) (*clustering.Result, error)

// A cost is the mean over five seeds of a run's scores and of a host's packets.
type cost struct{ fcr, intraMS, packets float64 }

func costOf(t *testing.T, algorithm run, topology *netsim.Topology, clusters int) (mean cost) {
	t.Helper()
	const hosts, seeds = 1000, 5
	for seed := uint64(1); seed <= seeds; seed++ {
		network, err := netsim.New(topology, topology.Place(hosts, 0, seed), awkward(seed))
		check(t, err)
		known, err := network.Evidence()
		check(t, err)
		result, err := algorithm(t.Context(), known, clustering.Options{Clusters: clusters, Seed: seed}, network.Probe)
		check(t, err)
		score := quality.Score(evaluate.Labels(network, result.Clusters), network.RTT)
		mean = cost{mean.fcr + score.FCR/seeds, mean.intraMS + score.IntraMS/seeds, mean.packets + float64(network.Packets())/hosts/seeds}
	}
	return mean
}

func TestFigureWhatThePublishedRoundsAdd(t *testing.T) {
	for _, name := range []string{"rocketfuel-1221", "rocketfuel-1239", "rocketfuel-3967", "gt-itm-1000"} {
		topology, err := netsim.ReadTopology(t.Context(), testenv.Shared(t, "data/"+name+".topology"), nil)
		check(t, err)
		for _, clusters := range []int{33, 100} {
			with, without := costOf(t, clustering.Run, topology, clusters), costOf(t, clustering.RunWithoutRounds, topology, clusters)
			extra := math.Round(100 * (with.packets/without.packets - 1))
			t.Logf("%s, %d clusters: with %.3f, without %.3f: %v%% more packets", name, clusters, with, without, extra)
			if math.Round(1000*math.Abs(with.fcr-without.fcr)) > 8 || extra < 13 || extra > 30 {
				t.Error("the README says that they change the fcr by at most 0.008, for 13 to 30% more packets")
			}
		}
	}
}
