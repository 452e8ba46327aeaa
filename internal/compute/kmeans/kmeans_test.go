package kmeans_test

import (
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/tracecluster/tracecluster/internal/compute/kmeans"
)

func best(t *testing.T, points [][]float64, k int) []int {
	t.Helper()
	labels, err := kmeans.Best(t.Context(), points, k, 1)
	if err != nil {
		t.Fatal(err)
	}
	return labels
}

func TestSeparateBlobsAreFound(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	var points [][]float64
	for i := range 400 {
		points = append(points, []float64{float64(i%20)*30 + random.NormFloat64(), random.NormFloat64()})
	}
	labels := best(t, points, 20)
	if !slices.Equal(labels[20:], labels[:380]) || len(slices.Compact(slices.Sorted(slices.Values(labels)))) != 20 {
		t.Errorf("the labels do not repeat with the 20 blobs: %v", labels)
	}
}

// The search skips centres that have not moved. It must still end where Lloyd's does.
func TestEveryPointEndsNearestItsOwnCentre(t *testing.T) {
	random := rand.New(rand.NewPCG(2, 2))
	points := make([][]float64, 600)
	for i := range points {
		points[i] = []float64{random.Float64(), random.Float64(), random.Float64()}
	}
	labels := best(t, points, 25)
	centres, sizes := make([][3]float64, 25), make([]float64, 25)
	for i, label := range labels {
		floats.Add(centres[label][:], points[i])
		sizes[label]++
	}
	for c := range centres {
		floats.Scale(1/sizes[c], centres[c][:])
	}
	for i, p := range points {
		for c := range centres {
			if floats.Distance(p, centres[c][:], 2) < floats.Distance(p, centres[labels[i]][:], 2)-1e-12 {
				t.Fatalf("point %d is in cluster %d but nearer to %d", i, labels[i], c)
			}
		}
	}
}

func TestEqualPointsStayTogether(t *testing.T) {
	if labels := best(t, [][]float64{{1}, {1}, {5}}, 3); labels[0] != labels[1] || labels[0] == labels[2] {
		t.Errorf("got %v", labels)
	}
}
