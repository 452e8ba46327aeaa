package evaluate

import (
	"fmt"
	"testing"

	"github.com/tracecluster/tracecluster/clustering"
	"github.com/tracecluster/tracecluster/internal/sim/netsim"
)

// The experiments of the TR-Clustering thesis, on its ideal networks. They are
// benchmarks for their figures, not their times.

// experiment reports the mean score, with a new seed for each iteration.
func experiment(b *testing.B, name string, networks Networks, options clustering.Options) {
	b.Helper()
	b.Run(name, func(b *testing.B) {
		var scores []Score
		for b.Loop() {
			options.Seed++
			network, err := networks(options.Seed)
			if err != nil {
				b.Fatal(err)
			}
			trial, err := Run(b.Context(), network, options, nil)
			if err != nil {
				b.Fatal(err)
			}
			scores = append(scores, trial.Score())
		}
		s := mean(scores)
		b.ReportMetric(s.Clusters, "clusters")
		b.ReportMetric(s.FCR, "fcr")
		b.ReportMetric(s.GainRatio, "gain")
		b.ReportMetric(s.DaviesBouldin, "DB")
	})
}

// Section 5.3.3: landmarks on two branches of the star and at its centre.
func BenchmarkThesisStar(b *testing.B) {
	star := func(seed uint64) (*netsim.Network, error) {
		placements := []netsim.Placement{{Host: "c", Router: "c"}, {Host: "g", Router: "g"}, {Host: "r0", Router: "r0"}}
		for _, p := range netsim.Star().Place(800, 0, seed) {
			placements = append(placements, netsim.Placement{Host: p.Host, Router: p.Router, AccessMS: 1})
		}
		return netsim.New(netsim.Star(), placements, netsim.Config{})
	}
	network, err := star(0)
	if err != nil {
		b.Fatal(err)
	}
	options := clustering.Options{Clusters: 4, Dimensions: 2}
	for _, host := range network.Hosts()[:3] {
		options.Landmarks = append(options.Landmarks, host.Addr)
	}
	for _, options.Algorithm = range []clustering.Algorithm{clustering.Binning, clustering.GNP, clustering.TR, clustering.TRRefined, Reference} {
		experiment(b, string(options.Algorithm), star, options)
	}
}

// Section 5.6.1: a transit-stub network of 45 routers, which has 10 stubs here.
func BenchmarkThesisSmallTransitStub(b *testing.B) {
	shape := netsim.TransitStub{Transits: 1, TransitRouters: 5, Stubs: 2, StubRouters: 4, Scale: 1}
	for _, clusters := range []int{5, 10, 15} {
		for _, algorithm := range []clustering.Algorithm{clustering.TR, KMeans} {
			experiment(b, fmt.Sprint(algorithm, "/", clusters), placed(45, netsim.Noise{}, shape.Generate),
				clustering.Options{Algorithm: algorithm, Clusters: clusters})
		}
	}
}

// Section 5.6.2: 0.3 N clusters, and density thresholds of 0.01 N and 0.1 N.
func BenchmarkThesisDensityThreshold(b *testing.B) {
	const hosts = 1000
	for _, network := range []struct {
		name     string
		topology func(uint64) *netsim.Topology
	}{
		{"rocketfuel-1221", sharedTopology(b, "rocketfuel-1221")},
		{"gt-itm-1000", sharedTopology(b, "gt-itm-1000")},
		{"barabasi-albert", func(seed uint64) *netsim.Topology { return netsim.BarabasiAlbert(5000, seed) }},
	} {
		for _, threshold := range []int{hosts / 100, hosts / 10} {
			experiment(b, fmt.Sprint(network.name, "/", threshold), placed(hosts, netsim.Noise{}, network.topology),
				clustering.Options{Algorithm: clustering.TR, Clusters: hosts * 3 / 10, MaxSize: threshold})
		}
	}
}

// Section 5.6.3: 33 hosts around the world, with and without aliases resolved.
func BenchmarkThesisSmallFleet(b *testing.B) {
	isp := sharedTopology(b, "rocketfuel-1239")
	for _, clusters := range []int{4, 12} {
		experiment(b, fmt.Sprint("tr-unresolved/", clusters), placed(33, netsim.Noise{Interfaces: true}, isp),
			clustering.Options{Algorithm: clustering.TR, Clusters: clusters})
		for _, algorithm := range []clustering.Algorithm{clustering.TR, clustering.GNP, clustering.Vivaldi2D} {
			experiment(b, fmt.Sprint(algorithm, "/", clusters), placed(33, netsim.Noise{}, isp),
				clustering.Options{Algorithm: algorithm, Clusters: clusters})
		}
	}
}
