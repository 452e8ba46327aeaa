package saxonsdht

import (
	"slices"
	"time"

	"github.com/tracecluster/tracecluster/overlay"
)

// The paper floods each advertisement anew every round. Here a node sends its
// neighbours what has changed, and each round only the serial number
// that they should have. That refreshes all of it; without it, all of it expires.
const (
	announce overlay.Message[update] = "saxons.announce"
	// repeat asks for a whole update, after one was missed.
	repeat overlay.Message[struct{}] = "saxons.repeat"
)

// refreshPeriods is the length of such a round.
// Fewer expire dead routes sooner, for more messages (TestRoutesExpireUnlessRefreshed).
const refreshPeriods = 4

// An update leads from one version of a node's routes to another. With a Base of
// zero it is whole, and with equal serials it is a mere refresh.
type update struct {
	Base      uint64
	Serial    uint64       `cbor:"Edition"` // as released nodes name it
	Routes    []route      `cbor:",omitempty"`
	Withdrawn []overlay.ID `cbor:",omitempty"`
	Notices   []notice     `cbor:",omitempty"`
}

// A neighbour is the far end of a link.
type neighbour struct {
	overlay.Link
	// serial is that of its last update, or zero, and refreshed is when it came.
	serial    uint64
	refreshed time.Time
	inbox     []update // those that wait for the next recomputation
	notices   []notice
	// told is whether it has been sent a whole update.
	told bool
}

func (d *DHT) neighbour(peer overlay.Peer) *neighbour {
	for _, n := range d.neighbours {
		if n.Peer == peer {
			return n
		}
	}
	return nil
}

// followMesh brings the neighbours into line with the links, and reports whether
// that calls for a recomputation.
func (d *DHT) followMesh() (changed bool) {
	links, remeasured := d.mesh.Links(), false
	for _, l := range links {
		n := d.neighbour(l.Peer)
		switch {
		case n == nil:
			d.neighbours, changed = append(d.neighbours, &neighbour{Link: l}), true
		case (l.RTT - n.RTT).Abs() > max(n.RTT/4, time.Millisecond): // less is jitter, and not worth an update
			n.RTT, remeasured = l.RTT, true
		}
	}
	if remeasured {
		d.table.chooseAll()
	}
	return changed || remeasured
}

// expire has the next recomputation forget the routes that have gone unrefreshed, and
// reports whether there are any.
func (d *DHT) expire() (expired bool) {
	const missed = 3
	life := missed*refreshPeriods*d.node.Timing().Period + d.node.Timing().Timeout
	for _, n := range d.neighbours {
		if n.serial != 0 && d.node.Now().Sub(n.refreshed) > life {
			n.serial, n.inbox, expired = 0, []update{{}}, true
		}
	}
	return expired
}

func (d *DHT) refresh() {
	for _, n := range d.neighbours {
		if n.told {
			announce.Send(d.node, n.Peer, update{Base: d.serial, Serial: d.serial})
		}
	}
}

func (d *DHT) onUpdate(from overlay.Peer, u update) {
	if d.neighbour(from) == nil {
		d.followMesh() // the link may be newer than the last recomputation
	}
	n := d.neighbour(from)
	switch {
	case n == nil:
	case u.Base != 0 && u.Base != n.serial:
		repeat.Send(d.node, from, struct{}{})
	default:
		n.serial, n.refreshed = u.Serial, d.node.Now()
		if u.Base != u.Serial {
			n.inbox = append(n.inbox, u)
			d.recomputeSoon()
		}
	}
}

func (d *DHT) onRepeat(from overlay.Peer, _ struct{}) {
	if n := d.neighbour(from); n != nil {
		n.told = false
		d.recomputeSoon()
	}
}

// applyUpdates brings the table up to date with the links and their inboxes.
func (d *DHT) applyUpdates() {
	links := d.mesh.Links()
	d.neighbours = slices.DeleteFunc(d.neighbours, func(n *neighbour) bool {
		gone := !slices.ContainsFunc(links, func(l overlay.Link) bool { return l.Peer == n.Peer })
		if gone {
			d.table.withdrawAll(n)
		}
		return gone
	})
	for _, n := range d.neighbours {
		for _, u := range n.inbox {
			d.apply(n, u)
		}
		n.inbox = nil
	}
}

func (d *DHT) apply(from *neighbour, u update) {
	if u.Base == 0 {
		d.table.withdrawAll(from)
	}
	for _, id := range u.Withdrawn {
		d.table.withdraw(from, id)
	}
	for _, r := range u.Routes {
		d.table.hear(offer{r, from})
	}
	from.notices = u.Notices
}

func (d *DHT) publish(noticesChanged bool) {
	news := update{Base: d.serial, Notices: d.notices}
	news.Routes, news.Withdrawn = d.table.takeChanges()
	if noticesChanged || len(news.Routes)+len(news.Withdrawn) > 0 {
		d.serial++
	}
	news.Serial = d.serial
	for _, n := range d.neighbours {
		if !n.told {
			n.told = true
			announce.Send(d.node, n.Peer, update{Serial: d.serial, Routes: d.table.relayed(), Notices: d.notices})
		} else if news.Base != news.Serial {
			announce.Send(d.node, n.Peer, news)
		}
	}
}
