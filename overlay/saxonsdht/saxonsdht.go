// Package saxonsdht is a hash table on whatever links a [saxons.Mesh] provides:
// the Landmark Hierarchy of section 3 of Kai Shen, "Distributed Hashtable on
// Pre-structured Overlay Networks" (University of Rochester, TR 831).
//
// Every node is a landmark of some level, and of all below it. It advertises
// itself and its children to the nodes within its routing radius (advertise.go,
// table.go), and changes level until each node has a parent and one is at the
// top (hierarchy.go). A key goes from the top down, by another hash at each
// level (lookup.go). The routes to a dead landmark are voided by a notice (failure.go).
package saxonsdht

import (
	"time"

	"github.com/tracecluster/tracecluster/overlay"
	"github.com/tracecluster/tracecluster/overlay/saxons"
)

// Design returns the hash table on a mesh with the given settings, which must be valid.
func Design(settings saxons.Settings) overlay.Design {
	return overlay.Design{Name: "saxons", New: func(n *overlay.Node) overlay.Protocol {
		return New(n, saxons.New(n, settings))
	}}
}

// A DHT is one node's part in the hash table. It is an [overlay.Protocol].
type DHT struct {
	node *overlay.Node
	mesh *saxons.Mesh

	level int
	// levelSince is when the node started, or last changed level.
	levelSince time.Time
	plan       plan

	neighbours []*neighbour
	table      table
	notices    []notice
	serial     uint64 // of what the node tells its neighbours
	// busyUntil is when the recomputations so far would be over, at two a period.
	busyUntil    time.Time
	recomputeDue bool

	// What follows is worked out from the table at each recomputation.
	topLevel int
	top      circle
	share    []arc
	placed   bool
	// Until doubtUntil, the node may be gaining keys.
	doubtUntil time.Time
	inDoubt    bool
	replicas   []overlay.Peer // nil until they are asked for
}

// New returns a hash table on a mesh of the same node.
func New(n *overlay.Node, mesh *saxons.Mesh) *DHT {
	d := &DHT{node: n, mesh: mesh, serial: 1}
	d.table.self, d.table.failures = n.Self().ID, make(map[overlay.ID]standingFailure)
	// A node that returns under its ID must outdo what it said before.
	d.table.advertise(&advertisement{Peer: n.Self(), Version: uint64(n.Now().UnixMilli())})
	return d
}

// Join implements [overlay.Protocol]. It joins the mesh, and starts on it.
func (d *DHT) Join() {
	d.mesh.Join()
	d.Start()
}

// Start is Join for a mesh that has been joined already.
func (d *DHT) Start() {
	announce.Handle(d.node, d.onUpdate)
	repeat.Handle(d.node, d.onRepeat)
	failed.Handle(d.node, d.onFailure)
	d.levelSince = d.node.Now()
	d.mesh.OnChange(d.recomputeSoon)
	d.mesh.OnSilence(func(peer overlay.Peer) { d.reportFailure(peer.ID) })
	d.node.Every(d.node.Timing().Period, d.round)
	d.node.Every(refreshPeriods*d.node.Timing().Period, d.refresh)
	d.recompute()
}

// Ready implements [overlay.Protocol]: the node has been given a share of the keys,
// or has waited in vain for one below a parent that has none.
func (d *DHT) Ready() bool { return d.placed }

// Links implements [overlay.Protocol]: they are the mesh's.
func (d *DHT) Links() []overlay.Link { return d.mesh.Links() }

// Forget implements [overlay.Protocol].
func (d *DHT) Forget(peer overlay.Peer) {
	d.mesh.Forget(peer)
	d.recompute()
}

// Leave implements [overlay.Protocol].
func (d *DHT) Leave() {
	d.flood(overlay.Peer{}, failure{d.table.self, d.table.entry(d.table.self).Advertisement.Version})
	d.mesh.Leave()
}

// Level returns the node's level in the hierarchy, from zero up.
func (d *DHT) Level() int { return d.level }

// Routes counts the other landmarks in the node's routing table.
func (d *DHT) Routes() (n int) {
	for range d.table.all {
		n++
	}
	return n - 1
}

func (d *DHT) round() {
	changed, lapsed := d.followMesh(), d.table.expireFailures(d.node.Now())
	matured := !d.young() && !d.table.entry(d.table.self).Advertisement.Established && d.hasParent()
	if d.expire() || changed || lapsed || matured || !d.placed {
		d.recomputeSoon()
	}
	if d.inDoubt || d.node.Now().Before(d.doubtUntil) {
		d.node.Unsettle()
	}
}

// recomputeSoon lets news gather for a moment, so that one update carries it all. A
// burst of recomputations goes at eight a period; if the news never ends, they slow to two.
func (d *DHT) recomputeSoon() {
	if d.recomputeDue {
		return
	}
	const burst = 6
	period, now := d.node.Timing().Period, d.node.Now()
	backlog := max(d.busyUntil.Sub(now), 0) + period/2
	d.recomputeDue, d.busyUntil = true, now.Add(backlog)
	d.node.After(max(period/8, backlog-burst*period/2), func() {
		d.recomputeDue = false
		d.recompute()
	})
}

// recompute takes in what has happened since the last, and passes it on. The mapping
// of keys changes here and on a failure notice, and [DHT.findShare] tells the store.
func (d *DHT) recompute() {
	d.followMesh()
	d.applyUpdates()
	noticesChanged := d.gatherNotices()
	d.review()
	d.describeSelf()
	d.findShare()
	d.publish(noticesChanged)
}
