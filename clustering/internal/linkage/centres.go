package linkage

import (
	"math/rand/v2"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/spatial/vptree"

	"github.com/tracecluster/tracecluster/clustering/internal/evidence"
	"github.com/tracecluster/tracecluster/internal/compute/parallel"
)

// A centre is the mean of the points of a branch's sites.
type centre struct {
	at     []float64
	branch int32
	island int32
}

// Distance implements [vptree.Comparable].
func (c *centre) Distance(other vptree.Comparable) float64 {
	return floats.Distance(c.at, other.(*centre).at, 2)
}

// nearCentres links each of some branches, whose sites have these first hosts, to those
// that lie nearest in the embedding. They may share no waypoint.
func (m *merger) nearCentres(branches []int32, hosts [][]evidence.HostID) (links []link) {
	centres, points := make([]*centre, len(branches)), make([]vptree.Comparable, len(branches))
	for i, id := range branches {
		site := m.SiteOf[hosts[i][0]]
		centres[i] = &centre{make([]float64, len(m.Embedding.Points[site].Vector)), id, m.Embedding.Islands[site]}
		for _, h := range hosts[i] {
			floats.AddScaled(centres[i].at, 1/float64(len(hosts[i])), m.Embedding.Points[m.SiteOf[h]].Vector)
		}
		points[i] = centres[i]
	}
	index, err := vptree.New(points, 1, rand.NewPCG(m.fleet.Seed, 0))
	if err != nil { // only for a point at infinity, which no fit gives
		return nil
	}
	found := make([]vptree.Heap, len(centres))
	parallel.For(len(centres), func(i int) {
		keeper := vptree.NewNKeeper(linksPerBranch + 1)
		index.NearestSet(keeper, centres[i])
		found[i] = keeper.Heap
	})
	for i, near := range found {
		for _, e := range near {
			if other, ok := e.Comparable.(*centre); ok && other.island == centres[i].island {
				links = append(links, link{a: branches[i], b: other.branch, bridge: evidence.Unknown})
			}
		}
	}
	return links
}
