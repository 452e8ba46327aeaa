package can

import (
	"cmp"
	"slices"
	"time"

	"github.com/tracecluster/tracecluster/overlay"
	"github.com/tracecluster/tracecluster/overlay/internal/routing/zone"
)

const (
	// greet exchanges views.
	greet overlay.Call[view, view] = "can.greet"
	// poll asks whether a node's view still has some version, and has the sender in it.
	poll overlay.Call[uint64, bool] = "can.poll"
)

// A view is what a node says of itself. A node acts only on a view that it has
// from its author; the neighbours in it are just nodes worth greeting.
type view struct {
	Version    uint64
	Zones      zone.Set
	Neighbours []zone.Claim // the live ones
}

// A neighbour is a node whose zones touch this one's.
type neighbour struct {
	peer overlay.Peer
	// The zones of a silent neighbour shrink as others take them over.
	view
	rtt         time.Duration
	silentSince time.Time
}

func (nb *neighbour) live() bool { return nb.silentSince.IsZero() }

func (c *protocol) find(peer overlay.Peer) *neighbour {
	for _, nb := range c.neighbours {
		if nb.peer == peer {
			return nb
		}
	}
	return nil
}

// changed follows every change to the zones or the neighbours. It lets go of the
// nodes that are no longer next to this one.
func (c *protocol) changed() {
	c.neighbours = slices.DeleteFunc(c.neighbours, func(nb *neighbour) bool {
		apart := !c.torus.Touches(c.zones, nb.Zones...)
		if apart && (!nb.live() || !c.Ready()) {
			c.lost.Add(nb.peer)
		}
		return apart
	})
	c.view = view{Version: c.view.Version + 1, Zones: c.zones, Neighbours: make([]zone.Claim, 0, len(c.neighbours))}
	for _, nb := range c.neighbours {
		if nb.live() {
			c.view.Neighbours = append(c.view.Neighbours, zone.Claim{Peer: nb.peer, Zones: nb.Zones})
		}
	}
	clear(c.successors)
}

// setZones changes what the node holds, and tells its neighbours old and new.
// With nothing left, it joins again.
func (c *protocol) setZones(zones zone.Set) {
	before := slices.Clone(c.neighbours)
	c.zones = zones
	for _, nb := range c.neighbours {
		if !nb.live() {
			nb.Zones = nb.Zones.Without(zones...)
		}
	}
	c.changed()
	for _, nb := range before {
		c.greet(nb.peer)
	}
	for _, nb := range before {
		c.meet(nb.Neighbours)
	}
	c.join()
}

// gain adds some zones, whose keys are elsewhere.
func (c *protocol) gain(zones ...zone.Zone) {
	all := c.zones
	for _, z := range zones {
		all = all.With(z)
	}
	if !slices.Equal(all, c.zones) {
		c.node.Unsettle()
		c.setZones(all)
	}
}

// meet greets the strangers that are said to be next to this node.
func (c *protocol) meet(claims []zone.Claim) {
	for _, claim := range claims {
		if claim.Peer != c.self && c.torus.Touches(c.zones, claim.Zones...) &&
			c.find(claim.Peer) == nil && !slices.Contains(c.greeting, claim.Peer) {
			c.greeting = append(c.greeting, claim.Peer)
			c.greet(claim.Peer)
		}
	}
}

func (c *protocol) greet(peer overlay.Peer) {
	greet.Ask(c.node, peer, c.view, func(its view, err error) {
		c.greeting = slices.DeleteFunc(c.greeting, func(p overlay.Peer) bool { return p == peer })
		if err != nil {
			c.Forget(peer)
		} else {
			c.hear(peer, its)
		}
	})
}

func (c *protocol) onGreet(from overlay.Peer, its view) view {
	c.hear(from, its)
	return c.view
}

// hear takes in a node's view of itself.
func (c *protocol) hear(from overlay.Peer, its view) {
	if c.noteView(from, its) {
		c.changed()
	}
	if slices.ContainsFunc(its.Zones, c.zones.Overlaps) {
		// Either node may have taken writes that the other has not seen.
		c.node.Unsettle()
		if kept := c.keptAgainst(from, its); !slices.Equal(kept, c.zones) {
			c.setZones(kept)
		}
	}
	c.meet(its.Neighbours)
}

// noteView stores a view, and reports whether that may alter the node's own.
func (c *protocol) noteView(from overlay.Peer, its view) (news bool) {
	for _, nb := range c.neighbours {
		if !nb.live() && slices.ContainsFunc(its.Zones, nb.Zones.Overlaps) {
			nb.Zones, news = nb.Zones.Without(its.Zones...), true
		}
	}
	nb := c.find(from)
	if nb == nil {
		if !c.torus.Touches(c.zones, its.Zones...) {
			return news
		}
		nb = &neighbour{peer: from}
		c.neighbours = append(c.neighbours, nb)
	}
	news = news || !nb.live() || !slices.Equal(nb.Zones, its.Zones)
	nb.view, nb.silentSince = its, time.Time{}
	clear(c.successors)
	return news
}

// keptAgainst returns what the node keeps when a rival claims some of it too.
// Of two zones that overlap the smaller stands, and of equal ones that of the
// node which holds less in all. The rival reckons alike, and since only what it
// claims is given up, no hole is left. That settles a race to take over, the
// return of a node taken for dead, and the meeting of two whole tori.
func (c *protocol) keptAgainst(rival overlay.Peer, its view) zone.Set {
	yields := cmp.Or(cmp.Compare(c.zones.Volume(), its.Zones.Volume()), cmp.Compare(c.self.ID, rival.ID)) > 0
	if yields && c.zones.Covers(zone.Zone{}) && len(its.Neighbours) > 0 {
		// A node that was alone need not meet every other to give way to them all.
		return nil
	}
	kept := c.zones
	for _, z := range its.Zones {
		if c.zones.Covers(z) && (yields || !slices.Contains(c.zones, z)) {
			kept = kept.Without(z)
		}
	}
	return kept
}

// pollNeighbours finds out who is alive and how far away. Views are sent only
// where something has changed or is still in dispute.
func (c *protocol) pollNeighbours() {
	sent := c.node.Now()
	for _, nb := range c.neighbours {
		poll.Ask(c.node, nb.peer, nb.Version, func(current bool, err error) {
			if err != nil {
				c.Forget(nb.peer)
				return
			}
			rtt := c.node.Now().Sub(sent)
			nb.rtt = (3*cmp.Or(nb.rtt, rtt) + rtt) / 4
			if !current || !nb.live() || slices.ContainsFunc(nb.Zones, c.zones.Overlaps) {
				c.greet(nb.peer)
			}
		})
	}
}

// onPoll puts off the takeover of a neighbour that is only slow. Otherwise nodes
// under load would take each other's zones, and add to the load.
func (c *protocol) onPoll(from overlay.Peer, version uint64) bool {
	nb := c.find(from)
	if nb != nil && !nb.live() {
		nb.silentSince = c.node.Now()
	}
	return nb != nil && version == c.view.Version
}

// Forget implements [overlay.Protocol]. The neighbour is still polled, and keeps
// its zones if it answers before they are taken over.
func (c *protocol) Forget(peer overlay.Peer) {
	if nb := c.find(peer); nb != nil && nb.live() {
		nb.silentSince = c.node.Now()
		c.changed()
	}
}
