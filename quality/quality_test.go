package quality_test

import (
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/tracecluster/tracecluster/internal/testkit/testenv"
	"github.com/tracecluster/tracecluster/quality"
)

func onALine(positions ...float64) quality.Distance {
	return func(a, b int) float64 { return math.Abs(positions[a] - positions[b]) }
}

func near(a, b float64) bool { return math.Abs(a-b) < 1e-9 }

func TestEveryMeasureOfAWorkedExample(t *testing.T) {
	// The hosts at 0 and 1 belong together. The one at 3 has its fellow at 10,
	// beyond them both, while it is that fellow's nearest. The last is alone.
	got := quality.Score([]int{7, 7, 2, 2, -1}, onALine(0, 1, 3, 10, 20))
	for _, measure := range []struct {
		name      string
		got, want float64
	}{
		{"clusters", float64(got.Clusters), 2},
		{"alone", got.Alone, 0.2},
		{"fcr", got.FCR, 0.25},
		{"intra", got.IntraMS, (1 + 1 + 7 + 7) / 4.0},
		{"gain ratio", got.GainRatio, (33/3.0/1 + 30/3.0/1 + 22/3.0/7 + 29/3.0/7) / 4},
		{"Davies-Bouldin", got.DaviesBouldin, (0.5 + 3.5) / 3},
	} {
		if !near(measure.got, measure.want) {
			t.Errorf("%s is %v, want %v", measure.name, measure.got, measure.want)
		}
	}
	if want := []float64{0, 0, 0, 1}; !slices.Equal(got.HostFCRs, want) {
		t.Errorf("the hosts' rates are %v, want %v", got.HostFCRs, want)
	}
}

func TestATieIsNotFalse(t *testing.T) {
	if got := quality.Score([]int{0, 0, 1, 1}, onALine(0, 1, 2, 3)).FCR; got != 0 {
		t.Errorf("the fcr is %v, want 0", got)
	}
}

func TestUnknownPairsCountForNothing(t *testing.T) {
	distance := func(a, b int) float64 {
		if a+b == 2 {
			return math.NaN()
		}
		return onALine(0, 1, 5, 50)(a, b)
	}
	if got := quality.Score([]int{0, 0, 0, 1}, distance); got.FCR != 0 || !near(got.IntraMS, (1+2.5+4)/3) {
		t.Errorf("got %+v, want an fcr of 0 and an intra of 2.5", got)
	}
}

func TestNothingToScoreGivesZeros(t *testing.T) {
	for _, labels := range [][]int{nil, {0}, {0, 1}, {-1, -1}} {
		if got := quality.Score(labels, onALine(0, 0)); got.FCR != 0 || got.IntraMS != 0 || got.GainRatio != 0 || got.DaviesBouldin != 0 {
			t.Errorf("%v: got %+v", labels, got)
		}
	}
}

// roughClustering puts hosts on whole milliseconds, so that there are ties, and
// clusters them by where they are, give or take.
func roughClustering(hosts int, seed uint64) ([]int, quality.Distance) {
	random := rand.New(rand.NewPCG(seed, 0))
	labels, positions := make([]int, hosts), make([]float64, hosts)
	for i := range labels {
		positions[i] = float64(random.IntN(300))
		labels[i] = (int(positions[i]) + random.IntN(20)) / 12
	}
	return labels, onALine(positions...)
}

func TestASampleEstimatesTheWhole(t *testing.T) {
	labels, distance := roughClustering(1500, 1)
	whole, part := quality.Score(labels, distance), quality.ScoreSample(labels, distance, rand.New(rand.NewPCG(2, 0)).Perm(1500)[:400])
	if math.Abs(part.FCR-whole.FCR) > 0.03 || math.Abs(part.IntraMS/whole.IntraMS-1) > 0.05 || len(part.HostFCRs) > 400 {
		t.Errorf("the sample has fcr %v and intra %v, the whole %v and %v", part.FCR, part.IntraMS, whole.FCR, whole.IntraMS)
	}
}

func TestScoresAgreeWithTheIndependentScorer(t *testing.T) {
	scorer, python := testenv.Shared(t, "tools/score.py"), testenv.Program(t, "python3")
	for seed := range uint64(3) {
		labels, distance := roughClustering(70, seed)
		var clusters, rtts strings.Builder
		clusters.WriteString("host,cluster\n")
		rtts.WriteString("source,target,rtt_ms\n")
		for a, label := range labels {
			fmt.Fprintf(&clusters, "%d,%d\n", a, label)
			for b := range a {
				fmt.Fprintf(&rtts, "%d,%d,%v\n", a, b, distance(a, b))
			}
		}
		out, err := exec.CommandContext(t.Context(), python, scorer, save(t, clusters.String()), "--rtt", save(t, rtts.String())).Output()
		if err != nil {
			t.Fatal(err)
		}
		r := quality.Score(labels, distance)
		got := fmt.Sprintf("given     k=%d fcr=%.3f intra=%.1f alone=%.0f%%\n", r.Clusters, r.FCR, r.IntraMS, 100*r.Alone)
		if !strings.HasPrefix(string(out), got) {
			t.Errorf("seed %d: we say\n%sand the scorer\n%s", seed, got, out)
		}
	}
}

func save(t *testing.T, content string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "table.csv")
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestRelativeErrorIsOverTheSmallerValue(t *testing.T) {
	if a, b := quality.RelativeError(10, 15), quality.RelativeError(15, 10); a != 0.5 || b != 0.5 {
		t.Errorf("got %v and %v, want 0.5 both ways", a, b)
	}
	if got := quality.RelativeError(1, 0); math.IsInf(got, 0) {
		t.Error("a true RTT of zero gave an infinite error")
	}
}
