package evaluate

import (
	"cmp"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/tracecluster/tracecluster/clustering"
	"github.com/tracecluster/tracecluster/internal/sim/netsim"
	"github.com/tracecluster/tracecluster/internal/testkit/testenv"
	"github.com/tracecluster/tracecluster/measure"
)

// placed puts hosts on the topology of each seed.
func placed(hosts int, noise netsim.Noise, topology func(seed uint64) *netsim.Topology) Networks {
	return func(seed uint64) (*netsim.Network, error) {
		t := topology(seed)
		return netsim.New(t, t.Place(hosts, 0, seed), netsim.Config{Noise: noise, Seed: seed})
	}
}

func sharedTopology(tb testing.TB, name string) func(uint64) *netsim.Topology {
	tb.Helper()
	t, err := netsim.ReadTopology(tb.Context(), testenv.Shared(tb, "data/"+name+".topology"), nil)
	if err != nil {
		tb.Fatal(err)
	}
	return func(uint64) *netsim.Topology { return t }
}

func compare(tb testing.TB, c Comparison, networks Networks) []Score {
	tb.Helper()
	c.Progress, c.Notice = func(string) {}, func(line string) { tb.Log(line) }
	scores, err := c.Run(tb.Context(), networks)
	if err != nil {
		tb.Fatal(err)
	}
	return scores
}

func TestRefinedIsNearlyAsGoodAsMeasuringEveryPair(t *testing.T) {
	const hosts = 300
	for name, topology := range map[string]func(*testing.T) func(uint64) *netsim.Topology{
		"transit-stub": func(*testing.T) func(uint64) *netsim.Topology { return netsim.DefaultTransitStub().Generate },
		"Barabási-Albert": func(*testing.T) func(uint64) *netsim.Topology {
			return func(seed uint64) *netsim.Topology { return netsim.BarabasiAlbert(200, seed) }
		},
		"Rocketfuel": func(t *testing.T) func(uint64) *netsim.Topology {
			t.Helper()
			return sharedTopology(t, "rocketfuel-1239")
		},
	} {
		t.Run(name, func(t *testing.T) {
			c := Comparison{Algorithms: []clustering.Algorithm{clustering.TRRefined, Reference}, Clusters: []int{hosts / 30, hosts / 10}, Seed: 1, Seeds: 5}
			for pair := range slices.Chunk(compare(t, c, placed(hosts, netsim.Internet(), topology(t))), 2) {
				ours, reference := pair[0], pair[1]
				if ours.FCR > reference.FCR+0.02 || ours.IntraMS > 1.2*reference.IntraMS || ours.MostProbes > 60 || ours.Clusters != reference.Clusters {
					t.Errorf("got %+v\nbeside %+v", ours, reference)
				}
			}
		})
	}
}

func TestRefinedIsTheReferenceWhenItKnowsEveryPair(t *testing.T) {
	network, err := placed(80, netsim.Noise{}, func(seed uint64) *netsim.Topology { return netsim.BarabasiAlbert(100, seed) })(1)
	if err != nil {
		t.Fatal(err)
	}
	evidence := clustering.NewEvidence()
	for a, from := range network.Hosts() {
		for b, to := range network.Hosts()[:a] {
			ping := measure.Ping{Origin: measure.Origin{Source: from.ID}, TargetHost: to.ID, MinRTT: measure.Millis(network.RTT(a, b))}
			if err := evidence.Add(ping); err != nil {
				t.Fatal(err)
			}
		}
	}
	for _, k := range []int{3, 10, 30} {
		reference, errReference := Run(t.Context(), network, clustering.Options{Algorithm: Reference, Clusters: k}, nil)
		ours, err := clustering.Run(t.Context(), evidence, clustering.Options{Clusters: k}, nil)
		if err := cmp.Or(errReference, err); err != nil {
			t.Fatal(err)
		}
		for _, c := range ours.Clusters {
			if len(c.Hosts) > 0 && !slices.ContainsFunc(reference.Clusters, func(r clustering.Cluster) bool { return slices.Equal(r.Hosts, c.Hosts) }) {
				t.Errorf("of %d clusters, %v is not one of the reference's", k, c.Hosts)
			}
		}
	}
}

func TestEveryBaselineWorksAndNoneBeatsRefined(t *testing.T) {
	shape := netsim.TransitStub{Transits: 2, TransitRouters: 3, Stubs: 2, StubRouters: 5, Scale: 1}
	networks := placed(120, netsim.Internet(), shape.Generate)
	scores := compare(t, Comparison{Clusters: []int{12}, Seed: 1, Seeds: 1}, networks)
	unclustered := compare(t, Comparison{Algorithms: []clustering.Algorithm{Reference}, Clusters: []int{1}, Seed: 1, Seeds: 1}, networks)[0]
	if len(scores) != len(Algorithms()) {
		t.Fatalf("got %d scores for %d algorithms", len(scores), len(Algorithms()))
	}
	for _, s := range scores {
		if s.IntraMS > unclustered.IntraMS/2 || s.Clusters != 12 || s.Probes == 0 {
			t.Errorf("%s does not halve the mean RTT of %.0f ms with 12 clusters: %+v", s.Algorithm, unclustered.IntraMS, s)
		}
		if s.FCR < scores[0].FCR && s.IntraMS < scores[0].IntraMS {
			t.Errorf("%s beats %s: %+v", s.Algorithm, scores[0].Algorithm, s)
		}
	}
}

func TestTheYardsticksRefuseWhatTheyCannotDo(t *testing.T) {
	network, err := placed(maxMatrixHosts+1, netsim.Internet(), netsim.DefaultTransitStub().Generate)(1)
	if err != nil {
		t.Fatal(err)
	}
	for want, clusters := range map[string]int{"takes a number of clusters": 0, "too much for more than": 5} {
		_, err := Run(t.Context(), network, clustering.Options{Algorithm: Reference, Clusters: clusters}, nil)
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestTheReferenceIsAverageLinkage(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	for range 30 {
		matrix := make([][]float64, 2+random.IntN(25))
		for a := range matrix {
			matrix[a] = make([]float64, len(matrix))
			for b := range a {
				matrix[a][b] = random.Float64()
				matrix[b][a] = matrix[a][b]
			}
		}
		k := 1 + random.IntN(len(matrix))
		if want, got := naiveLinkage(matrix, k), averageLinkage(matrix, k); !slices.Equal(got, want) {
			t.Fatalf("%d clusters: got %v, want %v", k, got, want)
		}
	}
}

// naiveLinkage labels each host with the first of its cluster.
func naiveLinkage(matrix [][]float64, k int) []int {
	var clusters [][]int
	for host := range matrix {
		clusters = append(clusters, []int{host})
	}
	for len(clusters) > k {
		least, kept, gone := math.Inf(1), 0, 0
		for j := range clusters {
			for i := range j {
				sum := 0.0
				for _, a := range clusters[i] {
					for _, b := range clusters[j] {
						sum += matrix[a][b]
					}
				}
				if mean := sum / float64(len(clusters[i])*len(clusters[j])); mean < least {
					least, kept, gone = mean, i, j
				}
			}
		}
		clusters[kept] = append(clusters[kept], clusters[gone]...)
		clusters = slices.Delete(clusters, gone, gone+1)
	}
	labels := make([]int, len(matrix))
	for _, hosts := range clusters {
		for _, host := range hosts {
			labels[host] = hosts[0]
		}
	}
	return labels
}
