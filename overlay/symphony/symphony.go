// Package symphony is the small-world ring of Manku, Bawa and Raghavan (2003),
// with logarithmic degree: among n nodes each draws log n links, and the chance
// of a link falls in proportion to its length. Routing is clockwise.
package symphony

import (
	"math"

	"github.com/tracecluster/tracecluster/overlay"
	"github.com/tracecluster/tracecluster/overlay/internal/routing/clustercode"
	"github.com/tracecluster/tracecluster/overlay/internal/routing/cyclone"
	"github.com/tracecluster/tracecluster/overlay/internal/routing/ring"
)

var dht = cyclone.DHT{Name: "symphony", Place: clustercode.Suffix, New: newProtocol}

// Design returns flat Symphony.
func Design() overlay.Design { return dht.Flat() }

// Cyclone returns Symphony with a ring for each cluster. The suffix of an ID
// names its clusters.
func Cyclone() overlay.Design { return dht.Clustered() }

// circle is the length of a ring.
const circle = 1 << 64

func newProtocol(n *overlay.Node, tiers []overlay.Tier) overlay.Protocol {
	// A node draws once for each slot of each ring, so that its links last.
	draws := make(map[*ring.Ring][]float64)
	return ring.New(n, tiers, func(r *ring.Ring, slot int, link func(overlay.Peer)) {
		nodes := size(r)
		if slot >= int(math.Log2(nodes)) {
			link(overlay.Peer{})
			return
		}
		for len(draws[r]) <= slot {
			draws[r] = append(draws[r], n.Rand().Float64())
		}
		// This share of the circle has the harmonic density from 1/nodes to 1.
		share := math.Pow(nodes, draws[r][slot]-1)
		length := overlay.ID(min(share*circle, math.Nextafter(circle, 0)))
		r.First(r.ShortOfInner(ring.Span{First: length, Last: math.MaxUint64}), link)
	})
}

// size estimates the number of nodes on a ring from how densely the successors lie.
func size(r *ring.Ring) float64 {
	successors := r.Successors()
	if len(successors) < ring.Successors {
		return float64(1 + len(successors))
	}
	return ring.Successors * circle / float64(r.Distance(successors[ring.Successors-1].ID))
}
