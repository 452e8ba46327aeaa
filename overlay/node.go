package overlay

import (
	"cmp"
	"math/rand/v2"
	"slices"
	"time"
)

// An Env is the world of a node: a network and a clock. It calls the node's
// methods, and the functions given to After, one at a time and never from
// within Send or After.
type Env interface {
	Now() time.Time
	// After calls f once d has passed.
	After(d time.Duration, f func())
	// Send delivers an envelope to [Node.Receive] at its address, or loses it.
	// What one node sends to another arrives in order.
	Send(*Envelope)
}

// Timing sets the pace of a node. A zero field takes its default.
type Timing struct {
	// Period is the time between rounds of maintenance: 500 ms.
	Period time.Duration
	// Timeout is how long a neighbour may take to answer: 1 s.
	Timeout time.Duration
	// Lookup is how long a whole look-up may take: five times Timeout.
	Lookup time.Duration
}

// WithDefaults returns t with no zero field.
func (t Timing) WithDefaults() Timing {
	t.Period = cmp.Or(t.Period, 500*time.Millisecond)
	t.Timeout = cmp.Or(t.Timeout, time.Second)
	t.Lookup = cmp.Or(t.Lookup, 5*t.Timeout)
	return t
}

// Config describes one life of a node.
type Config struct {
	Design Design
	Addr   string
	// Tiers are the node's clusters, from [Root] down. Nil means Root alone.
	Tiers []Tier
	// Contacts are nodes that may be in the overlay, the longest-standing first.
	Contacts []Peer
	Timing   Timing
	// Seed decides the node's ID and every other choice that it makes. Zero stands
	// for one that is made from Addr and the time, so that no two nodes share it.
	Seed uint64
	// ID, unless it is zero, is the one that the node had in an earlier run with the
	// same Tiers. Such a node must be started by [Node.Join].
	ID ID
}

// A Node runs a protocol, and whatever is built on it, in an [Env].
type Node struct {
	env      Env
	config   Config
	self     Peer
	random   *rand.Rand
	protocol Protocol

	handlers    map[string]func(*Envelope)
	questions   []question // those still open, by serial
	serial      uint64     // of the last question
	timerAt     time.Time  // when expire is next called; zero if it is not
	unsettledAt time.Time
	stopped     bool
	absent      bool // whether it refuses all messages, before it returns
}

// NewNode returns a node that does nothing until it is told to Join.
func NewNode(env Env, config Config) *Node {
	config.Timing = config.Timing.WithDefaults()
	if config.Seed == 0 {
		config.Seed = uint64(Hash(config.Addr)) ^ uint64(env.Now().UnixNano())
	}
	n := &Node{
		env: env, config: config, random: rand.New(rand.NewPCG(config.Seed, 0)),
		handlers: make(map[string]func(*Envelope)), unsettledAt: env.Now(),
		serial: uint64(env.Now().UnixNano()), // above those of any earlier run
	}
	n.SetTiers(config.Tiers)
	n.self = Peer{config.ID, config.Addr}
	for n.self.ID == 0 {
		n.self.ID = ID(n.random.Uint64())
		if place := config.Design.Place; place != nil {
			n.self.ID = place(n.self.ID, n.Tiers())
		}
	}
	ping.Serve(n, func(Peer, struct{}) struct{} { return struct{}{} })
	hop.Serve(n, n.onHop)
	n.protocol = config.Design.New(n)
	return n
}

// Join starts the protocol. A node that returns under its former ID first refuses
// all messages for two periods, so that its neighbours forget its former links.
func (n *Node) Join() {
	if n.absent = n.config.ID != 0; !n.absent {
		n.protocol.Join()
		return
	}
	n.After(2*n.Timing().Period, func() {
		n.absent = false
		n.protocol.Join()
	})
}

// Self returns the node's own name.
func (n *Node) Self() Peer { return n.self }

// Design returns the kind of overlay that the node is in.
func (n *Node) Design() Design { return n.config.Design }

// Protocol returns what the design's New made.
func (n *Node) Protocol() Protocol { return n.protocol }

// Timing returns the node's pace.
func (n *Node) Timing() Timing { return n.config.Timing }

// Rand returns the only source of chance that a protocol may use.
func (n *Node) Rand() *rand.Rand { return n.random }

// Now returns the time in the node's world.
func (n *Node) Now() time.Time { return n.env.Now() }

// Tiers returns the node's clusters, from [Root] down to its leaf. The caller
// must not change them.
func (n *Node) Tiers() []Tier { return n.config.Tiers }

// SetTiers tells a node of a [Flat] design that its clusters have changed.
func (n *Node) SetTiers(tiers []Tier) {
	if len(tiers) == 0 {
		tiers = []Tier{{Cluster: Root}}
	}
	n.config.Tiers = tiers
}

// In reports whether the node can look keys up in a cluster.
func (n *Node) In(cluster Cluster) bool {
	return cluster == Root || n.config.Design.Shape == Tiered &&
		slices.ContainsFunc(n.Tiers(), func(t Tier) bool { return t.Cluster == cluster })
}

// Contacts returns the latest nodes that this one was introduced to. They may
// be dead, or not yet ready, or beyond a partition, and their IDs are zero
// until [Node.Ping] finds them out. The caller must not change them.
func (n *Node) Contacts() []Peer { return n.config.Contacts }

// SetContacts replaces the contacts.
func (n *Node) SetContacts(contacts []Peer) { n.config.Contacts = contacts }

// After calls f once d has passed, unless the node has stopped by then.
func (n *Node) After(d time.Duration, f func()) {
	n.env.After(d, func() {
		if !n.stopped {
			f()
		}
	})
}

// Every calls f at intervals of d. The first call comes at a random time
// within d, so that nodes which start together do not stay synchronised.
func (n *Node) Every(d time.Duration, f func()) {
	var tick func()
	tick = func() {
		if !n.stopped {
			n.env.After(d, tick)
			f()
		}
	}
	n.env.After(time.Duration(n.random.Int64N(int64(d))), tick)
}

// Unsettle is how a protocol says that the node may have come to own keys that
// others held. The store then waits for them before it answers for them.
func (n *Node) Unsettle() { n.unsettledAt = n.Now() }

// SettledFor returns the time since the node started or was last unsettled.
func (n *Node) SettledFor() time.Duration { return n.Now().Sub(n.unsettledAt) }

// Stop ends the node without a word to others. No callback runs afterwards.
func (n *Node) Stop() { n.stopped = true }
