package trie

import "github.com/tracecluster/tracecluster/overlay"

// A newcomer that is the first in its cell takes keys from every node with which
// it shares the most digits. They may be a whole cluster, and the news goes from
// neighbour to neighbour. So that no key has two owners, the newcomer sends a
// announcement after the news on each side, and owns nothing until both have returned.
const (
	announce  overlay.Message[announcement] = "trie.announce"
	announced overlay.Message[announcement] = "trie.announced"
)

type announcement struct {
	Cluster  overlay.Cluster
	Side     side
	Newcomer overlay.Peer
	// The announcement visits the nodes that share so many Digits with the newcomer.
	Digits int
}

// An arrival is a node's own announcement.
type arrival struct {
	digits int
	done   [len(sides)]bool
}

func (a arrival) over() bool { return a.done[below] && a.done[above] }

// arrive follows once the node has both its views.
func (t *Table) arrive() {
	for _, v := range t.views {
		if len(v.Next) > 0 {
			t.arrival.digits = max(t.arrival.digits, t.Shared(t.Self().ID, v.Next[0].ID))
		}
	}
	if t.all.Leaves > 0 {
		// With leaf sets, keys come from the two neighbours alone.
		t.arrival.digits = 64
	}
	t.sendAnnouncement(below)
	t.sendAnnouncement(above)
}

// sendAnnouncement does nothing once one has returned. Until then any may be lost.
func (t *Table) sendAnnouncement(s side) {
	h := announcement{t.cluster, s, t.Self(), t.arrival.digits}
	switch peer := t.neighbour(s); {
	case !t.ready() || t.arrival.done[s] || peer.IsZero():
	case peer == t.Self():
		t.all.onAnnounced(peer, h)
	default:
		announce.Send(t.all.node, peer, h)
	}
}

// onAnnounce counts on messages coming in order: if the node's view is derived
// from the sender's, it has the sender's news.
func (p *protocol) onAnnounce(from overlay.Peer, h announcement) {
	t := p.in(h.Cluster)
	if t == nil || h.Side > above || !t.ready() {
		return
	}
	if behind := t.views[h.Side.opposite()].Next; len(behind) == 0 || behind[0] != from {
		return
	}
	if !t.arrival.done[h.Side] {
		// The newcomer may take keys that this node has yet to be given.
		h.Digits = min(h.Digits, t.arrival.digits)
	}
	self, next := t.Self().ID, t.neighbour(h.Side)
	switch {
	case next.IsZero():
	case h.Side.beyond(self, h.Newcomer.ID) && h.Side.beyond(next.ID, self) && t.Shared(next.ID, h.Newcomer.ID) >= h.Digits:
		announce.Send(p.node, next, h)
	default:
		announced.Send(p.node, h.Newcomer, h)
	}
}

func (p *protocol) onAnnounced(_ overlay.Peer, h announcement) {
	if t := p.in(h.Cluster); t != nil && h.Side <= above && !t.arrival.done[h.Side] {
		t.arrival.done[h.Side] = true
		p.node.Unsettle()
	}
}
