package clustering

import (
	"math/rand/v2"
	"slices"

	"github.com/tracecluster/tracecluster/coords"
	"github.com/tracecluster/tracecluster/internal/compute/parallel"
)

// An Estimates holds the estimates of a [Result] without its evidence, in a form
// that can be stored and served elsewhere. Its methods other than
// UnmarshalBinary may be called from several goroutines at once. The zero value
// knows no host.
type Estimates struct {
	estimator
	// points has each site's coordinates, unless the model is an embedding.
	points embedding
}

// Estimates returns the result's estimates. It must not be called while the evidence
// is being added to. A result that does not come from [Run] has an empty atlas.
func (r *Result) Estimates() *Estimates {
	if r.source == nil {
		return &Estimates{}
	}
	a := &Estimates{estimator: *r.source.estimator()}
	if g, ok := a.model.(*gazetteer); ok {
		a.points = g.embed()
	}
	return a
}

// RTT is [Result.RTT].
func (a *Estimates) RTT(from, to string) (Estimate, error) { return a.estimate(from, to) }

// Nearest is [Result.Nearest].
func (a *Estimates) Nearest(host string, n int) ([]Estimate, error) { return a.nearest(host, n) }

// Coordinates returns a point whose distances to others of the same atlas
// predict RTTs, though less well than [Estimates.RTT] does. It reports false for a
// host that is unknown or that nothing links to another.
func (a *Estimates) Coordinates(host string) (coords.Point, bool) {
	h, err := a.find(host)
	if err != nil || !a.model.isLinked(h) {
		return coords.Point{}, false
	}
	var p coords.Point
	switch m := a.model.(type) {
	case embedding:
		p = m[h]
	case *gazetteer:
		p = a.points[m.siteOf[h]]
		p.Height += float64(m.access[h])
	}
	p.Vector = slices.Clone(p.Vector)
	return p, true
}

// embed runs Vivaldi on the estimates from each site to some near sites, and to
// those of random hosts.
func (g *gazetteer) embed() embedding {
	const (
		nearSites, randomSites = 8, 16
		// Passes over the samples are cut down to about so many steps in all.
		steps, minPasses = 4_000_000, 8
	)
	bySite := make([][]coords.Sample, len(g.sites))
	parallel.For(len(g.sites), func(i int) {
		var others []int32
		own := g.sketches[i]
		for _, seen := range own[len(own.below(g.firstSite)):].nearest(nearSites + 1) {
			others = append(others, seen.witness-g.firstSite)
		}
		random := rand.New(rand.NewPCG(uint64(i), 0))
		for range randomSites {
			others = append(others, g.siteOf[random.IntN(len(g.siteOf))])
		}
		for _, j := range others {
			if rtt := g.bounds(int32(i), j).at(likely); int(j) != i && rtt < unknown {
				bySite[i] = append(bySite[i], coords.Sample{A: i, B: int(j), RTTMS: float64(rtt)})
			}
		}
	})
	samples := slices.Concat(bySite...)
	springs := coords.NewVivaldi(len(g.sites), vivaldiDimensions, true, 0)
	springs.Relax(samples, min(finalPasses, max(minPasses, steps/max(1, len(samples)))))
	points := make(embedding, len(g.sites))
	for i := range points {
		points[i] = springs.Point(i)
	}
	return points
}
