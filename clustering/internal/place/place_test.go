package place_test

import (
	"slices"
	"testing"

	"github.com/tracecluster/tracecluster/clustering/internal/evidence"
	"github.com/tracecluster/tracecluster/clustering/internal/evidence/evidencetest"
	"github.com/tracecluster/tracecluster/clustering/internal/index"
	"github.com/tracecluster/tracecluster/clustering/internal/place"
	"github.com/tracecluster/tracecluster/clustering/internal/plan"
	"github.com/tracecluster/tracecluster/clustering/internal/tree"
)

// walk places a newcomer at some point of a line, on which leaf i is ten hosts at 100·i ms.
// Each leaf claims to be 5 ms wide.
func walk(t *testing.T, leaves int, at float64, maxRTT evidence.Millis) (leaf int, line *evidencetest.Line) {
	t.Helper()
	line, root := &evidencetest.Line{}, tree.New(nil)
	hosts := evidencetest.Hosts(10*leaves + 1)
	for i := range leaves {
		root.Children = append(root.Children, &tree.Node{Hosts: index.UpTo(10 * (i + 1))[10*i:], RTT: 5})
		line.At = append(line.At, slices.Repeat([]float64{100 * float64(i)}, 10)...)
	}
	root.Sort()
	line.At = append(line.At, at)
	s := plan.NewSession(evidencetest.Log(t, hosts), evidence.Config{}, nil, line.Probe)
	placements, err := place.Newcomers(t.Context(), s, root, maxRTT)
	if err != nil || len(placements) != 1 {
		t.Fatalf("got %v, %v", placements, err)
	}
	return slices.Index(root.Children, placements[0].Leaf), line
}

func TestANewcomerJoinsOnlyAClusterThatIsNear(t *testing.T) {
	for _, c := range []struct {
		at     float64
		maxRTT evidence.Millis
		want   int
	}{{110, evidence.Unknown, 1}, {111, evidence.Unknown, -1}, {197, evidence.Unknown, 2}, {197, 2, -1}} {
		if got, _ := walk(t, 3, c.at, c.maxRTT); got != c.want {
			t.Errorf("%+v: it joined leaf %d", c, got)
		}
	}
}

func TestAWalkKeepsToItsBudget(t *testing.T) {
	_, line := walk(t, 50, -1000, evidence.Unknown)
	var got []int
	for _, round := range line.Rounds {
		got = append(got, len(round))
	}
	if want := []int{2 + 6, 6, 6, 6}; !slices.Equal(got, want) {
		t.Errorf("the rounds have %v probes, want %v", got, want)
	}
}
