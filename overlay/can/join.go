package can

import (
	"slices"

	"github.com/tracecluster/tracecluster/overlay"
	"github.com/tracecluster/tracecluster/overlay/internal/routing/zone"
)

const (
	// split asks the owner of a point to cede a zone to the sender.
	split overlay.Call[overlay.ID, struct{}] = "can.split"
	// cede gives a zone away. If it is lost, the zone is a gap until it is filled.
	cede overlay.Message[zoneTransfer] = "can.cede"
)

type zoneTransfer struct {
	Zone zone.Zone
	// View is the sender's without the zone, but with the neighbours that it had.
	View view
}

// join gets the node a zone, unless it has one. If no owner answers for a
// while it takes the whole torus; should there be another after all, seekOverlaps
// finds it.
func (c *protocol) join() {
	if c.joining || c.Ready() {
		return
	}
	timing := c.node.Timing()
	lastAnswer := c.node.Now()
	var try func(attempt int)
	try = func(attempt int) {
		contacts := c.contacts()
		if !c.Ready() && (len(contacts) == 0 || attempt > len(contacts) && c.node.Now().Sub(lastAnswer) > 3*timing.Timeout) {
			c.gain(zone.Zone{})
		}
		if c.joining = !c.Ready(); c.joining {
			c.askForZone(contacts[attempt%len(contacts)], func(answered bool) {
				if answered {
					lastAnswer = c.node.Now()
				}
				c.node.After(min(timing.Period, timing.Timeout)/4, func() { try(attempt + 1) })
			})
		}
	}
	try(0)
}

func (c *protocol) contacts() []overlay.Peer { return slices.Concat(c.node.Contacts(), c.lost) }

func (c *protocol) askForZone(contact overlay.Peer, done func(answered bool)) {
	point := overlay.ID(c.node.Rand().Uint64())
	c.node.LookupVia(contact, overlay.Root, point, func(path overlay.Path, err error) {
		if err != nil || c.Ready() {
			done(false)
			return
		}
		split.Ask(c.node, path.Owner(), point, func(_ struct{}, err error) { done(err == nil) })
	})
}

// onSplit gives up half of the node's zone or, if it has several, a whole one.
// If another newcomer has just taken the point, the sender must try again: to
// serve all who start together would halve one zone over and over.
func (c *protocol) onSplit(from overlay.Peer, point overlay.ID) struct{} {
	switch z, held := c.zones.Find(point); {
	case !held:
	case len(c.zones) > 1:
		c.cede(z, from)
	case z.Bits < zone.MaxBits:
		c.cede(z.Split(1)[point<<z.Bits>>(zone.MaxBits-1)], from)
	}
	return struct{}{}
}

func (c *protocol) cede(z zone.Zone, to overlay.Peer) {
	rest := c.zones.Without(z)
	cede.Send(c.node, to, zoneTransfer{z, view{Zones: rest, Neighbours: c.view.Neighbours}})
	nb := c.find(to)
	if nb == nil {
		nb = &neighbour{peer: to}
		c.neighbours = append(c.neighbours, nb)
	}
	nb.Zones, nb.Version = nb.Zones.With(z), 0
	c.setZones(rest)
}

func (c *protocol) onCede(from overlay.Peer, given zoneTransfer) {
	c.gain(given.Zone)
	c.hear(from, given.View)
}

// seekOverlaps mends a torus that has come apart, or was founded twice. Now and
// then a contact looks up a point of this node's. If that ends elsewhere, the
// two nodes greet, and the dispute spreads from neighbour to neighbour.
func (c *protocol) seekOverlaps() {
	// Fewer heal sooner, for more look-ups at rest (conformance's APartitionHeals).
	const roundsBetweenTries = 4
	if c.rounds++; c.rounds%roundsBetweenTries == 0 || len(c.neighbours) == 0 {
		c.greetOwner(c.zones[0].First, c.contacts())
	}
}

// greetOwner has one of some nodes look a point up, and greets its owner.
func (c *protocol) greetOwner(point overlay.ID, via []overlay.Peer) {
	if len(via) == 0 {
		return
	}
	c.node.LookupVia(via[c.node.Rand().IntN(len(via))], overlay.Root, point, func(path overlay.Path, err error) {
		if err == nil && path.Owner() != c.self {
			c.greet(path.Owner())
		}
	})
}
