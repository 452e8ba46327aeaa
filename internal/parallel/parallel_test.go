package parallel_test

import (
	"slices"
	"testing"

	"github.com/tracecluster/tracecluster/internal/parallel"
)

func TestForVisitsEachIndexOnce(t *testing.T) {
	for _, n := range []int{0, 1, 2, 63, 1001} {
		visits := make([]int, n)
		parallel.For(n, func(i int) { visits[i]++ })
		if !slices.Equal(visits, slices.Repeat([]int{1}, n)) {
			t.Errorf("n = %d: visits are %v", n, visits)
		}
	}
}
