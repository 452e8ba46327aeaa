package evaluate

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"

	"gonum.org/v1/gonum/floats"

	"github.com/tracecluster/tracecluster/clustering"
	"github.com/tracecluster/tracecluster/internal/compute/kmeans"
	"github.com/tracecluster/tracecluster/internal/compute/parallel"
)

// The yardsticks read the true RTT of every pair, so they exist only here.
const (
	// Reference is average linkage: what pinging every pair would buy.
	Reference clustering.Algorithm = "reference"
	// KMeans is k-means on the rows of the matrix of RTTs.
	KMeans clustering.Algorithm = "kmeans"
)

// maxMatrixHosts bounds the fleet for the yardsticks, whose matrix then takes 800 MB.
const maxMatrixHosts = 10000

var errNoMatrix = errors.New("needs the RTT of every pair")

// Algorithms lists the real algorithms and then the yardsticks.
func Algorithms() []clustering.Algorithm {
	return append(clustering.Algorithms(), KMeans, Reference)
}

func (t *Trial) runOnTrueRTTs(ctx context.Context) error {
	o, hosts := t.options, t.network.Hosts()
	if o.Clusters <= 0 || o.MaxSize != 0 || o.MaxRTT != 0 {
		return fmt.Errorf("%s takes a number of clusters and no other limit", o.Algorithm)
	}
	if len(hosts) > maxMatrixHosts {
		return fmt.Errorf("%s %w, which is too much for more than %d hosts", o.Algorithm, errNoMatrix, maxMatrixHosts)
	}
	matrix := make([][]float64, len(hosts))
	parallel.For(len(hosts), func(a int) {
		matrix[a] = make([]float64, len(hosts))
		for b := range hosts {
			matrix[a][b] = t.network.RTT(min(a, b), max(a, b))
		}
		t.probes[a] = len(hosts) - 1
	})
	for a, row := range matrix {
		if b := slices.IndexFunc(row, math.IsNaN); b >= 0 {
			return fmt.Errorf("%s %w, but has none between %q and %q", o.Algorithm, errNoMatrix, hosts[a].ID, hosts[b].ID)
		}
	}
	if o.Algorithm == Reference {
		t.Result = t.resultOf(averageLinkage(matrix, o.Clusters))
		return nil
	}
	labels, err := kmeans.Best(ctx, matrix, o.Clusters, o.Seed)
	t.Result = t.resultOf(labels)
	return err
}

// resultOf returns the tree of one tier with these leaves.
func (t *Trial) resultOf(labels []int) *clustering.Result {
	clusters := []clustering.Cluster{{ID: "c0", Size: len(labels)}}
	positions := map[int]int{}
	for host, label := range labels {
		if positions[label] == 0 {
			positions[label] = len(clusters)
			clusters = append(clusters, clustering.Cluster{ID: "c" + strconv.Itoa(len(clusters)), Parent: "c0", Tier: 1})
		}
		leaf := &clusters[positions[label]]
		leaf.Hosts, leaf.Size = append(leaf.Hosts, t.network.Hosts()[host].ID), leaf.Size+1
	}
	return &clustering.Result{Algorithm: t.options.Algorithm, Clusters: clusters}
}

type merge struct {
	kept, gone int
	height     float64
}

// averageLinkage returns each host's cluster among k. It overwrites matrix.
func averageLinkage(matrix [][]float64, k int) []int {
	merges := mergeAll(matrix)
	slices.SortStableFunc(merges, func(a, b merge) int { return cmp.Compare(a.height, b.height) })
	labels := make([]int, len(matrix))
	for host := range labels {
		labels[host] = host
	}
	for _, m := range slices.Backward(merges[:max(0, len(matrix)-k)]) {
		labels[m.gone] = labels[m.kept]
	}
	return labels
}

// mergeAll follows nearest neighbours until two are each other's, and merges them.
func mergeAll(matrix [][]float64) []merge {
	sizes := slices.Repeat([]float64{1}, len(matrix))
	for a := range matrix {
		matrix[a][a] = math.Inf(1)
	}
	var merges []merge
	chain := []int{0} // the lower number survives a merge, so 0 always does
	for len(merges) < len(matrix)-1 {
		a := chain[len(chain)-1]
		nearest := floats.MinIdx(matrix[a])
		if len(chain) == 1 || matrix[a][nearest] < matrix[a][chain[len(chain)-2]] {
			chain = append(chain, nearest)
			continue
		}
		b := chain[len(chain)-2]
		chain = chain[:max(1, len(chain)-2)]
		kept, gone := min(a, b), max(a, b)
		merges = append(merges, merge{kept, gone, matrix[a][b]})
		for c := range matrix {
			mean := (sizes[a]*matrix[a][c] + sizes[b]*matrix[b][c]) / (sizes[a] + sizes[b])
			matrix[kept][c], matrix[c][kept], matrix[c][gone] = mean, mean, math.Inf(1)
		}
		sizes[kept] += sizes[gone]
	}
	return merges
}
