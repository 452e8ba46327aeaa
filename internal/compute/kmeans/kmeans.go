// Package kmeans clusters points by Lloyd's algorithm from k-means++ seeds.
package kmeans

import (
	"context"
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/tracecluster/tracecluster/internal/compute/euclid"
	"github.com/tracecluster/tracecluster/internal/compute/parallel"
)

// More of either costs time, for a better optimum. Ten runs are the thesis's number.
const runs, maxIterations = 10, 100

// Best returns each point's cluster, from 0 to k-1, in the one of ten runs
// with the least squared error. Fewer than k distinct points fill fewer clusters.
func Best(ctx context.Context, points [][]float64, k int, seed uint64) ([]int, error) {
	if len(points) == 0 {
		return nil, nil
	}
	labels, errors := make([][]int, runs), make([]float64, runs)
	parallel.For(runs, func(i int) {
		r := seeded(ctx, points, k, rand.New(rand.NewPCG(seed, uint64(i))))
		for n := 0; n < maxIterations && ctx.Err() == nil; n++ {
			if r.moveCentres(); !r.reassign() {
				break
			}
		}
		labels[i], errors[i] = r.labels, floats.Sum(r.squares)
	})
	return labels[floats.MinIdx(errors)], ctx.Err()
}

// A run is one attempt.
type run struct {
	points, centres [][]float64
	labels          []int
	squares         []float64 // from each point to its centre
	moved           []bool    // by centre, in the last iteration
}

// seeded draws each centre in proportion to its squared distance from the others.
func seeded(ctx context.Context, points [][]float64, k int, random *rand.Rand) *run {
	r := &run{points: points, labels: make([]int, len(points)), squares: slices.Repeat([]float64{math.Inf(1)}, len(points))}
	for next := random.IntN(len(points)); ; {
		r.centres = append(r.centres, slices.Clone(points[next]))
		for i := range points {
			r.offer(i, len(r.centres)-1)
		}
		total := floats.Sum(r.squares)
		if len(r.centres) >= k || total == 0 || ctx.Err() != nil {
			r.moved = make([]bool, len(r.centres))
			return r
		}
		left := random.Float64() * total
		for next = 0; next < len(points)-1 && left >= r.squares[next]; next++ {
			left -= r.squares[next]
		}
	}
}

// offer gives point i to a centre if that is nearer than its own.
func (r *run) offer(i, centre int) {
	if square := euclid.SquaredDistance(r.points[i], r.centres[centre]); square < r.squares[i] {
		r.labels[i], r.squares[i] = centre, square
	}
}

func (r *run) moveCentres() {
	sums, sizes := make([][]float64, len(r.centres)), make([]float64, len(r.centres))
	for c := range sums {
		sums[c] = make([]float64, len(r.points[0]))
	}
	for i, c := range r.labels {
		floats.Add(sums[c], r.points[i])
		sizes[c]++
	}
	for c, sum := range sums {
		if r.moved[c] = false; sizes[c] > 0 {
			floats.Scale(1/sizes[c], sum)
			r.moved[c], r.centres[c] = !slices.Equal(sum, r.centres[c]), sum
		}
	}
}

// reassign gives each point to its nearest centre and reports whether any changed.
// Late in a run few centres move, and only they can win a point from one that
// has not moved away from it.
func (r *run) reassign() (changed bool) {
	var all, moved []int
	for c := range r.centres {
		if all = append(all, c); r.moved[c] {
			moved = append(moved, c)
		}
	}
	for i, own := range r.labels {
		rivals, before := moved, r.squares[i]
		if r.squares[i] = euclid.SquaredDistance(r.points[i], r.centres[own]); r.squares[i] > before {
			rivals = all
		}
		for _, c := range rivals {
			r.offer(i, c)
		}
		changed = changed || r.labels[i] != own
	}
	return changed
}
