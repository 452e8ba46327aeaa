// Package overlay is what the overlay protocols in the packages below it are
// built on: identifiers, typed messages, timers and hop-by-hop look-ups.
//
// A [Protocol] is a state machine. It opens no socket, reads no clock and
// starts no goroutine: messages and timers come in through its [Node], and
// messages go out through it. The node's [Env] decides whether that is a real
// network or a simulated one. Nothing here is safe for concurrent use; the Env
// hands a node one event at a time.
//
// To run an overlay in a program, use package [github.com/tracecluster/tracecluster/overlay/node].
package overlay

import (
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"time"
)

// An ID is a point in the space that nodes and keys share.
type ID uint64

// Hash returns the point of a name.
func Hash(name string) ID {
	sum := sha256.Sum256([]byte(name))
	return ID(binary.BigEndian.Uint64(sum[:]))
}

// String returns sixteen hexadecimal digits.
func (id ID) String() string { return fmt.Sprintf("%016x", uint64(id)) }

// A Peer names one life of a node. Unless it has kept its data, a node draws a
// new ID whenever it starts, so what was meant for its former life never reaches it.
// With a zero ID, a Peer is whichever node is at Addr; the zero Peer is nobody.
type Peer struct {
	ID   ID
	Addr string
}

// IsZero reports whether p is nobody.
func (p Peer) IsZero() bool { return p == Peer{} }

// A Cluster identifies a cluster of hosts, at any tier.
type Cluster uint64

// Root is the cluster that holds every node.
const Root Cluster = 0

// A Tier is one of the nested clusters that a node belongs to.
type Tier struct {
	Cluster Cluster
	// Index is a small number that none of the cluster's siblings has.
	Index int
}

// A Link is a neighbour that a node routes through.
type Link struct {
	Peer Peer
	// RTT is zero unless the protocol measures it.
	RTT time.Duration
}

// A Protocol is one node's part in a distributed hash table.
type Protocol interface {
	// Join starts the protocol from [Node.Contacts]. With none, the node is
	// the first. The protocol keeps trying until it is ready.
	Join()
	// Ready reports whether the node has taken its place in the overlay.
	Ready() bool
	// NextHop returns the neighbour that a look-up goes to next, or the node
	// itself if it owns the key, or nobody if it cannot tell for now. It may
	// change the query's notes, and nothing else.
	NextHop(q *Query) Peer
	// Heirs returns the replicas: other members of a cluster, best first, to hold copies of
	// a key that this node owns. The best would own it if this node were gone.
	// There are at least two, unless the cluster has no more.
	Heirs(in Cluster, key ID) []Peer
	// Links returns the neighbours that NextHop chooses from.
	Links() []Link
	// Forget is told of a next hop that did not answer. NextHop must then
	// choose another.
	Forget(Peer)
	// Leave says goodbye to the neighbours. The node stops when it returns.
	Leave()
}

// A Design is a kind of overlay.
type Design struct {
	Name string
	// New makes a node's protocol and registers its handlers. It sends nothing.
	New func(*Node) Protocol
	// Place, if set, turns a random ID into one that encodes the node's tiers.
	Place func(random ID, tiers []Tier) ID
	Shape Shape
}

// A Shape says what clusters mean to a design.
type Shape int

const (
	// Flat overlays take clusters as a hint at most. [Node.Tiers] may change
	// while a node runs.
	Flat Shape = iota
	// Guided overlays are built on the tiers that a node starts with. If those
	// change, the node must leave and join again.
	Guided
	// Tiered overlays are Guided, and each cluster is a hash table of its own:
	// a look-up in a cluster never leaves it.
	Tiered
)
