package coords_test

import (
	"testing"

	"github.com/tracecluster/tracecluster/coords"
)

func BenchmarkRelax(b *testing.B) {
	const nodes = 1000
	drawn, _ := sample(nodes, 32, inAPlane(nodes, 40))
	for b.Loop() {
		coords.NewVivaldi(nodes, 8, true, 1).Relax(drawn, 20)
	}
}

func BenchmarkDistance(b *testing.B) {
	p, q := coords.Point{Vector: make([]float64, 8)}, coords.Point{Vector: []float64{1, 2, 3, 4, 5, 6, 7, 8}}
	for b.Loop() {
		p.Distance(q)
	}
}
