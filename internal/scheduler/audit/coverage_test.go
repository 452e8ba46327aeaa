package audit

import (
	"fmt"
	"testing"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/clustering"
	"github.com/tracecluster/tracecluster/internal/sim/netsim"
	"github.com/tracecluster/tracecluster/internal/testkit/testenv"
	"github.com/tracecluster/tracecluster/quality"
)

// An accuracy compares the audits of one contender with the truth. But for held
// and runs, its figures are sums over the runs.
type accuracy struct {
	truth                               quality.Report
	runs, held                          float64
	fcr, width, intra, gain, similarity float64
}

func (r *accuracy) add(s api.Score) {
	if r.runs++; *s.FCRLow <= r.truth.FCR+tie && r.truth.FCR-tie <= *s.FCRHigh {
		r.held++
	}
	r.fcr, r.width = r.fcr+*s.FCR, r.width+*s.FCRHigh-*s.FCRLow
	r.intra, r.gain, r.similarity = r.intra+*s.IntraMS, r.gain+*s.GainRatio, r.similarity+*s.DaviesBouldin
}

func (r *accuracy) String() string {
	return fmt.Sprintf("held %3.0f of %.0f, width %.3f, fcr %.3f (true %.3f); as shares of the truth: intra %.2f, gain %.2f, DB %.2f",
		r.held, r.runs, r.width/r.runs, r.fcr/r.runs, r.truth.FCR,
		r.intra/r.runs/r.truth.IntraMS, r.gain/r.runs/r.truth.GainRatio, r.similarity/r.runs/r.truth.DaviesBouldin)
}

// A series audits the same contenders again and again, with new noise and a new seed.
type series struct {
	world
	noise      netsim.Noise
	budget     int
	contenders []Contender
	accuracies []*accuracy
}

func (w world) series(noise netsim.Noise, budget int, contenders ...Contender) *series {
	s := &series{world: w, noise: noise, budget: budget, contenders: contenders}
	for _, c := range contenders {
		s.accuracies = append(s.accuracies, &accuracy{truth: w.truth(c)})
	}
	return s
}

func (s *series) audit() {
	seed := uint64(s.accuracies[0].runs) + 1
	network := s.network(s.noise, seed)
	report := run(s.tb, Plan{Hosts: network.Hosts(), Budget: s.budget, Seed: seed}, network.Probe, s.contenders...)
	for i, score := range append([]api.Score{report.Served}, report.Baselines...) {
		s.accuracies[i].add(score)
	}
}

// quickRuns keeps the tests short. BenchmarkCoverage counts the misses.
const quickRuns = 4

func TestIntervalHoldsTheTrueFCRAndIsNarrow(t *testing.T) {
	lossy := netsim.Internet()
	lossy.Loss = 0.6 // a fifth of the pings get nothing back
	for _, c := range []struct {
		name          string
		hosts, budget int
		noise         netsim.Noise
		widest        float64
	}{
		{"all pairs", 80, DefaultBudget, netsim.Internet(), 0.06},
		{"all pairs with heavy loss", 80, DefaultBudget, lossy, 0.2},
		{"whole rows", 200, 40, netsim.Internet(), 0.3},
		{"sampled rows", 800, 20, netsim.Internet(), 0.3},
	} {
		t.Run(c.name, func(t *testing.T) {
			w := transitStub(t, c.hosts)
			byRouter := w.by(func(p netsim.Placement) string { return p.Router })
			s := w.series(c.noise, c.budget, spoiled(w.by(stub), 0.1), w.by(stub), byRouter)
			for range quickRuns {
				s.audit()
			}
			for i, r := range s.accuracies {
				if t.Log(r); r.held < quickRuns-1 || r.width/r.runs > c.widest {
					t.Errorf("contender %d: want at most one miss, and a width of at most %v", i, c.widest)
				}
			}
		})
	}
}

// Hosts on one router of the star are all equally far from each other, so no
// way to divide them makes a false fellow. Their pings differ all the same.
func TestIntervalHoldsWhereJitterBreaksTies(t *testing.T) {
	for _, size := range []struct{ hosts, budget int }{{100, DefaultBudget}, {500, 20}} {
		w := tiedStar(t, size.hosts)
		s := w.series(netsim.Internet(), size.budget, w.by(func(p netsim.Placement) string { return fmt.Sprint(p.Router, p.Host[len(p.Host)-1]%2) }))
		for range quickRuns {
			s.audit()
		}
		if r := s.accuracies[0]; r.truth.FCR != 0 || r.held < quickRuns-1 {
			t.Errorf("%d hosts: %v", size.hosts, r)
		}
	}
}

// BenchmarkCoverage is run with -benchtime 100x, for its log and not its times.
func BenchmarkCoverage(b *testing.B) {
	for _, c := range []struct {
		network                 string
		hosts, clusters, budget int
	}{
		{"transit-stub", 200, 20, DefaultBudget},
		{"rocketfuel-1239", 200, 20, DefaultBudget},
		{"rocketfuel-3967", 200, 20, DefaultBudget},
		{"rocketfuel-1239", 200, 20, 40},
		{"transit-stub", 20000, 100, DefaultBudget},
		{"rocketfuel-1239", 20000, 100, DefaultBudget},
		{"gt-itm-1000", 20000, 1000, DefaultBudget},
	} {
		b.Run(fmt.Sprintf("%d/%s/budget=%d", c.hosts, c.network, c.budget), func(b *testing.B) {
			w := newWorld(b, topologyNamed(b, c.network), c.hosts)
			refined := w.cluster(clustering.TRRefined, c.clusters)
			b.Run("good", func(b *testing.B) {
				cover(b, w, c.budget, []string{"tr-refined", "gnp", "random"}, refined, w.cluster(clustering.GNP, c.clusters), w.atRandom(c.clusters))
			})
			b.Run("bad", func(b *testing.B) {
				cover(b, w, c.budget, []string{"a tenth misplaced"}, spoiled(refined, 0.1))
			})
		})
	}
}

func cover(b *testing.B, w world, budget int, names []string, contenders ...Contender) {
	b.Helper()
	w.tb = b
	s := w.series(netsim.Internet(), budget, contenders...)
	for b.Loop() {
		s.audit()
	}
	for i, r := range s.accuracies {
		b.Logf("%-17s %v", names[i], r)
	}
	b.ReportMetric(s.accuracies[0].held/s.accuracies[0].runs, "held")
	b.ReportMetric(s.accuracies[0].width/s.accuracies[0].runs, "width")
}

func topologyNamed(tb testing.TB, name string) *netsim.Topology {
	tb.Helper()
	if name == "transit-stub" {
		return netsim.DefaultTransitStub().Generate(1)
	}
	t, err := netsim.ReadTopology(tb.Context(), testenv.Shared(tb, "data/"+name+".topology"), nil)
	if err != nil {
		tb.Fatal(err)
	}
	return t
}
