// Package member is one host's presence in an overlay: a node, the store and
// other services on it, and the new node that takes over when the host's
// clusters change. Like its parts, it does no I/O.
package member

import (
	"slices"
	"time"

	"github.com/tracecluster/tracecluster/overlay"
	"github.com/tracecluster/tracecluster/overlay/internal/service/store"
)

// A Service is something built on look-ups, as the store is.
type Service interface {
	// Attach registers the service's handlers and timers with a node that has
	// begun to join. It is called again for each node that takes over; the
	// callbacks given to the former one then never run.
	Attach(*overlay.Node)
}

// A Member is a host in an overlay. Its methods are for its Env to call.
type Member struct {
	env      overlay.Env
	config   overlay.Config // of the next node
	node     *overlay.Node
	store    *store.Store
	services []Service

	moving, handingOver bool
	onLeft              func() // set once the member is to leave
}

// Join starts a member. The store is nil for one that only routes.
func Join(env overlay.Env, config overlay.Config, keys *store.Store, services ...Service) *Member {
	m := &Member{env: env, config: config, store: keys, services: services}
	m.join()
	return m
}

func (m *Member) join() {
	m.node = overlay.NewNode(m.env, m.config)
	m.config.Seed, m.config.Tiers = m.node.Rand().Uint64(), m.node.Tiers()
	m.moving, m.handingOver = false, false
	m.node.Join()
	m.node.Every(m.node.Timing().Period, m.maintain)
	if m.store != nil {
		m.store.Attach(m.node)
		if m.config.ID != 0 {
			m.meetVicinity()
		}
	}
	m.config.ID = 0
	for _, service := range m.services {
		service.Attach(m.node)
	}
}

func (m *Member) maintain() {
	if m.store != nil {
		m.store.Maintain()
	}
}

// meetVicinity makes contacts of the nodes that the store remembers from an earlier run.
func (m *Member) meetVicinity() {
	contacts := slices.Clone(m.config.Contacts)
	for _, other := range m.store.Vicinity().Members() {
		if contact := (overlay.Peer{Addr: other.Self.Addr}); !slices.Contains(contacts, contact) {
			contacts = append(contacts, contact)
		}
	}
	m.Meet(contacts)
}

// Node returns the present node.
func (m *Member) Node() *overlay.Node { return m.node }

// Store returns the member's way into the key-value store.
func (m *Member) Store() *store.Store { return m.store }

// Ready reports whether the member has joined, can answer for its keys, and is not
// on its way out.
func (m *Member) Ready() bool {
	return !m.handingOver && m.node.Protocol().Ready() && (m.store == nil || m.store.Ready())
}

// Meet gives the member fresh contacts.
func (m *Member) Meet(contacts []overlay.Peer) {
	m.config.Contacts = contacts
	m.node.SetContacts(contacts)
}

// Move tells the member its clusters. If they have changed and the overlay is
// built on them, it hands its keys over and joins again. It waits a random
// while first, since a new clustering may move every member at once.
func (m *Member) Move(tiers []overlay.Tier) {
	m.config.Tiers = tiers
	if m.config.Design.Shape == overlay.Flat {
		m.node.SetTiers(tiers)
		return
	}
	if m.moving || slices.Equal(tiers, m.node.Tiers()) {
		return
	}
	m.moving = true
	spread := 10 * m.node.Timing().Period
	m.node.After(time.Duration(m.node.Rand().Int64N(int64(spread))), m.handOver)
}

// Leave hands the keys over, says goodbye, and calls done.
func (m *Member) Leave(done func()) {
	m.onLeft = done
	m.handOver()
}

// Suspend stops a member that means to return with its keys.
func (m *Member) Suspend() {
	m.handingOver = true
	m.store.Vicinity().Goodbye(true)
	m.node.Protocol().Leave()
	m.node.Stop()
}

func (m *Member) handOver() {
	if m.handingOver {
		return
	}
	if m.handingOver = true; m.store == nil {
		m.depart()
	} else {
		m.store.HandOver(m.depart)
	}
}

// depart ends the node, and starts the next unless the member is leaving.
func (m *Member) depart() {
	// The neighbours are fresher contacts than any, and need no server.
	var neighbours []overlay.Peer
	for _, link := range m.node.Protocol().Links() {
		neighbours = append(neighbours, overlay.Peer{Addr: link.Peer.Addr})
	}
	m.node.Protocol().Leave()
	m.node.Stop()
	if m.onLeft != nil {
		m.onLeft()
		return
	}
	if len(neighbours) > 0 {
		m.config.Contacts = neighbours
	}
	m.join()
}
