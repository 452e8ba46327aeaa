package betweenness_test

import (
	"context"
	"fmt"
	"log"
	"time"

	"github.com/tracecluster/tracecluster/betweenness"
)

func ExampleExact() {
	square := []betweenness.Edge{{A: 0, B: 1}, {A: 1, B: 2}, {A: 2, B: 3}, {A: 3, B: 0}}
	scores, err := betweenness.Exact(context.Background(), 5, append(square, betweenness.Edge{A: 0, B: 4}))
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(scores)
	// Output: [3.5 1 0.5 1 0]
}

func ExampleCompute() {
	triangle := []betweenness.Edge{{A: 0, B: 1}, {A: 1, B: 2}, {A: 0, B: 2}}
	latencies := []time.Duration{time.Millisecond, time.Millisecond, 5 * time.Millisecond}
	scores, err := betweenness.Compute(context.Background(), 3, triangle, betweenness.Options{Latencies: latencies})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(scores)
	// Output: [0 1 0]
}
