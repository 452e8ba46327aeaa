package multicast

import (
	"math/bits"

	"github.com/tracecluster/tracecluster/overlay"
	"github.com/tracecluster/tracecluster/overlay/internal/routing/zone"
)

// delegate makes a node answerable for a part of the range. It accepts if it owns
// the part's first key. Every multicast starts so, with the whole range.
const delegate overlay.Call[branch, bool] = "multicast.entrust"

type branch struct {
	Transmission transmission `cbor:"Post"` // as released nodes name it
	Part         zone.Zone
}

// With so many branches waiting for their owners, a node starts no multicast, and
// has others offer their branches again later. It never drops one for lack of room.
const busyToSend, busyToRelay = 1024, 4096

// delegate tries for ten timeouts to hand a branch to its owner.
func (s *Service) delegate(b branch, done func(error)) {
	s.pending++
	timing, in := s.node.Timing(), b.Transmission.Message.In
	giveUp := s.node.Now().Add(10 * timing.Timeout)
	var try func()
	answered := func(taken bool, _ error) {
		switch {
		case taken:
			s.pending--
			done(nil)
		case s.node.Now().After(giveUp):
			s.pending--
			done(ErrUnavailable)
		default:
			s.node.After(timing.Timeout/4, try)
		}
	}
	try = func() {
		s.node.Lookup(in, b.Part.First, func(path overlay.Path, err error) {
			if err != nil {
				answered(false, err)
			} else if l, ok := s.layout.(orderedLayout); ok && l.reachedAnyway(path.Owner(), b) {
				answered(true, nil)
			} else {
				delegate.Ask(s.node, path.Owner(), b, answered)
			}
		})
	}
	try()
}

func (s *Service) onDelegate(_ overlay.Peer, b branch) bool {
	m := b.Transmission.Message
	if s.pending >= busyToRelay || !s.node.Owns(m.In, b.Part.First) {
		return false
	}
	s.receive(b.Transmission, true)
	if m.Method != Tree {
		s.forward(floodMessage{b.Transmission, m.Range().Last()}, overlay.Peer{})
	} else if l, ok := s.layout.(orderedLayout); ok && s.seen.add(action{b.Transmission.ID, divided, b.Part}) {
		s.divide(l, b)
	}
	return true
}

// divide splits a part until its pieces are wholly the node's own, or start at
// another node.
func (s *Service) divide(l orderedLayout, b branch) {
	m := b.Transmission.Message
	if b.Part.Bits >= zone.MaxBits || l.covers(m.In, b.Part) {
		return
	}
	splitBits := bits.Len(uint(min(max(m.Degree, 2), 8))) - 1
	for _, part := range b.Part.Split(uint8(splitBits)) {
		switch child := (branch{b.Transmission, part}); {
		case s.node.Owns(m.In, part.First):
			s.divide(l, child)
		case !l.reachedAnyway(overlay.Peer{}, child):
			s.delegate(child, func(error) {})
		}
	}
}
