package linkage

import (
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/tracecluster/tracecluster/clustering/internal/index"
	"github.com/tracecluster/tracecluster/clustering/internal/rtt"
	"github.com/tracecluster/tracecluster/internal/compute/parallel"
)

// These trade time against the mean RTT in a cluster (TestFigureAFewRandomPingsBeatVivaldi).
const (
	// The first partitionedSites are divided exactly, in the best of so many attempts.
	partitionedSites, attempts, maxSweeps = 1500, 20, 20
	// Each other site joins a cluster by its RTTs to up to so many of that one's.
	membersAsked = 16
)

// partition divides the sites into k sets with the least mean RTT to a fellow, or returns nil
// if k is too many for that. Thin evidence calls for it. Average linkage peels off the farthest
// hosts first, and there those are mostly the worst estimates.
func partition(x *rtt.Estimator, sites []int32, k int, seed uint64) [][]int32 {
	sample := index.Head(sites, partitionedSites)
	if 2*k > len(sample) {
		return nil
	}
	between := func(i, j int32) float64 {
		return float64(min(x.Between(x.Sites[i].Hosts[0], x.Sites[j].Hosts[0]), rtt.FarApart))
	}
	rtts := make([][]float64, len(sample))
	parallel.For(len(sample), func(i int) {
		rtts[i] = make([]float64, len(sample))
		for j := range sample {
			if i != j {
				rtts[i][j] = between(sample[i], sample[j])
			}
		}
	})
	tries, costs := make([]*division, attempts), make([]float64, attempts)
	parallel.For(attempts, func(i int) {
		tries[i] = newDivision(rtts, k, rand.New(rand.NewPCG(seed, uint64(i))))
		for sweep := 0; sweep < maxSweeps && tries[i].improve(); sweep++ {
			continue
		}
		costs[i] = tries[i].cost()
	})
	best := tries[floats.MinIdx(costs)]
	sets := make([][]int32, k)
	for i, set := range best.setOf {
		sets[set] = append(sets[set], sample[i])
	}
	rest := sites[len(sample):]
	joins := make([]int, len(rest))
	parallel.For(len(rest), func(i int) {
		costs := slices.Repeat([]float64{math.Inf(1)}, k)
		for set, members := range sets {
			if asked := index.Head(members, membersAsked); len(asked) > 0 {
				costs[set] = -costOf(best.sums[set], best.sizes[set]) / best.sizes[set]
				for _, member := range asked {
					costs[set] += 2 * between(rest[i], member) / float64(len(asked))
				}
			}
		}
		joins[i] = floats.MinIdx(costs)
	})
	for i, set := range joins {
		sets[set] = append(sets[set], rest[i])
	}
	return slices.DeleteFunc(sets, func(set []int32) bool { return len(set) == 0 })
}

// A division is one attempt.
type division struct {
	rtts  [][]float64
	setOf []int
	// By set: its size, the sum over its ordered pairs, and each site's sum to it.
	sizes, sums []float64
	toSet       [][]float64
}

// newDivision draws k centres, each in proportion to its distance from the others.
func newDivision(rtts [][]float64, k int, random *rand.Rand) *division {
	d := &division{rtts: rtts, setOf: make([]int, len(rtts)), sizes: make([]float64, k), sums: make([]float64, k)}
	nearest, centre := slices.Repeat([]float64{math.Inf(1)}, len(rtts)), random.IntN(len(rtts))
	for set := range k {
		d.toSet = append(d.toSet, make([]float64, len(rtts)))
		for i, rtt := range rtts[centre] {
			if rtt < nearest[i] {
				nearest[i], d.setOf[i] = rtt, set
			}
		}
		cumulative := floats.CumSum(make([]float64, len(rtts)), nearest)
		centre, _ = slices.BinarySearch(cumulative, random.Float64()*cumulative[len(rtts)-1])
	}
	for i, set := range d.setOf {
		d.add(i, set, 1)
	}
	return d
}

// add puts a site into a set or, with a sign of -1, takes it out.
func (d *division) add(i, set int, sign float64) {
	d.sizes[set], d.sums[set] = d.sizes[set]+sign, d.sums[set]+2*sign*d.toSet[set][i]
	floats.AddScaled(d.toSet[set], sign, d.rtts[i])
}

// costOf returns the sum of a set's hosts' mean RTTs to their fellows.
func costOf(sum, size float64) float64 { return sum / max(1, size-1) }

func (d *division) cost() (cost float64) {
	for set, sum := range d.sums {
		cost += costOf(sum, d.sizes[set])
	}
	return cost
}

// improve moves each site to where it costs least, as Hartigan's k-means does, and reports
// whether any moved. It leaves no site alone, which would cost nothing.
func (d *division) improve() (moved bool) {
	for i, own := range d.setOf {
		best := own
		least := costOf(d.sums[own], d.sizes[own]) - costOf(d.sums[own]-2*d.toSet[own][i], d.sizes[own]-1)
		for set, sum := range d.sums {
			if cost := costOf(sum+2*d.toSet[set][i], d.sizes[set]+1) - costOf(sum, d.sizes[set]); set != own && cost < least {
				best, least = set, cost
			}
		}
		if best != own && d.sizes[own] > 2 {
			d.add(i, own, -1)
			d.add(i, best, 1)
			d.setOf[i], moved = best, true
		}
	}
	return moved
}
