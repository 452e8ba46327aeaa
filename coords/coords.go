// Package coords gives hosts coordinates whose distances predict their RTTs,
// by GNP or by Vivaldi. All distances are in milliseconds.
package coords

import (
	"math"

	"github.com/tracecluster/tracecluster/internal/compute/euclid"
)

// floorMS stands in for an RTT of zero, which is real, wherever one divides.
const floorMS = 0.001

// A Point is a host's position. Height is the delay of its access link, which
// every packet suffers whatever its direction.
type Point struct {
	Vector []float64
	Height float64
}

// Distance returns the RTT that p and q predict.
func (p Point) Distance(q Point) float64 {
	return euclidean(p.Vector, q.Vector) + p.Height + q.Height
}

// A Sample is a measured RTT between two nodes, which are numbered from 0.
// It must be finite and not negative.
type Sample struct {
	A, B  int
	RTTMS float64
}

func euclidean(a, b []float64) float64 { return math.Sqrt(euclid.SquaredDistance(a, b)) }
