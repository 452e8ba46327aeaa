package node

import (
	"bytes"
	"context"

	"github.com/tracecluster/tracecluster/overlay"
	"github.com/tracecluster/tracecluster/overlay/internal/runtime/member"
	"github.com/tracecluster/tracecluster/overlay/internal/service/vicinity"
)

// maxCallbacks is how many may wait for the one that is running.
const maxCallbacks = 4096

// A Member is a node of the overlay.
type Member struct {
	overlay.Peer
	// Host and Cluster are the server's ids of its host and of its leaf cluster. Cluster
	// is empty if it has none, and both are for a node of the release 60bac32.
	Host, Cluster string
}

func memberOf(p vicinity.Profile) Member { return Member{p.Self, p.Host, p.Leaf} }

func (n *Node) self(life *overlay.Node, leaf string) Member {
	return Member{life.Self(), n.config.Host, leaf}
}

// Members returns the other nodes that this one knows to be up. In an overlay of up
// to 32 nodes those are all; in a larger one, they are its neighbours and some more.
func (n *Node) Members() (members []Member) {
	n.session.Do(func(m *member.Member) {
		for _, other := range m.Store().Vicinity().Members() {
			if other.Up() {
				members = append(members, memberOf(other.Profile))
			}
		}
	})
	return members
}

// An Event is a change in the overlay's membership.
type Event struct {
	Kind EventKind
	// Member is the node that came or went. It is zero in an event about this node.
	Member Member
}

// An EventKind says what has happened.
type EventKind string

// The kinds of event.
const (
	// MemberUp means that a node is now among the [Node.Members].
	MemberUp EventKind = "up"
	// MemberDown means that one of those has left, failed or gone out of reach or, in a
	// large overlay, has made room for a nearer one.
	MemberDown EventKind = "down"
	// Moved means that this node has joined again under a new ID, since its clusters changed.
	Moved EventKind = "moved"
	// Refused means that the server no longer admits this node, and Readmitted that it does again.
	Refused    EventKind = "refused"
	Readmitted EventKind = "readmitted"
)

func (n *Node) onMember(p vicinity.Profile, up bool) {
	if up {
		n.emit(Event{MemberUp, memberOf(p)})
	} else {
		n.emit(Event{MemberDown, memberOf(p)})
	}
}

func (n *Node) onAdmission(admitted bool) {
	if admitted {
		n.emit(Event{Kind: Readmitted})
	} else {
		n.emit(Event{Kind: Refused})
	}
}

// moves is a [member.Service] that reports each life of a node but the first.
type moves struct {
	node  *Node
	begun bool
}

func (m *moves) Attach(*overlay.Node) {
	if m.begun {
		m.node.emit(Event{Kind: Moved})
	}
	m.begun = true
}

func (n *Node) emit(e Event) {
	if n.config.OnEvent != nil {
		n.enqueue(func() { n.config.OnEvent(e) })
	}
}

func (n *Node) deliver(handle func(Message), from overlay.Peer, to string, body []byte) {
	if handle != nil {
		m := Message{from, to, bytes.Clone(body)}
		n.enqueue(func() { handle(m) })
	}
}

// enqueue never blocks, for it is called between the events of the overlay.
func (n *Node) enqueue(callback func()) {
	select {
	case n.callbacks <- callback:
	default:
		n.dropped.Add(1)
	}
}

// Flush returns once the callbacks for all that has happened so far have returned.
func (n *Node) Flush(ctx context.Context) error {
	done := make(chan struct{})
	mark := func() { close(done) }
	for queue := n.callbacks; ; queue = nil {
		select {
		case queue <- mark:
		case <-done:
			return nil
		case <-n.ending:
			return ErrClosed
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
}

func (n *Node) runCallbacks() {
	for {
		select {
		case <-n.ending:
			return
		case callback := <-n.callbacks:
			callback()
		}
	}
}
