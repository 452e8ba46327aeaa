package rtt

import (
	"math/rand/v2"
	"slices"

	"github.com/tracecluster/tracecluster/clustering/internal/evidence"
	"github.com/tracecluster/tracecluster/coords"
	"github.com/tracecluster/tracecluster/internal/compute/parallel"
)

// Coordinates predict RTTs by each host's point, if it has one.
type Coordinates []coords.Point

// MaxDimensions is the most that a stored point may have.
const MaxDimensions = 32

// More of either costs time, and fewer cost accuracy (BenchmarkPlaceQuality).
const (
	// VivaldiDimensions is the size of the space unless the operator chooses another.
	VivaldiDimensions = 8
	// VivaldiPasses is the number of times that each sample is applied.
	VivaldiPasses = 40
)

// Between implements [Model].
func (c Coordinates) Between(a, b evidence.HostID) evidence.Millis {
	if c[a].Vector == nil || c[b].Vector == nil {
		return evidence.Unknown
	}
	return evidence.Millis(c[a].Distance(c[b]))
}

func (c Coordinates) indexed() searchable { return c }

func (c Coordinates) isLinked(a evidence.HostID) bool { return c[a].Vector != nil }

func (c Coordinates) search(a evidence.HostID, limit *evidence.Millis, offer func(evidence.HostID, evidence.Millis)) {
	for b := range evidence.HostID(len(c)) {
		if rtt := c.Between(a, b); rtt <= *limit {
			offer(b, rtt)
		}
	}
}

// WithCoordinates returns the table with a point for every host that is linked to another.
func (t Table) WithCoordinates() Table {
	if x, ok := t.model.(*siteIndex); ok {
		t.sitePoints = x.points()
	}
	return t
}

// Coordinates returns a host's point in a table from [Table.WithCoordinates].
func (t *Table) Coordinates(host string) (coords.Point, bool) {
	h, err := t.find(host)
	if err != nil || !t.model.isLinked(h) {
		return coords.Point{}, false
	}
	var p coords.Point
	switch m := t.model.(type) {
	case Coordinates:
		p = m[h]
	case *siteIndex:
		p = t.sitePoints[m.SiteOf[h]]
		p.Height += float64(m.Access[h])
	}
	p.Vector = slices.Clone(p.Vector)
	return p, true
}

// points runs Vivaldi on the estimates from each site to some near sites, and to
// those of random hosts.
func (x *siteIndex) points() Coordinates {
	// These trade the time to store a version (BenchmarkLargeFleet) against the error of
	// its coordinates. Passes are cut down to about maxUpdates in all.
	const nearSites, randomSites, maxUpdates, minPasses = 8, 16, 4_000_000, 8
	bySite := make([][]coords.Sample, len(x.Sites))
	parallel.For(len(x.Sites), func(i int) {
		var others []int32
		own := x.Vectors[i]
		for _, e := range own[len(own.below(x.FirstSite)):].Nearest(nearSites + 1) {
			others = append(others, e.To-x.FirstSite)
		}
		random := rand.New(rand.NewPCG(uint64(i), 0))
		for range randomSites {
			others = append(others, x.SiteOf[random.IntN(len(x.SiteOf))])
		}
		for _, j := range others {
			if rtt := x.Bounds(int32(i), j).At(Likely); int(j) != i && rtt < evidence.Unknown {
				bySite[i] = append(bySite[i], coords.Sample{A: i, B: int(j), RTTMS: float64(rtt)})
			}
		}
	})
	samples := slices.Concat(bySite...)
	vivaldi := coords.NewVivaldi(len(x.Sites), VivaldiDimensions, true, 0)
	vivaldi.Relax(samples, min(VivaldiPasses, max(minPasses, maxUpdates/max(1, len(samples)))))
	points := make(Coordinates, len(x.Sites))
	for i := range points {
		points[i] = vivaldi.Point(i)
	}
	return points
}
