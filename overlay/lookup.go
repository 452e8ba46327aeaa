package overlay

import (
	"errors"
	"slices"
)

// ErrNoRoute means that a look-up did not reach an owner. That is usual while
// an overlay mends itself, and a later look-up may succeed.
var ErrNoRoute = errors.New("the look-up found no owner")

const (
	// maxHops ends a look-up that goes round in circles.
	// A CAN of one dimension has honest paths of a quarter of its nodes.
	maxHops = 256
	// maxDetours is how many silent next hops one node tries for one look-up.
	// Each costs a timeout (TestALookupGoesRoundADeadHop).
	maxDetours = 8
)

// A Query is a look-up on its way.
type Query struct {
	// In is the cluster in which the key's owner is sought.
	In  Cluster
	Key ID
	// Path lists the nodes so far, from the origin to the present one. It is
	// empty when a node only asks itself whether it is the owner.
	Path Path
	// Stage and Via are notes that a protocol may pass from hop to hop. They
	// start at zero.
	Stage int
	Via   ID
}

// A Path lists the nodes that a look-up passed, from its origin on.
type Path []Peer

// Owner returns the node at which the look-up ended.
func (p Path) Owner() Peer { return p[len(p)-1] }

// Hops counts the messages that took the look-up there.
func (p Path) Hops() int { return len(p) - 1 }

// A hopMessage is a query between two nodes. Each hop is acknowledged, so that the
// sender can route round a dead neighbour; the last node answers the origin.
type hopMessage struct {
	Query  Query
	Serial uint64 // of the origin's question
}

const hop Call[hopMessage, struct{}] = "hop"

// Owns reports whether the node takes itself for the owner of a key.
func (n *Node) Owns(in Cluster, key ID) bool {
	return n.protocol.NextHop(&Query{In: in, Key: key}) == n.self
}

// Lookup routes a query hop by hop to the owner of a key in a cluster. Later,
// done gets the path or [ErrNoRoute].
func (n *Node) Lookup(in Cluster, key ID, done func(Path, error)) {
	n.route(n.newHopMessage(in, key, done), maxDetours)
}

// LookupVia is Lookup with a given first hop, for a node that is not yet in
// the overlay, or that doubts whether the other node is in the same one.
func (n *Node) LookupVia(first Peer, in Cluster, key ID, done func(Path, error)) {
	l := n.newHopMessage(in, key, done)
	hop.Ask(n, first, l, func(_ struct{}, err error) {
		if err != nil {
			n.settle(l.Serial, nil)
		}
	})
}

func (n *Node) newHopMessage(in Cluster, key ID, done func(Path, error)) hopMessage {
	serial := n.await("", n.Timing().Lookup, func(e *Envelope) {
		if path, ok := open[Path](e); ok && len(path) > 0 {
			done(path, nil)
		} else {
			done(nil, ErrNoRoute)
		}
	})
	return hopMessage{Query{In: in, Key: key, Path: Path{n.self}}, serial}
}

func (n *Node) onHop(_ Peer, l hopMessage) struct{} {
	if len(l.Query.Path) > 0 {
		l.Query.Path = append(slices.Clip(l.Query.Path), n.self)
		n.route(l, maxDetours)
	}
	return struct{}{}
}

func (n *Node) route(l hopMessage, detours int) {
	onward := l
	origin, next := l.Query.Path[0], n.protocol.NextHop(&onward.Query)
	switch {
	case next == n.self:
		n.send(&Envelope{To: origin, Kind: kindAnswer, serial: l.Serial, body: l.Query.Path})
	case next.IsZero() || detours == 0 || l.Query.Path.Hops() >= maxHops:
		n.send(&Envelope{To: origin, Kind: kindRefusal, serial: l.Serial})
	default:
		hop.Ask(n, next, onward, func(_ struct{}, err error) {
			if err != nil {
				n.protocol.Forget(next)
				n.route(l, detours-1)
			}
		})
	}
}
