package parallel_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/tracecluster/tracecluster/internal/compute/parallel"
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

func TestAPanicReachesTheCaller(t *testing.T) {
	defer func() {
		if got := fmt.Sprint(recover()); !strings.Contains(got, "the cause") {
			t.Errorf("recovered %s", got)
		}
	}()
	parallel.For(10, func(int) { panic("the cause") })
}
