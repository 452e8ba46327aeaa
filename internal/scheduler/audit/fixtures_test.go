package audit

import (
	"math/rand/v2"
	"slices"
	"strconv"
	"testing"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/clustering"
	"github.com/tracecluster/tracecluster/internal/sim/evaluate"
	"github.com/tracecluster/tracecluster/internal/sim/netsim"
	"github.com/tracecluster/tracecluster/quality"
)

// A world is hosts on a topology. Its networks differ in their noise alone.
type world struct {
	tb         testing.TB
	topology   *netsim.Topology
	placements []netsim.Placement
}

func newWorld(tb testing.TB, topology *netsim.Topology, hosts int) world {
	tb.Helper()
	return world{tb, topology, topology.Place(hosts, 0, 1)}
}

func transitStub(tb testing.TB, hosts int) world {
	tb.Helper()
	return newWorld(tb, netsim.DefaultTransitStub().Generate(1), hosts)
}

// tiedStar has links that are all alike, so that many RTTs tie.
func tiedStar(tb testing.TB, hosts int) world {
	tb.Helper()
	w := newWorld(tb, netsim.Star(), hosts)
	for i := range w.placements {
		w.placements[i].AccessMS = 1
	}
	return w
}

func (w world) network(noise netsim.Noise, seed uint64) *netsim.Network {
	w.tb.Helper()
	network, err := netsim.New(w.topology, w.placements, netsim.Config{Noise: noise, Seed: seed})
	if err != nil {
		w.tb.Fatal(err)
	}
	return network
}

// cluster runs an algorithm on a noisy network.
func (w world) cluster(algorithm clustering.Algorithm, clusters int) Contender {
	w.tb.Helper()
	options := clustering.Options{Algorithm: algorithm, Clusters: clusters}
	trial, err := evaluate.Run(w.tb.Context(), w.network(netsim.Internet(), 0), options, nil)
	if err != nil {
		w.tb.Fatal(err)
	}
	return Contender{Result: trial.Result}
}

// by makes one tier of clusters, which are named after their hosts' placements.
func (w world) by(name func(netsim.Placement) string) Contender {
	result := &clustering.Result{Algorithm: "given", Clusters: []clustering.Cluster{{ID: "root"}}}
	for _, p := range w.placements {
		id := name(p)
		i := slices.IndexFunc(result.Clusters, func(c clustering.Cluster) bool { return c.ID == id })
		if i < 0 {
			i, result.Clusters = len(result.Clusters), append(result.Clusters, clustering.Cluster{ID: id, Parent: "root", Tier: 1})
		}
		result.Clusters[i].Hosts = append(result.Clusters[i].Hosts, p.Host)
	}
	return Contender{Result: result}
}

// stub names the stub domain of a host on a transit-stub network.
func stub(p netsim.Placement) string { return p.Router[:len(p.Router)-len(".0")] }

func (w world) atRandom(clusters int) Contender {
	random := rand.New(rand.NewPCG(1, 1))
	return w.by(func(netsim.Placement) string { return strconv.Itoa(random.IntN(clusters)) })
}

// spoiled lets about a share of the hosts swap places.
func spoiled(c Contender, share float64) Contender {
	result := *c.Result
	result.Clusters = slices.Clone(result.Clusters)
	random := rand.New(rand.NewPCG(1, 2))
	var slots []*string
	for i := range result.Clusters {
		hosts := slices.Clone(result.Clusters[i].Hosts)
		result.Clusters[i].Hosts = hosts
		for j := range hosts {
			if random.Float64() < share {
				slots = append(slots, &hosts[j])
			}
		}
	}
	random.Shuffle(len(slots), func(i, j int) { *slots[i], *slots[j] = *slots[j], *slots[i] })
	for _, cluster := range result.Clusters {
		slices.Sort(cluster.Hosts)
	}
	return Contender{Result: &result}
}

// truth scores a contender on the true RTTs of all pairs.
func (w world) truth(c Contender) quality.Report {
	network := w.network(netsim.Noise{}, 0)
	labels := slices.Repeat([]int{-1}, len(w.placements))
	for label, cluster := range c.Result.Clusters {
		for _, id := range cluster.Hosts {
			i, _ := network.Index(id)
			labels[i] = label
		}
	}
	return quality.Score(labels, network.RTT)
}

func run(tb testing.TB, plan Plan, prober clustering.Prober, contenders ...Contender) api.Report {
	tb.Helper()
	report, err := Run(tb.Context(), plan, contenders[0], contenders[1:], nil, prober)
	if err != nil {
		tb.Fatal(err)
	}
	return report
}
