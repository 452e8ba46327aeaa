// Package can is the Content-Addressable Network of Ratnasamy and others (2001).
// Keys are points on a torus, which the nodes divide into zones. A node knows
// the nodes whose zones abut its own, and routes through them.
//
// A newcomer gets half of a zone (join.go). Neighbours keep each other informed
// and settle overlapping claims (neighbours.go), and they fill the space that a
// node leaves behind (takeover.go). Later they even the zones out again (reassign.go).
package can

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/tracecluster/tracecluster/overlay"
	"github.com/tracecluster/tracecluster/overlay/internal/routing/peers"
	"github.com/tracecluster/tracecluster/overlay/internal/routing/zone"
)

// DefaultDimensions is the number of dimensions of the overlay named "can".
const DefaultDimensions = 4

// Settings choose a kind of CAN.
type Settings struct {
	// Dimensions is from 1 to 64, or zero for [DefaultDimensions]. More give
	// shorter paths and more neighbours.
	Dimensions int
	// WeighRTT routes to the neighbour that makes the most progress for its RTT,
	// and not to the one that makes the most.
	WeighRTT bool
}

// Design returns CAN. Its name tells the settings, as "can-2d-rtt" does, so that
// nodes which disagree on them never meet. It panics if they are out of range.
func Design(s Settings) overlay.Design {
	name, dimensions := "can", cmp.Or(s.Dimensions, DefaultDimensions)
	if dimensions < 1 || dimensions > zone.MaxBits {
		panic(fmt.Sprintf("can: a torus has from 1 to %d dimensions, not %d", zone.MaxBits, dimensions))
	}
	if dimensions != DefaultDimensions {
		name += fmt.Sprintf("-%dd", dimensions)
	}
	if s.WeighRTT {
		name += "-rtt"
	}
	torus := zone.NewTorus(dimensions)
	return overlay.Design{Name: name, New: func(n *overlay.Node) overlay.Protocol {
		c := &protocol{node: n, self: n.Self(), torus: torus, weighRTT: s.WeighRTT, successors: make(map[zone.Zone][]overlay.Peer)}
		split.Serve(n, c.onSplit)
		cede.Handle(n, c.onCede)
		greet.Serve(n, c.onGreet)
		poll.Serve(n, c.onPoll)
		descend.Serve(n, c.onDescend)
		goodbye.Handle(n, c.onGoodbye)
		return c
	}}
}

// protocol is one node's part in a CAN.
type protocol struct {
	node     *overlay.Node
	self     overlay.Peer
	torus    zone.Torus
	weighRTT bool

	zones      zone.Set // empty while the node joins
	neighbours []*neighbour
	// view and successors follow from those two: see changed.
	view       view
	successors map[zone.Zone][]overlay.Peer

	greeting []overlay.Peer // strangers whose answer is awaited
	lost     peers.Lost
	joining  bool
	rounds   int
	// spareRounds counts the rounds for which the node has had several zones.
	spareRounds int
	// enclosed is the last version of the view that had no gap, and gapSince is
	// when the present gaps were first seen.
	enclosed uint64
	gapSince time.Time
}

// Join implements [overlay.Protocol].
func (c *protocol) Join() {
	c.join()
	c.node.Every(c.node.Timing().Period, func() {
		if c.Ready() {
			c.pollNeighbours()
			c.takeOver()
			c.fillGaps()
			c.mergeSpareZone()
			c.reassignSpareZone()
			c.seekOverlaps()
		}
	})
}

// Ready implements [overlay.Protocol].
func (c *protocol) Ready() bool { return len(c.zones) > 0 }

// Links implements [overlay.Protocol].
func (c *protocol) Links() (links []overlay.Link) {
	for _, nb := range c.neighbours {
		if nb.live() {
			links = append(links, overlay.Link{Peer: nb.peer, RTT: nb.rtt})
		}
	}
	return links
}

// Zones implements [zone.Holder].
func (c *protocol) Zones() (torus zone.Torus, own zone.Set, neighbours []zone.Claim) {
	return c.torus, c.zones, c.view.Neighbours
}

// maxDetours is how many hops of a look-up may make no progress. They lead
// round a dead node; the query's Stage counts them.
// More get round larger holes, but a hopeless look-up takes longer to fail.
const maxDetours = 4

// NextHop implements [overlay.Protocol]. No look-up passes a node twice.
func (c *protocol) NextHop(q *overlay.Query) overlay.Peer {
	switch {
	case q.In != overlay.Root || !c.Ready():
		return overlay.Peer{}
	case c.zones.Holds(q.Key):
		return c.self
	case len(q.Path) == 0:
		return overlay.Peer{}
	}
	var best overlay.Peer
	var bestScore float64
	here, vacant := c.torus.Distance(q.Key, c.zones), false
	for _, nb := range c.neighbours {
		owner := nb.Zones.Holds(q.Key)
		switch {
		case !nb.live():
			vacant = vacant || owner
		case owner && !slices.Contains(q.Path[1:], nb.peer):
			return nb.peer
		case !slices.Contains(q.Path, nb.peer):
			if score := c.score(nb, here-c.torus.Distance(q.Key, nb.Zones)); best.IsZero() || score > bestScore {
				best, bestScore = nb.peer, score
			}
		}
	}
	if bestScore <= 0 {
		q.Stage++
	}
	if vacant || q.Stage > maxDetours {
		return overlay.Peer{}
	}
	return best
}

// score rates a hop that gets so much nearer to the key. It keeps the sign.
func (c *protocol) score(nb *neighbour, progress float64) float64 {
	if c.weighRTT && progress > 0 {
		return progress / cmp.Or(nb.rtt, c.node.Timing().Timeout).Seconds()
	}
	return progress
}
