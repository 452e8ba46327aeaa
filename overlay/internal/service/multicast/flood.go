package multicast

import "github.com/tracecluster/tracecluster/overlay"

// flood passes a message over one link.
const flood overlay.Call[floodMessage, struct{}] = "multicast.flood"

type floodMessage struct {
	Transmission transmission `cbor:"Post"` // as released nodes name it
	// Until is the last key that a smart flood on a ring leaves to the receiver.
	Until overlay.ID
}

func (s *Service) onFlood(from overlay.Peer, w floodMessage) struct{} {
	s.receive(w.Transmission, s.Responsible(w.Transmission.Message.Range()))
	s.forward(w, from)
	return struct{}{}
}

// forward passes a flood message on, the first time that it comes.
func (s *Service) forward(w floodMessage, from overlay.Peer) {
	if !s.seen.add(action{transmission: w.Transmission.ID, kind: flooded}) {
		return
	}
	for next, until := range s.layout.onward(w.Transmission.Message, w.Until) {
		if next == from {
			continue
		}
		flood.Ask(s.node, next, floodMessage{w.Transmission, until}, func(_ struct{}, err error) {
			if err != nil {
				s.node.Protocol().Forget(next)
				s.resendByTree(w.Transmission)
			}
		})
	}
}

// resendByTree sends a message again by the tree, which routes round a dead node and
// so reaches those that depended on it. However many nodes call for a resend,
// the root divides the range once.
func (s *Service) resendByTree(p transmission) {
	if _, ordered := s.layout.(orderedLayout); ordered && s.pending < busyToRelay {
		p.Message.Method = Tree
		s.delegate(branch{p, p.Message.Range()}, func(error) {})
	}
}
