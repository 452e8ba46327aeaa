package store

import (
	"github.com/tracecluster/tracecluster/overlay"
	"github.com/tracecluster/tracecluster/overlay/internal/service/vicinity"
)

// These are all that a released node knows of repairs. The tags of their types are
// the names on the wire.
const (
	// replicate gives a node copies.
	replicate overlay.Call[copies, ack] = "store.keep"
	// transfer offers items to their owner, which says of each whether it is.
	transfer overlay.Call[[]orphan, []bool] = "store.adopt"
	// release tells a node that its copies are no longer needed.
	release overlay.Message[[]keyVersion] = "store.release"
	// redirect tells a node that the sender no longer looks after its copies.
	redirect overlay.Message[redirection] = "store.refer"
)

type copies struct {
	Items []Item `cbor:"Records"`
	// Leaving means that the sender will not look after them.
	Leaving bool `cbor:"Bequest"`
	// Yours means that the values are left out, since the receiver is writing them.
	Yours bool `cbor:",omitempty"`
}

// An ack has the newest version that the receiver now holds of those keys.
type ack struct {
	Kept   bool
	Full   bool `cbor:",omitempty"`
	Newest Version
}

// An orphan is an item in search of its owner, with the nodes known to hold it.
type orphan struct {
	Item    Item `cbor:"Record"`
	Holders []overlay.Peer
}

type redirection struct{ Keys []Key }

// A batch has at most so many items, and ends with the one that takes it past so
// many bytes. Larger ones need fewer round trips, but must fit in a frame
// (TestNodesThatLeaveInQuickSuccessionPassEverythingOn).
const (
	batchItems = 256
	batchBytes = 256 << 10
)

// send sends one batch of entries after another, until one fails.
func (r reconciliation) send(entries []*entry, done func()) {
	var batch []*entry
	var items []Item
	for size := 0; len(entries) > 0 && len(items) < batchItems && size < batchBytes; entries = entries[1:] {
		if item := r.item(entries[0]); item.Version != (Version{}) {
			batch, items = append(batch, entries[0]), append(items, item)
			size += len(item.Key.Name) + len(item.Key.Namespace) + len(item.Value)
		}
	}
	if len(items) == 0 {
		done()
		return
	}
	r.repair.sent += len(items)
	r.deliver(items, func(verdicts []verdict) {
		if len(verdicts) != len(batch) {
			done()
			return
		}
		for i, v := range verdicts {
			r.conclude(batch[i], items[i].Version, v)
		}
		r.send(entries, done)
	})
}

// deliver passes done a verdict on each item, or nil if they were not taken.
func (r reconciliation) deliver(items []Item, done func([]verdict)) {
	if r.role != asHolder {
		r.copyTo(r.with, copies{Items: items, Leaving: r.role == asLeaver}, func(a ack) {
			var verdicts []verdict
			for range items {
				if a.Kept {
					verdicts = append(verdicts, wanted)
				}
			}
			done(verdicts)
		})
		return
	}
	orphans := make([]orphan, len(items))
	for i, item := range items {
		orphans[i] = orphan{item, []overlay.Peer{r.node.Self()}}
	}
	transfer.AskWithin(r.node, r.transferTime(), r.with.Self, orphans, func(accepted []bool, _ error) {
		verdicts := make([]verdict, len(accepted))
		for i, owner := range accepted {
			if !owner {
				verdicts[i] = elsewhere
			} else if r.with.Released { // which releases the copy when it sees fit
				verdicts[i] = wanted
			}
		}
		done(verdicts)
	})
}

func (s *Store) copyTo(m *vicinity.Member, c copies, done func(ack)) {
	replicate.AskWithin(s.node, s.transferTime(), m.Self, c, func(a ack, err error) {
		if err != nil {
			s.vicinity.Silent(m)
		}
		done(a)
	})
}

func (s *Store) onReplicate(from overlay.Peer, c copies, answer func(ack)) {
	sender, as := s.vicinity.Need(from.Addr), asOwner
	if s.leaving || sender == nil {
		answer(ack{})
		return
	}
	if c.Leaving {
		as = asLeaver
	}
	a := ack{Kept: true}
	for _, r := range c.Items {
		if c.Yours {
			if r, a.Kept = s.pendingWrite(r.Header); !a.Kept {
				break
			}
		}
		e, _ := s.merge(r)
		if e == nil {
			a.Kept, a.Full = false, true
			continue
		}
		if s.judge(e, sender, as, e.Version == r.Version); e.owned {
			s.doubt()
		}
		if e.Version.after(a.Newest) {
			a.Newest = e.Version
		}
	}
	s.sync(func(err error) {
		a.Kept = a.Kept && err == nil
		answer(a)
	})
}

func (s *Store) onTransfer(from overlay.Peer, orphans []orphan, answer func([]bool)) {
	sender, accepted := s.vicinity.Need(from.Addr), make([]bool, len(orphans))
	var spares []keyVersion
	for i, offered := range orphans {
		if key := offered.Item.Key; sender == nil || !s.owns(key.In, key.Point()) {
			continue
		}
		e, news := s.merge(offered.Item)
		if accepted[i] = e != nil; !accepted[i] {
			s.doubt()
			continue
		}
		if news {
			s.doubt() // more may be on the way
			s.repair.due = true
		}
		if s.judge(e, sender, asHolder, false) == spare {
			spares = append(spares, keyVersion{e.Key, e.Version})
		}
	}
	s.sync(func(err error) {
		if err != nil {
			answer(nil)
			return
		}
		if answer(accepted); len(spares) > 0 {
			release.Send(s.node, from, spares)
		}
	})
}

func (s *Store) onRelease(_ overlay.Peer, versions []keyVersion) {
	for _, released := range versions {
		if e := s.find(released.Key); e != nil && !s.review(e) && !e.Version.after(released.Version) {
			s.drop(e)
		}
	}
}

func (s *Store) onRedirect(_ overlay.Peer, r redirection) {
	for _, key := range r.Keys {
		if e := s.find(key); e != nil {
			e.owner, s.repair.due = nil, true
		}
	}
}
