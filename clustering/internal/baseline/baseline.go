// Package baseline holds the published algorithms that the default is compared
// with. They share its evidence and its session, and none of its estimates.
package baseline

import (
	"cmp"
	"context"
	"math"
	"slices"

	"github.com/tracecluster/tracecluster/clustering/internal/evidence"
	"github.com/tracecluster/tracecluster/clustering/internal/plan"
	"github.com/tracecluster/tracecluster/clustering/internal/rtt"
	"github.com/tracecluster/tracecluster/clustering/internal/tree"
	"github.com/tracecluster/tracecluster/internal/compute/kmeans"
)

// defaultDensity is the thesis's density threshold, as a share of all hosts.
const defaultDensity = 0.3

// TR is TR-Clustering as in sections 5.4 and 5.5 of the thesis.
func TR(ctx context.Context, s *plan.Session, until tree.Granularity) (*tree.Node, error) {
	first, err := plan.TraceFirstLandmarks(ctx, s)
	if err != nil {
		return nil, err
	}
	hosts := slices.DeleteFunc(s.Fleet.All(), func(h evidence.HostID) bool {
		return !slices.ContainsFunc(s.Fleet.Hosts[h].Observations, func(o evidence.Observation) bool { return len(o.Hops) > 0 })
	})
	if !until.IsSet() {
		until.MaxSize = max(1, int(defaultDensity*float64(len(hosts))))
	}
	return plan.Split(ctx, s, first, hosts, until)
}

// KMeans clusters the hosts that have a point, by its vector.
func KMeans(ctx context.Context, points rtt.Coordinates, clusters int, seed uint64) (*tree.Node, error) {
	var hosts []evidence.HostID
	var vectors [][]float64
	for h, p := range points {
		if p.Vector != nil {
			hosts, vectors = append(hosts, evidence.HostID(h)), append(vectors, p.Vector)
		}
	}
	labels, err := kmeans.Best(ctx, vectors, clustersOr(clusters, len(hosts)), seed)
	return tree.Flat(hosts, labels), err
}

// clustersOr returns the operator's number, or else the square root of the
// number of hosts: these algorithms cannot choose one by themselves.
func clustersOr(clusters, hosts int) int {
	return cmp.Or(clusters, int(math.Ceil(math.Sqrt(float64(hosts)))))
}
