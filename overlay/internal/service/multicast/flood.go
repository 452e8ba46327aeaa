package multicast

import "github.com/tracecluster/tracecluster/overlay"

// flood passes a message over one link.
const flood overlay.Call[wave, struct{}] = "multicast.flood"

type wave struct {
	Post post
	// Until is the last key that a smart flood on a ring leaves to the receiver.
	Until overlay.ID
}

func (s *Service) onFlood(from overlay.Peer, w wave) struct{} {
	s.receive(w.Post, s.Responsible(w.Post.Message.Range()))
	s.forward(w, from)
	return struct{}{}
}

// forward passes a wave on, the first time that it comes.
func (s *Service) forward(w wave, from overlay.Peer) {
	if !s.seen.add(deed{post: w.Post.ID, kind: flooded}) {
		return
	}
	for next, until := range s.layout.onward(w.Post.Message, w.Until) {
		if next == from {
			continue
		}
		flood.Ask(s.node, next, wave{w.Post, until}, func(_ struct{}, err error) {
			if err != nil {
				s.node.Protocol().Forget(next)
				s.rescue(w.Post)
			}
		})
	}
}

// rescue sends a message again by the tree, which routes round a dead node and
// so reaches those that depended on it. However many nodes call for a rescue,
// the root divides the range once.
func (s *Service) rescue(p post) {
	if _, ordered := s.layout.(orderedLayout); ordered && s.pending < busyToRelay {
		p.Message.Method = Tree
		s.entrust(branch{p, p.Message.Range()}, func(error) {})
	}
}
