package betweenness

import (
	"fmt"
	"testing"
)

func BenchmarkCompute(b *testing.B) {
	for _, nodes := range []int{10, 100, 5000} {
		for name, n := range map[string]network{"hops": mesh(nodes).unweighted(), "latency": mesh(nodes)} {
			b.Run(fmt.Sprintf("%s/%d", name, nodes), func(b *testing.B) {
				b.ReportAllocs()
				for b.Loop() {
					n.compute(b, Options{})
				}
			})
		}
	}
}
