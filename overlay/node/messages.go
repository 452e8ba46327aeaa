package node

import (
	"bytes"
	"cmp"
	"context"
	"time"

	"github.com/tracecluster/tracecluster/overlay"
	"github.com/tracecluster/tracecluster/overlay/internal/runtime/member"
	"github.com/tracecluster/tracecluster/overlay/internal/service/location"
	"github.com/tracecluster/tracecluster/overlay/internal/service/multicast"
	"github.com/tracecluster/tracecluster/overlay/internal/service/vicinity"
)

// A Message is a multicast, or a message to an object, as it arrives.
type Message struct {
	From overlay.Peer
	// To is the name of the namespace or of the object.
	To   string
	Body []byte
}

// A Multicast is a message for every node that owns a part of a namespace. With no
// bits in the namespace, that is every node.
type Multicast struct {
	Namespace Namespace
	Body      []byte
	Tier      Tier
	// Method is "smart", "tree" or "naive", and by default the first that the overlay
	// has. Degree is that of a tree: 2, which is the default, 4 or 8.
	Method string
	Degree int
}

func checkBody(body []byte) error {
	if len(body) > MaxMessage {
		return invalid("a message has at most %d bytes, not %d", MaxMessage, len(body))
	}
	return nil
}

// Multicast returns once the first of the nodes has the message. Each gets it at most
// once, by [Config.OnMulticast].
func (n *Node) Multicast(ctx context.Context, m Multicast) error {
	return run(ctx, n, func(self *member.Member, done func(error)) {
		in, err := m.Tier.cluster(self.Node())
		if err := cmp.Or(m.Namespace.check(), checkBody(m.Body), err); err != nil {
			done(err)
			return
		}
		n.multicast.Send(multicast.Message{
			In: in, Namespace: m.Namespace.Name, Bits: uint8(m.Namespace.Bits),
			Method: multicast.Method(m.Method), Degree: m.Degree, Body: bytes.Clone(m.Body),
		}, done)
	})
}

// MaxCopies is the most copies of an object that one search finds.
const MaxCopies = location.MaxCopies

// A Copy is a node that has published an object. Of a node of the release 60bac32,
// only the ID and the address are known.
type Copy struct {
	Member
	// RTT is that of one ping from this node, or zero if it was lost.
	RTT time.Duration
}

// Publish announces that this host has a copy of an object, until Unpublish or the end
// of the node. After [ErrUnavailable] it is published all the same, and will be found later.
func (n *Node) Publish(ctx context.Context, object string) error {
	if err := checkName("object", object); err != nil {
		return err
	}
	return run(ctx, n, func(_ *member.Member, done func(error)) { n.location.Publish(object, done) })
}

// Unpublish withdraws this host's copy of an object, if it has one.
func (n *Node) Unpublish(object string) {
	n.session.Do(func(*member.Member) { n.location.Unpublish(object) })
}

// Locate returns up to so many live copies of an object, the nearest first, or [ErrNotFound].
func (n *Node) Locate(ctx context.Context, object string, copies int) ([]Copy, error) {
	return n.search(ctx, object, copies, func(done func([]overlay.Peer, error)) { n.location.Locate(object, copies, done) })
}

// Send gives a message to the copies that Locate finds, by their [Config.OnMessage],
// and returns those that confirmed it.
func (n *Node) Send(ctx context.Context, object string, body []byte, copies int) ([]Copy, error) {
	if err := checkBody(body); err != nil {
		return nil, err
	}
	body = bytes.Clone(body)
	return n.search(ctx, object, copies, func(done func([]overlay.Peer, error)) { n.location.Send(object, body, copies, done) })
}

func (n *Node) search(ctx context.Context, object string, copies int, start func(done func([]overlay.Peer, error))) ([]Copy, error) {
	if copies < 1 || copies > MaxCopies {
		return nil, invalid("a search is for from 1 to %d copies, not %d", MaxCopies, copies)
	}
	if err := checkName("object", object); err != nil {
		return nil, err
	}
	return await(ctx, n, func(m *member.Member, done func([]Copy, error)) {
		start(func(peers []overlay.Peer, err error) {
			if len(peers) == 0 {
				done(nil, err)
			}
			found, open := make([]Copy, len(peers)), len(peers)
			for i, peer := range peers {
				m.Store().Vicinity().Describe(peer, func(p vicinity.Profile, rtt time.Duration) {
					found[i] = Copy{memberOf(p), rtt}
					if open--; open == 0 {
						done(found, nil)
					}
				})
			}
		})
	})
}
