package saxons

import (
	"slices"
	"time"

	"github.com/tracecluster/tracecluster/overlay"
)

// A role says who made a link, and why.
type role int

const (
	passive role = iota // the other end made it
	near
	random
)

// A link is this node's end of one.
type link struct {
	member
	role    role
	samples samples
	// heard is when the neighbour last showed that it is alive. Lag is what must
	// be added to this node's clock to get the time on its last heartbeat.
	heard, lag time.Duration
	echoes     bool // whether there has been a heartbeat
	checking   bool // whether a ping is out
}

// An invitee has been asked for a link, and has not answered yet.
type invitee struct {
	peer overlay.Peer
	role role
}

const (
	// invite asks for a link. The answer is whether it has been made.
	invite overlay.Call[member, bool] = "saxons.invite"
	// keepAlive goes over each link, each way, each period.
	keepAlive overlay.Message[heartbeat] = "saxons.beat"
	unlink    overlay.Message[struct{}]  = "saxons.unlink"
)

// A heartbeat shows that its sender lives, and measures the link at no extra cost.
type heartbeat struct {
	// Sent is by the sender's clock. Echo is the Sent of the receiver's last
	// heartbeat plus the time since it came, so it is one RTT behind on arrival.
	Sent, Echo time.Duration
	Beacon     coreBeacon `cbor:"Pulse"` // as released nodes name it
}

func (m *Mesh) clock() time.Duration { return m.node.Now().Sub(m.started) }

func (m *Mesh) link(peer overlay.Peer) *link {
	for _, l := range m.links {
		if l.Peer == peer {
			return l
		}
	}
	return nil
}

// knows reports whether the node has a link to a peer, or has asked for one.
func (m *Mesh) knows(peer overlay.Peer) bool {
	return m.link(peer) != nil || slices.ContainsFunc(m.invited, func(i invitee) bool { return i.peer == peer })
}

func (m *Mesh) oldest(r role) *link {
	return m.links[slices.IndexFunc(m.links, func(l *link) bool { return l.role == r })]
}

func (m *Mesh) count(r role) (n int) {
	for _, l := range m.links {
		if l.role == r {
			n++
		}
	}
	return n
}

// planned counts the links of a role, with those that have been asked for.
func (m *Mesh) planned(r role) int {
	n := m.count(r)
	for _, i := range m.invited {
		if i.role == r {
			n++
		}
	}
	return n
}

// connect makes an active link, unless the other node is dead or full.
func (m *Mesh) connect(other member, r role, s samples) {
	if m.knows(other.Peer) {
		return
	}
	asked, sent := invitee{other.Peer, r}, m.clock()
	m.invited = append(m.invited, asked)
	invite.Ask(m.node, other.Peer, m.self(), func(made bool, _ error) {
		m.invited = slices.DeleteFunc(m.invited, func(i invitee) bool { return i == asked })
		if !made {
			m.everyone.remove(other.Peer)
			m.fellows.remove(other.Peer)
			return
		}
		l := m.link(other.Peer)
		if l == nil {
			s.add(m.clock() - sent)
			l = m.add(other, s)
		} else if m.node.Self().ID > other.Peer.ID {
			return // each asked the other, and the link counts as the other's
		}
		l.role = r
		m.trim()
	})
}

// onInvite keeps room for the node's own active links.
func (m *Mesh) onInvite(from overlay.Peer, other member) bool {
	other.Peer = from
	if l := m.link(from); l != nil {
		return true
	}
	if !m.isOther(other) || m.count(passive) >= m.settings.MaxDegree-m.settings.Active {
		return false
	}
	m.add(other, samples{})
	return true
}

func (m *Mesh) add(other member, s samples) *link {
	l := &link{member: other, samples: s, heard: m.clock()}
	m.links, m.ready = append(m.links, l), true
	m.onChange()
	return l
}

// disconnect ends a link at both ends.
func (m *Mesh) disconnect(peer overlay.Peer) {
	unlink.Send(m.node, peer, struct{}{})
	m.remove(peer)
}

// remove ends a link at this end. The peer may be on its way out, so the node
// does not turn to it for the next one.
func (m *Mesh) remove(peer overlay.Peer) {
	if l := m.link(peer); l != nil {
		m.links = slices.DeleteFunc(m.links, func(other *link) bool { return other == l })
		m.everyone.remove(peer)
		m.fellows.remove(peer)
		m.onChange()
	}
}

// sendHeartbeats sends the heartbeats. A neighbour that has missed two gets a ping, and
// is dropped if it misses that too.
func (m *Mesh) sendHeartbeats() {
	now := m.clock()
	for _, l := range m.links {
		b := heartbeat{Sent: now, Beacon: m.core.beacon}
		if l.echoes {
			b.Echo = now + l.lag
		}
		keepAlive.Send(m.node, l.Peer, b)
		if now-l.heard > 2*m.node.Timing().Period && !l.checking {
			m.checkAlive(l)
		}
	}
}

func (m *Mesh) checkAlive(l *link) {
	l.checking = true
	asked := m.clock()
	m.node.Ping(l.Peer, func(_ overlay.Link, err error) {
		l.checking = false
		if err == nil {
			l.heard = m.clock()
		} else if l.heard < asked && m.link(l.Peer) == l {
			m.Forget(l.Peer)
		}
	})
}

func (m *Mesh) onHeartbeat(from overlay.Peer, b heartbeat) {
	l := m.link(from)
	if l == nil {
		if !m.knows(from) {
			unlink.Send(m.node, from, struct{}{})
		}
		return
	}
	l.heard = m.clock()
	l.lag, l.echoes = b.Sent-l.heard, true
	if b.Echo > 0 && b.Echo < l.heard {
		l.samples.add(l.heard - b.Echo)
	}
	m.core.hear(b.Beacon)
}
