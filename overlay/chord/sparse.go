package chord

import (
	"math"

	"github.com/tracecluster/tracecluster/overlay"
	"github.com/tracecluster/tracecluster/overlay/internal/routing/ring"
)

// Sparse returns plain Chord with a fixed number of links, the successor among
// them. Their distances grow by equal factors, from the mean gap between so many
// nodes up to the whole ring.
func Sparse(links, nodes int) overlay.Design {
	rule := func(r *ring.Ring, slot int, link func(overlay.Peer)) {
		if slot == 0 || slot >= links {
			link(overlay.Peer{})
			return
		}
		share := math.Pow(float64(nodes), -float64(slot)/float64(links))
		r.First(ring.Span{First: overlay.ID(share * math.MaxUint64), Last: math.MaxUint64}, link)
	}
	return overlay.Design{Name: "chord-sparse", New: func(n *overlay.Node) overlay.Protocol {
		return ring.New(n, n.Tiers()[:1], rule)
	}}
}
