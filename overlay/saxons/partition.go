package saxons

import (
	"slices"

	"github.com/tracecluster/tracecluster/overlay"
)

const (
	// coreRounds is how long a core may go without a new beacon, and how long a
	// node must have had its core before a different one means a partition.
	// Fewer notice a partition sooner, and take more slow beacons for one.
	coreRounds = 6
	// maxStopped is the number of lost cores that a node keeps.
	maxStopped = 8
)

// A coreBeacon spreads over the links from the core: the node with the least ID.
type coreBeacon struct {
	Core  overlay.ID
	Count uint64
}

// core is a node's belief about the core. Nodes that the links connect come to
// have the same one, so two that keep different ones are in different parts.
type core struct {
	beacon coreBeacon
	// rounds is the count that the node puts on beacons of its own.
	rounds uint64
	// held and silent count the rounds since the core changed, and since its last beacon.
	held, silent int
	// stopped has the last beacons of former cores, which neighbours may still repeat.
	stopped []coreBeacon
}

func (c *core) tick(self overlay.ID) {
	c.rounds++
	c.held++
	c.silent++
	switch {
	case c.beacon.Core == self:
		c.beacon.Count = c.rounds
	case c.silent > coreRounds:
		c.stopped = append(c.stopped[max(0, len(c.stopped)+1-maxStopped):], c.beacon)
		c.beacon, c.held = coreBeacon{self, c.rounds}, 0
	}
}

func (c *core) hear(p coreBeacon) {
	if slices.ContainsFunc(c.stopped, func(last coreBeacon) bool { return last.Core == p.Core && last.Count >= p.Count }) {
		return
	}
	switch {
	case p.Core < c.beacon.Core:
		c.beacon, c.held, c.silent = p, 0, 0
	case p.Core == c.beacon.Core && p.Count > c.beacon.Count:
		c.beacon, c.silent = p, 0
	}
}

// steady returns the core, or zero if it is too new to be compared.
func (c *core) steady() overlay.ID {
	if c.held < coreRounds {
		return 0
	}
	return c.beacon.Core
}

// compareCores links to the partner in a shuffle if it is in another part.
func (m *Mesh) compareCores(got exchange) {
	switch mine := m.core.steady(); {
	case mine == 0 || got.Core == 0:
	case mine == got.Core:
		m.lost = slices.DeleteFunc(m.lost, func(p overlay.Peer) bool { return p.Addr == got.Self.Peer.Addr })
	default:
		m.core.held = 0 // one link will do
		m.connect(got.Self, random, samples{})
	}
}

// seekOtherParts shuffles with nodes from outside the subsets, which hold none
// from the far side of a partition that has lasted. Contacts are tried less often
// as the node grows older, since all nodes have some of them in common.
func (m *Mesh) seekOtherParts() {
	const often, seldom, young = 2, 32, 32
	try := func(peers []overlay.Peer) {
		if len(peers) > 0 {
			m.shuffleWith(peers[m.node.Rand().IntN(len(peers))], overlay.Root)
		}
	}
	if m.rounds%often == 0 {
		try(m.lost)
	}
	if m.rounds%seldom == 0 || m.rounds < young && m.rounds%often == 0 {
		try(m.node.Contacts())
	}
}
