package can

import (
	"slices"

	"github.com/tracecluster/tracecluster/overlay"
	"github.com/tracecluster/tracecluster/overlay/internal/routing/zone"
)

// A node that has taken a zone over may be left with two that cannot merge. Zones are
// the leaves of a binary tree, so somewhere below the spare zone's sibling are two
// leaves that can. The node seeks the holder of one, and gives it the spare zone; that
// holder then gives its old zone to its sibling, as any node does with one to spare.
//
// descend takes the search one step. A node answers with itself if it is such a
// holder, or else with a neighbour further down, or with nobody.
const descend overlay.Call[struct{}, overlay.Peer] = "can.descend"

// reassignRounds is how long a node keeps a spare zone. Fewer even the zones out
// sooner, and move keys that a node which is only restarting would have taken back.
const reassignRounds = 80

func (c *protocol) reassignSpareZone() {
	if len(c.zones) < 2 {
		c.spareRounds = 0
		return
	}
	if c.spareRounds++; c.spareRounds%reassignRounds != 0 {
		return
	}
	spare := slices.MaxFunc(c.zones, func(a, b zone.Zone) int { return int(a.Bits) - int(b.Bits) })
	var ask func(next overlay.Peer, steps int)
	ask = func(next overlay.Peer, steps int) {
		if next.IsZero() || steps == zone.MaxBits {
			return
		}
		descend.Ask(c.node, next, struct{}{}, func(further overlay.Peer, _ error) {
			if further != next {
				ask(further, steps+1)
			} else if len(c.zones) > 1 && slices.Contains(c.zones, spare) {
				c.cede(spare, next)
			}
		})
	}
	ask(c.neighbourWithin(spare.Sibling()).Peer, 0)
}

// neighbourWithin returns one whose only zone lies within some other, if there is one.
func (c *protocol) neighbourWithin(z zone.Zone) zone.Claim {
	for _, claim := range c.view.Neighbours {
		if len(claim.Zones) == 1 && z.Covers(claim.Zones[0]) {
			return claim
		}
	}
	return zone.Claim{}
}

func (c *protocol) onDescend(overlay.Peer, struct{}) overlay.Peer {
	if len(c.zones) != 1 {
		return overlay.Peer{}
	}
	sibling := c.zones[0].Sibling()
	below := c.neighbourWithin(sibling)
	if slices.Contains(below.Zones, sibling) {
		return c.self
	}
	return below.Peer
}
