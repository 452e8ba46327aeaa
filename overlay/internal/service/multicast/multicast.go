// Package multicast sends a message to every node that is responsible for some
// key with a given prefix, by the methods of Huebsch's "Content-Based Multicast"
// (2003). Nodes do not subscribe, and nothing is kept between messages.
//
// A flood follows the links of the routing layer (flood.go). The tree is built
// from look-ups above it (tree.go). What either needs to know of an overlay is
// its layout (layout.go).
package multicast

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/tracecluster/tracecluster/overlay"
	"github.com/tracecluster/tracecluster/overlay/internal/routing/zone"
)

// MaxBits is the length of the longest prefix.
const MaxBits = 32

// A Method is a way to spread a message.
type Method string

const (
	// Naive forwards to every link within the range.
	Naive Method = "naive"
	// Smart forwards only where no other node will.
	Smart Method = "smart"
	// Tree divides the range again and again, and looks up the owner of each part.
	Tree Method = "tree"
)

// The ways in which Send fails.
var (
	ErrInvalid = errors.New("the multicast cannot be sent")
	ErrBusy    = errors.New("the node has too many multicasts under way; try again")
	// After ErrUnavailable, the message may or may not arrive.
	ErrUnavailable = errors.New("no responsible node took the message; try again")
)

// A Message is for the nodes of a cluster that own keys which start with the
// first Bits of the namespace's hash.
type Message struct {
	In        overlay.Cluster
	Namespace string
	Bits      uint8
	// Method is by default the first of Smart, Tree and Naive that is to be had.
	Method Method
	// Degree is the tree's: 2, which is the default, 4 or 8.
	Degree int
	Body   []byte
}

// Range returns the keys whose owners get the message.
func (m Message) Range() zone.Zone { return zone.Around(overlay.Hash(m.Namespace), m.Bits) }

// A transmission is a message on its way.
type transmission struct {
	Message Message
	Origin  overlay.Peer
	// ID is drawn at random.
	ID uint64
}

// A Service is one node's part in multicasts. It is a [member.Service].
type Service struct {
	// Duplicates counts the copies that came after the first of their message.
	Duplicates int

	node    *overlay.Node
	layout  layout
	deliver func(origin overlay.Peer, m Message)
	seen    recent
	pending int // branches that no node has taken yet
}

// New returns a service that passes deliver each message for its node, once.
func New(deliver func(origin overlay.Peer, m Message)) *Service { return &Service{deliver: deliver} }

// Attach implements [member.Service].
func (s *Service) Attach(n *overlay.Node) {
	s.node, s.layout, s.pending = n, layoutOf(n), 0
	delegate.Serve(n, s.onDelegate)
	flood.Serve(n, s.onFlood)
}

// Send calls done with nil once the owner of the range's first key has the message.
func (s *Service) Send(m Message, done func(error)) {
	m, err := s.complete(m)
	if err != nil {
		done(fmt.Errorf("%w: %w", ErrInvalid, err))
		return
	}
	if s.pending >= busyToSend {
		done(ErrBusy)
		return
	}
	s.delegate(branch{transmission{m, s.node.Self(), s.node.Rand().Uint64()}, m.Range()}, done)
}

// complete fills in the defaults, and checks that the overlay has the method.
func (s *Service) complete(m Message) (Message, error) {
	_, ordered := s.layout.(orderedLayout)
	switch {
	case !ordered:
		m.Method = cmp.Or(m.Method, Naive)
	case m.In != overlay.Root || m.Degree != 0:
		m.Method = cmp.Or(m.Method, Tree)
	default:
		m.Method = cmp.Or(m.Method, Smart)
	}
	switch name := s.node.Design().Name; {
	case m.Bits > MaxBits:
		return m, fmt.Errorf("a prefix has at most %d bits, not %d", MaxBits, m.Bits)
	case m.Method != Naive && m.Method != Smart && m.Method != Tree:
		return m, fmt.Errorf("there is no method %.40q; choose naive, smart or tree", m.Method)
	case m.Method != Naive && !ordered:
		return m, fmt.Errorf("%s has only the naive method", name)
	case m.Method != Tree && (m.In != overlay.Root || m.Degree != 0):
		return m, errors.New("only the tree method takes a tier or a degree")
	case m.Degree != 0 && m.Degree != 2 && m.Degree != 4 && m.Degree != 8:
		return m, fmt.Errorf("a tree has the degree 2, 4 or 8, not %d", m.Degree)
	case !s.node.In(m.In):
		return m, errors.New("the node is not in that cluster")
	}
	return m, nil
}

// receive delivers a transmission if this node is responsible and has not yet done so.
func (s *Service) receive(p transmission, responsible bool) {
	if !s.seen.add(action{transmission: p.ID, kind: received}) {
		s.Duplicates++
	}
	if responsible && s.seen.add(action{transmission: p.ID, kind: delivered}) {
		s.deliver(p.Origin, p.Message)
	}
}

// Responsible reports whether the node owns any key of a range, in the root cluster.
func (s *Service) Responsible(keys zone.Zone) bool { return s.layout.responsible(keys) }
