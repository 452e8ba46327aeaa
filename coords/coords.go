// Package coords gives hosts coordinates whose distances predict their RTTs,
// by GNP or by Vivaldi. All distances are in milliseconds.
//
// A function without an error result leaves out a bad sample, and answers a bad
// question with the zero [Point] or with +Inf. [Sample.Validate],
// [Point.Validate] and [Point.CheckedDistance] say what is wrong.
package coords

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/tracecluster/tracecluster/internal/compute/euclid"
)

const (
	// floorMS stands in for an RTT of zero, which is real, wherever one divides.
	floorMS = 0.001
	// maxRTTMS and maxCoordinateMS are far beyond any network, and keep squares finite.
	maxRTTMS, maxCoordinateMS = 1e9, 1e15
)

// A Point is a host's position. Height is the delay of its access link, which
// every packet suffers whatever its direction. The zero Point is no position.
type Point struct {
	Vector []float64
	Height float64
}

// Validate checks that p has a position, in finite numbers and with no negative height.
func (p Point) Validate() error {
	switch {
	case len(p.Vector) == 0:
		return errors.New("the point has no coordinates")
	case slices.ContainsFunc(p.Vector, func(x float64) bool { return !(math.Abs(x) <= maxCoordinateMS) }):
		return fmt.Errorf("a coordinate of %v is not a number within %g ms of 0", p.Vector, maxCoordinateMS)
	case !(p.Height >= 0 && p.Height <= maxCoordinateMS):
		return fmt.Errorf("a height of %v ms is not between 0 and %g ms", p.Height, maxCoordinateMS)
	}
	return nil
}

// Distance returns the RTT that p and q predict. It is +Inf, which sorts last,
// if either has no position, holds NaN or a negative height, or if they differ
// in dimensions.
func (p Point) Distance(q Point) float64 {
	if len(p.Vector) == len(q.Vector) && len(p.Vector) > 0 && p.Height >= 0 && q.Height >= 0 {
		if ms := euclidean(p.Vector, q.Vector) + p.Height + q.Height; ms >= 0 { // false for NaN
			return ms
		}
	}
	return math.Inf(1)
}

// CheckedDistance is [Point.Distance] with an error for points that predict nothing.
func (p Point) CheckedDistance(q Point) (float64, error) {
	if err := cmp.Or(p.Validate(), q.Validate()); err != nil {
		return math.Inf(1), err
	}
	if len(p.Vector) != len(q.Vector) {
		return math.Inf(1), fmt.Errorf("one point has %d dimensions, and the other %d", len(p.Vector), len(q.Vector))
	}
	return p.Distance(q), nil
}

// A Sample is a measured RTT between two nodes, which are numbered from 0.
// It must be finite and not negative.
type Sample struct {
	A, B  int
	RTTMS float64
}

// Validate checks that s is an RTT between two of so many nodes.
func (s Sample) Validate(nodes int) error {
	if min(s.A, s.B) < 0 || max(s.A, s.B) >= nodes {
		return fmt.Errorf("a sample between the nodes %d and %d is not among %d nodes, numbered from 0", s.A, s.B, nodes)
	}
	return checkRTT(s.RTTMS)
}

func isRTT(ms float64) bool { return ms >= 0 && ms <= maxRTTMS }

func checkRTT(ms float64) error {
	if !isRTT(ms) {
		return fmt.Errorf("an RTT of %v ms is not between 0 and %g ms", ms, maxRTTMS)
	}
	return nil
}

// validAmong returns a copy of the samples that are valid among so many nodes.
func validAmong(samples []Sample, nodes int) []Sample {
	return slices.DeleteFunc(slices.Clone(samples), func(s Sample) bool { return s.Validate(nodes) != nil })
}

// isTable reports whether there can be a table of numbers of this size.
func isTable(rows, columns int) bool { return rows > 0 && columns > 0 && rows <= math.MaxInt32/columns }

func euclidean(a, b []float64) float64 { return math.Sqrt(euclid.SquaredDistance(a, b)) }
