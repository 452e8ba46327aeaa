package quality

import (
	"maps"
	"math"
	"slices"

	"github.com/tracecluster/tracecluster/internal/compute/parallel"
)

// medoidCandidates bounds the members tried as a cluster's medoid, to keep the
// cost linear in its size.
const medoidCandidates = 64

// A ball is a cluster's medoid and its members' mean distance from it.
type ball struct {
	medoid  int
	scatter float64
}

// daviesBouldin returns the mean, over the clusters that the sample touches,
// of each cluster's likeness to the cluster most like it.
func daviesBouldin(clusters members, labels, sample []int, distance Distance) float64 {
	names := slices.Sorted(maps.Keys(clusters))
	balls := make([]ball, len(names))
	parallel.For(len(names), func(i int) { balls[i] = ballOf(clusters[names[i]], distance) })

	var touched []int
	for _, host := range sample {
		if i, ok := slices.BinarySearch(names, labels[host]); ok {
			touched = append(touched, i)
		}
	}
	slices.Sort(touched)
	touched = slices.Compact(touched)

	likeness := make([]float64, len(touched))
	parallel.For(len(touched), func(i int) {
		own := balls[touched[i]]
		for _, other := range balls {
			if other.medoid == own.medoid {
				continue
			}
			if gap := distance(own.medoid, other.medoid); gap > 0 {
				likeness[i] = max(likeness[i], (own.scatter+other.scatter)/gap)
			}
		}
	})
	return mean(likeness)
}

func ballOf(hosts []int, distance Distance) ball {
	best := ball{scatter: math.Inf(1)}
	stride := (len(hosts) + medoidCandidates - 1) / medoidCandidates
	for i := 0; i < len(hosts); i += stride {
		sum, known := 0.0, 1
		for _, other := range hosts {
			if other == hosts[i] {
				continue
			}
			if d := distance(hosts[i], other); !math.IsNaN(d) {
				sum += d
				known++
			}
		}
		if scatter := sum / float64(known); scatter < best.scatter {
			best = ball{medoid: hosts[i], scatter: scatter}
		}
	}
	return best
}
