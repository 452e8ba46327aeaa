package baseline_test

import (
	"cmp"
	"fmt"
	"slices"
	"testing"

	"github.com/tracecluster/tracecluster/clustering/internal/baseline"
	"github.com/tracecluster/tracecluster/clustering/internal/evidence"
	"github.com/tracecluster/tracecluster/clustering/internal/evidence/evidencetest"
	"github.com/tracecluster/tracecluster/clustering/internal/plan"
	"github.com/tracecluster/tracecluster/clustering/internal/rtt"
)

// inThreePlaces returns a session with n hosts, of which every third is in the same place.
func inThreePlaces(t *testing.T, n int) (*plan.Session, *evidencetest.Line) {
	t.Helper()
	line := &evidencetest.Line{}
	for h := range n {
		line.At = append(line.At, float64(h%3*100)+float64(h)/float64(n))
	}
	return plan.NewSession(evidencetest.Log(t, evidencetest.Hosts(n)), evidence.Config{}, nil, line.Probe), line
}

func TestCoordinatesAndKMeansFindThreePlaces(t *testing.T) {
	for name, locate := range map[string]func(*plan.Session) (rtt.Coordinates, error){
		"GNP":     func(s *plan.Session) (rtt.Coordinates, error) { return baseline.GNP(t.Context(), s, 2) },
		"Vivaldi": func(s *plan.Session) (rtt.Coordinates, error) { return baseline.Vivaldi(t.Context(), s, 0, true) },
	} {
		s, _ := inThreePlaces(t, 30)
		points, errPoints := locate(s)
		root, err := baseline.KMeans(t.Context(), points, 3, 1)
		if err := cmp.Or(errPoints, err); err != nil {
			t.Fatal(err)
		}
		if leafOf := root.LeafOf(30); len(root.Children) != 3 || !slices.Equal(leafOf[3:], leafOf[:27]) {
			t.Errorf("%s mixes the places", name)
		}
	}
}

func TestLandmarksAreSpreadOverTheFleet(t *testing.T) {
	s, line := inThreePlaces(t, 90)
	root, err := baseline.Binning(t.Context(), s, 15)
	if err != nil {
		t.Fatal(err)
	}
	landmarks := map[string]bool{}
	for _, p := range line.Rounds[1] {
		landmarks[p.TargetHost] = true
	}
	if len(line.Rounds[0]) != 48*47 || len(landmarks) != 15 {
		t.Errorf("%d probes chose %d landmarks", len(line.Rounds[0]), len(landmarks))
	}
	for _, bin := range root.Leaves() {
		if slices.ContainsFunc(bin.Hosts, func(h evidence.HostID) bool { return h%3 != bin.Hosts[0]%3 }) {
			t.Errorf("the bin %v mixes the places", bin.Hosts)
		}
	}
}

func TestVivaldiProbesRandomAndThenNearHosts(t *testing.T) {
	const hosts = 450
	s, line := inThreePlaces(t, hosts)
	if _, err := baseline.Vivaldi(t.Context(), s, 2, false); err != nil {
		t.Fatal(err)
	}
	var got []string
	for _, round := range line.Rounds {
		near := 0.0
		for _, p := range round {
			if evidencetest.Position(p.Source)%3 == evidencetest.Position(p.TargetHost)%3 {
				near++
			}
		}
		got = append(got, fmt.Sprintf("%d each, %.1f near", len(round)/hosts, near/float64(len(round))))
	}
	if want := []string{"32 each, 0.3 near", "16 each, 1.0 near", "16 each, 1.0 near"}; !slices.Equal(got, want) {
		t.Errorf("the rounds are %q, want %q", got, want)
	}
}
