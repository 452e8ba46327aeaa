package can

import (
	"cmp"
	"slices"
	"time"

	"github.com/tracecluster/tracecluster/overlay"
	"github.com/tracecluster/tracecluster/overlay/internal/routing/zone"
)

// goodbye tells a node's neighbours that it leaves.
const goodbye overlay.Message[view] = "can.goodbye"

// takeoverDelay is how long a node may take to notice a failure, and so how long each
// successor is given to act before the next does.
func (c *protocol) takeoverDelay() time.Duration {
	return c.node.Timing().Period + c.node.Timing().Timeout
}

// takeoverOrder orders a node's neighbours as successors to one of its zones: the one
// that can merge it with its own, then those next to it, the smallest first.
// The node and all its neighbours work out the same order from its view.
func (c *protocol) takeoverOrder(z zone.Zone, neighbours []zone.Claim) []overlay.Peer {
	fit := func(claim zone.Claim) int {
		switch {
		case slices.Contains(claim.Zones, z.Sibling()):
			return 0
		case c.torus.Touches(claim.Zones, z):
			return 1
		default:
			return 2
		}
	}
	return peersOf(slices.SortedFunc(slices.Values(neighbours), func(a, b zone.Claim) int {
		return cmp.Or(cmp.Compare(fit(a), fit(b)), cmp.Compare(a.Zones.Volume(), b.Zones.Volume()), cmp.Compare(a.Peer.ID, b.Peer.ID))
	}))
}

func peersOf(claims []zone.Claim) []overlay.Peer {
	list := make([]overlay.Peer, len(claims))
	for i, claim := range claims {
		list[i] = claim.Peer
	}
	return list
}

// Heirs implements [overlay.Protocol]. A node with one neighbour adds that
// one's neighbours.
func (c *protocol) Heirs(in overlay.Cluster, key overlay.ID) []overlay.Peer {
	if in != overlay.Root {
		return nil
	}
	z, _ := c.zones.Find(key)
	successors, known := c.successors[z]
	if !known {
		if successors = c.takeoverOrder(z, c.view.Neighbours); len(successors) == 1 {
			farther := c.takeoverOrder(z, c.find(successors[0]).Neighbours)
			successors = append(successors, slices.DeleteFunc(farther, func(p overlay.Peer) bool { return p == c.self })...)
		}
		c.successors[z] = successors
	}
	return successors
}

// Leave implements [overlay.Protocol].
func (c *protocol) Leave() {
	for _, claim := range c.view.Neighbours {
		goodbye.Send(c.node, claim.Peer, c.view)
	}
}

// onGoodbye is a failure with no doubt to wait out: the first successor acts at once.
func (c *protocol) onGoodbye(from overlay.Peer, last view) {
	c.noteView(from, last)
	if nb := c.find(from); nb != nil {
		nb.silentSince = c.node.Now().Add(-c.takeoverDelay())
	}
	c.changed()
	c.takeOver()
}

// takeOver claims the zones of silent neighbours, if those ahead in the
// takeover order have had their turns and let them pass.
func (c *protocol) takeOver() {
	var due []zone.Zone
	for _, nb := range c.neighbours {
		if nb.live() {
			continue
		}
		for _, z := range nb.Zones {
			successors := c.takeoverOrder(z, nb.Neighbours)
			ahead := slices.Index(append(successors, c.self), c.self)
			if c.torus.Touches(c.zones, z) && c.node.Now().Sub(nb.silentSince) >= time.Duration(1+ahead)*c.takeoverDelay() {
				due = append(due, z)
			}
		}
	}
	c.gain(due...)
}

// fillGaps looks for the owner of any space next to the node that no neighbour
// accounts for, and claims it if none turns up. Such space is left when
// neighbours fail together, or a node fails before others have heard of it.
func (c *protocol) fillGaps() {
	// A longer search claims fewer zones that have an owner, and leaves holes open longer.
	const delaysOfSearch, searchesAtOnce = 3, 4
	gaps := c.gaps()
	if len(gaps) == 0 {
		c.enclosed, c.gapSince = c.view.Version, time.Time{}
		return
	}
	if c.gapSince.IsZero() {
		c.gapSince = c.node.Now()
	}
	if c.node.Now().Sub(c.gapSince) < delaysOfSearch*c.takeoverDelay() {
		for _, i := range c.node.Rand().Perm(len(gaps))[:min(len(gaps), searchesAtOnce)] {
			c.greetOwner(gaps[i].Edge, append(peersOf(c.view.Neighbours), c.node.Contacts()...))
		}
		return
	}
	c.gapSince = time.Time{}
	var open []zone.Zone
	for _, gap := range gaps {
		open = append(open, gap.Zone)
	}
	if len(c.neighbours) == 0 {
		open = []zone.Zone{{}}
	}
	c.gain(open...)
}

func (c *protocol) gaps() (gaps []zone.Gap) {
	if c.enclosed == c.view.Version {
		return nil
	}
	claims := []zone.Claim{{Zones: c.zones}}
	for _, nb := range c.neighbours {
		claims = append(claims, zone.Claim{Zones: nb.Zones})
	}
	for _, z := range c.zones {
		gaps = append(gaps, c.torus.Gaps(z, claims)...)
	}
	return gaps
}

// mergeSpareZone gives a spare zone to the neighbour that has its other half. If both
// have zones to spare, the lower ID takes.
func (c *protocol) mergeSpareZone() {
	if len(c.zones) < 2 {
		return
	}
	for _, z := range c.zones {
		for _, claim := range c.view.Neighbours {
			if slices.Contains(claim.Zones, z.Sibling()) && (len(claim.Zones) == 1 || claim.Peer.ID < c.self.ID) {
				c.cede(z, claim.Peer)
				return
			}
		}
	}
}
