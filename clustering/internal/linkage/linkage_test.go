package linkage_test

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/tracecluster/tracecluster/clustering/internal/evidence/evidencetest"
	"github.com/tracecluster/tracecluster/clustering/internal/linkage"
	"github.com/tracecluster/tracecluster/clustering/internal/rtt"
	"github.com/tracecluster/tracecluster/clustering/internal/tree"
	"github.com/tracecluster/tracecluster/measure"
)

func merge(t *testing.T, measurements ...measure.Measurement) *linkage.Dendrogram {
	t.Helper()
	f := evidencetest.Fleet(t, measurements...)
	d, err := linkage.Merge(t.Context(), f, rtt.NewEstimator(f, nil), tree.Granularity{})
	if err != nil {
		t.Fatal(err)
	}
	return d
}

// everyPair merges hosts that have all pinged each other.
func everyPair(t *testing.T, n int, ms func(a, b int) float64) *linkage.Dendrogram {
	t.Helper()
	var pings []measure.Measurement
	hosts := evidencetest.Hosts(n)
	for b := range hosts {
		for a := range b {
			pings = append(pings, evidencetest.Ping(hosts[a].ID, hosts[b].ID, ms(a, b)))
		}
	}
	return merge(t, pings...)
}

// nested gives two hosts the RTT of the first level at which they are in one block of its size.
func nested(sizes []int, ms ...float64) func(a, b int) float64 {
	return func(a, b int) float64 {
		return ms[slices.IndexFunc(sizes, func(size int) bool { return a/size == b/size })]
	}
}

func TestMergeIsAverageLinkageWhenEveryPairIsMeasured(t *testing.T) {
	const hosts = 60
	random := rand.New(rand.NewPCG(1, 1))
	points := make([]complex128, hosts)
	for h := range points {
		points[h] = complex(100*random.Float64(), 100*random.Float64())
	}
	ms := func(a, b int) float64 { return math.Hypot(real(points[a]-points[b]), imag(points[a]-points[b])) }
	mean := func(x, y *tree.Node) (sum float64) {
		for _, a := range x.Hosts {
			for _, b := range y.Hosts {
				sum += ms(int(a), int(b))
			}
		}
		return sum / float64(x.Size*y.Size)
	}
	d := everyPair(t, hosts, ms)
	for k := hosts; k > 1; k-- {
		leaves := d.Tree(tree.Granularity{Clusters: k}, nil).Leaves()
		x, y := leaves[0], leaves[1]
		for j := range leaves {
			for i := range j {
				if mean(leaves[i], leaves[j]) < mean(x, y) {
					x, y = leaves[i], leaves[j]
				}
			}
		}
		if next := d.Tree(tree.Granularity{Clusters: k - 1}, nil).LeafOf(hosts); len(leaves) != k || next[x.First] != next[y.First] {
			t.Fatalf("of %d clusters, %v and %v are the nearest, but did not merge next", len(leaves), x.Hosts, y.Hosts)
		}
	}
}

func TestHostsWithoutPeersMergeHalfwayBetweenTheirBounds(t *testing.T) {
	// Hosts a and b are 0 to 20 ms apart, and c and d have measured their RTT.
	for measured, want := range map[float64]bool{9.9: false, 10.1: true} {
		d := merge(t, evidencetest.Trace("a", "203.0.113.5=10"), evidencetest.Trace("b", "203.0.113.5=10"), evidencetest.Ping("c", "d", measured))
		if leafOf := d.Tree(tree.Granularity{Clusters: 3}, nil).LeafOf(4); (leafOf[0] == leafOf[1]) != want {
			t.Errorf("beside a pair at %v ms, a and b merged first: %v", measured, !want)
		}
	}
}

func TestTheTreeIsCutUntilEveryLimitHolds(t *testing.T) {
	d := everyPair(t, 16, nested([]int{2, 4, 8, 16}, 1, 4, 16, 64))
	for want, g := range map[int]tree.Granularity{
		2: {MaxSize: 8}, 3: {Clusters: 3}, 4: {MaxRTT: 5 * time.Millisecond}, 8: {Clusters: 2, MaxSize: 3, MaxRTT: 20 * time.Millisecond},
	} {
		if got := len(d.Tree(g, nil).Leaves()); got != want {
			t.Errorf("%+v gave %d leaves, want %d", g, got, want)
		}
	}
}

func TestAUniformBranchIsOneDomain(t *testing.T) {
	for between, want := range map[float64]int{14.9: 1, 15.1: 4} {
		if got := len(everyPair(t, 16, nested([]int{4, 16}, 10, between)).Tree(tree.Granularity{}, nil).Leaves()); got != want {
			t.Errorf("groups 10 ms wide and %v ms apart make %d domains, want %d", between, got, want)
		}
	}
}

func TestADomainGainsNothingFromAVeryHighContrast(t *testing.T) {
	for outer, want := range map[float64]int{5: 6, 3: 18} {
		// Pairs stand out a hundredfold, and their groups by so much.
		d := everyPair(t, 36, nested([]int{2, 6, 36}, 0.01, 1, outer))
		if got := len(d.Tree(tree.Granularity{}, nil).Leaves()); got != want {
			t.Errorf("with groups at a contrast of %v, there are %d domains, want %d", outer, got, want)
		}
	}
}

func TestThePreviousLeavesDecideACloseCall(t *testing.T) {
	for outer, want := range map[float64]int{3.3: 6, 3: 18} {
		d := everyPair(t, 36, nested([]int{2, 6, 36}, 0.01, 1, outer))
		groups := d.Tree(tree.Granularity{Clusters: 6}, nil)
		if got := len(d.Tree(tree.Granularity{}, groups).Leaves()); got != want {
			t.Errorf("with the previous groups at a contrast of %v, there are %d domains, want %d", outer, got, want)
		}
	}
}

func TestOnlyDistinctGroupsOfLeavesMakeALevel(t *testing.T) {
	for between, want := range map[float64]int{13.7: 8, 13.9: 2} {
		root := everyPair(t, 16, nested([]int{2, 8, 16}, 1, 10, between)).Tree(tree.Granularity{Clusters: 8}, nil)
		if len(root.Children) != want {
			t.Errorf("with groups 10 ms wide and %v ms apart, the root has %d children, want %d", between, len(root.Children), want)
		}
	}
}
