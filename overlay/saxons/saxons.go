// Package saxons keeps a mesh of short links between nodes, for other services
// to run on. It follows section 2 of Kai Shen, "Distributed Hashtable on
// Pre-structured Overlay Networks" (University of Rochester, TR 831).
//
// Each of the six parts has a file: bootstrap.go, membership.go, measure.go,
// near.go, quality.go and partition.go. They share the links of link.go.
package saxons

import (
	"time"

	"github.com/tracecluster/tracecluster/overlay"
	"github.com/tracecluster/tracecluster/overlay/internal/routing/peers"
)

// A node tunes its links every period at first, and seldom after that. Shorter
// times would follow the network more closely, for more messages and moved keys.
const (
	tunedShufflePeriods = 8  // periods between shuffles, once tuned
	tunedSearchPeriods  = 60 // periods between searches for shorter links, once tuned
)

// A Mesh is one node's part in Saxons.
type Mesh struct {
	node      *overlay.Node
	settings  Settings
	started   time.Time
	onChange  func()
	onSilence func(overlay.Peer)

	ready  bool
	rounds int
	// tuneUntil is the last round in which the node tunes at full pace.
	tuneUntil int

	links   []*link
	invited []invitee
	// everyone samples the overlay, and fellows the node's own leaf cluster.
	everyone, fellows subset
	clusters          []overlay.Cluster
	vector            vector
	nextLocate        int // the round from which missing landmarks are tried again
	probed            map[overlay.ID]bool
	core              core
	lost              peers.Lost
}

// New returns a mesh that sends nothing until it is told to Join. The settings
// must be valid.
func New(n *overlay.Node, settings Settings) *Mesh {
	m := &Mesh{
		node: n, settings: settings, started: n.Now(), onChange: func() {}, onSilence: func(overlay.Peer) {},
		vector: make(vector, len(settings.Landmarks)),
		// A node that returns under its ID must count on from its former beacons.
		core: core{beacon: coreBeacon{Core: n.Self().ID}, rounds: uint64(n.Now().UnixMilli())},
	}
	shuffle.Serve(n, m.onShuffle)
	invite.Serve(n, m.onInvite)
	keepAlive.Handle(n, m.onHeartbeat)
	unlink.Handle(n, func(from overlay.Peer, _ struct{}) { m.remove(from) })
	return m
}

// OnChange has the mesh call f whenever it gains or loses a link.
func (m *Mesh) OnChange(f func()) { m.onChange = f }

// OnSilence has the mesh call f when it drops a neighbour that does not answer.
func (m *Mesh) OnSilence(f func(overlay.Peer)) { m.onSilence = f }

// Links returns the node's neighbours, oldest first. Links work both ways.
func (m *Mesh) Links() []overlay.Link {
	links := make([]overlay.Link, len(m.links))
	for i, l := range m.links {
		links[i] = overlay.Link{Peer: l.Peer, RTT: l.samples.rtt}
	}
	return links
}

// Forget drops the link to a neighbour that did not answer.
func (m *Mesh) Forget(peer overlay.Peer) {
	if m.link(peer) != nil {
		m.lost.Add(peer)
		m.disconnect(peer)
		m.onSilence(peer)
	}
}

// Leave tells the neighbours to find other links.
func (m *Mesh) Leave() {
	for _, l := range m.links {
		unlink.Send(m.node, l.Peer, struct{}{})
	}
}

func (m *Mesh) round() {
	m.rounds++
	m.followClusters()
	m.core.tick(m.node.Self().ID)
	m.sendHeartbeats()
	m.bootstrap()
	m.seekOtherParts()
	m.fill()

	tuning := m.rounds <= m.tuneUntil
	if tuning || m.rounds%tunedShufflePeriods == 0 {
		m.refreshSubsets()
	}
	switch {
	case tuning:
		m.improve()
	case m.rounds%tunedSearchPeriods == 0:
		if m.fillRandom(); !m.settings.Freeze {
			m.improve()
		}
	default:
		m.probed = nil
	}
}
