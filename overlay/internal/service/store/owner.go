package store

import (
	"slices"

	"github.com/tracecluster/tracecluster/overlay"
	"github.com/tracecluster/tracecluster/overlay/internal/service/vicinity"
)

// peek asks a node for its item of a key, if that is newer than the one named.
const peek overlay.Call[keyVersion, Item] = "store.peek"

// onRead answers with the newest item that the owner or any witness has.
func (s *Store) onRead(_ overlay.Peer, key Key, answer func(outcome)) {
	s.vicinity.WhenSurveyed(func() {
		point := key.Point()
		if !s.owns(key.In, point) {
			answer(outcome{})
			return
		}
		mine, wide := s.item(s.find(key)), s.inDoubt()
		s.consult(s.witnesses(key, point), keyVersion{key, mine.Version}, func(newest Item) {
			if e := s.find(key); e != nil && newest.Version.after(e.Version) {
				s.merge(newest)
				s.repair.due = true
			}
			if !newest.Version.after(mine.Version) {
				newest = mine
			}
			if !newest.lives(s.node.Now()) {
				newest.Exists, newest.Value = false, nil
			}
			// If doubt has arisen meanwhile, too few were asked.
			if (wide || !s.inDoubt()) && s.vicinity.Surveyed() && s.canAnswer(key.In, newest.Version != Version{}) {
				answer(outcome{Done: true, Newest: newest})
			} else {
				answer(outcome{})
			}
		})
	})
}

// canAnswer reports whether enough nodes of a cluster are in reach for a read to be
// trusted. An acknowledged write is on two, so one may be missing. If more are, it
// waits a while and then makes do, but it does not deny a key that they may hold.
func (s *Store) canAnswer(in overlay.Cluster, found bool) bool {
	missing := s.vicinity.Missing(in)
	return missing.Awaited < quorum && (found || missing.Unreplaced < Copies) && (s.vicinity.Whole() || s.settled())
}

// witnesses returns the nodes that may know of a write that the owner does not.
// At rest those are the replicas, and the node that would have taken the key over.
func (s *Store) witnesses(key Key, point overlay.ID) (witnesses []*vicinity.Member) {
	replicas, wide := s.replicas(key, point), s.inDoubt()
	var heir overlay.Peer
	if heirs := s.node.Protocol().Heirs(key.In, point); len(heirs) > 0 {
		heir = heirs[0]
	}
	for _, m := range s.vicinity.Members() {
		wanted := wide && m.In(key.In) || m.Self == heir || slices.Contains(replicas[:], m)
		if wanted && m.Up() && (!m.Released || key.Namespace == "") {
			witnesses = append(witnesses, m)
		}
	}
	return witnesses
}

// consult passes done the newest item that some nodes have, if any is newer than known.
func (s *Store) consult(witnesses []*vicinity.Member, known keyVersion, done func(newest Item)) {
	var newest Item
	heard := countdown(len(witnesses), func() { done(newest) })
	for _, m := range witnesses {
		peek.AskWithin(s.node, s.transferTime(), m.Self, known, func(r Item, err error) {
			if err != nil {
				s.vicinity.Silent(m)
			}
			if r.Version.after(newest.Version) {
				newest = r
			}
			heard()
		})
	}
}

func (s *Store) onPeek(_ overlay.Peer, known keyVersion) Item {
	s.noteRival(known.Key)
	if e := s.find(known.Key); e != nil && e.Version.after(known.Version) {
		return s.item(e)
	}
	return Item{}
}

// noteRival is told of a key that another node acts as the owner of.
func (s *Store) noteRival(key Key) {
	if s.owns(key.In, key.Point()) {
		s.doubt()
	}
}

// onWrite waits for every replica, and succeeds if one has the item. Only then does
// the owner keep it, so a write that is refused for want of room leaves no trace.
func (s *Store) onWrite(origin overlay.Peer, r Item, answer func(outcome)) {
	s.vicinity.WhenSurveyed(func() {
		point := r.Key.Point()
		set, e := s.replicas(r.Key, point), s.find(r.Key)
		replicas := set.members()
		switch {
		case !s.owns(r.Key.In, point) || len(replicas) == 0 && !s.alone(r.Key.In):
			answer(outcome{})
			return
		case !s.hasRoom(r, e):
			answer(outcome{Full: true})
			return
		}
		w := &write{Item: r, replicas: set, kept: len(replicas) == 0}
		heard := countdown(len(replicas)+1, func() { s.finishWrite(w, answer) })
		for i, m := range replicas {
			c, session := copies{Items: []Item{r}}, m.Session()
			if m.Self == origin && !m.Released {
				c = copies{Items: []Item{{Header: r.Header}}, Yours: true}
			}
			s.copyTo(m, c, func(a ack) {
				if w.note(a.Newest); a.Kept {
					w.kept, w.confirmed[i] = true, session
				}
				w.full = w.full || a.Full
				heard()
			})
		}
		others := slices.DeleteFunc(s.witnesses(r.Key, point), func(m *vicinity.Member) bool { return slices.Contains(replicas, m) })
		s.consult(others, keyVersion{r.Key, r.Version}, func(newest Item) {
			w.note(newest.Version)
			heard()
		})
	})
}

// alone reports whether the cluster has had no other node for a while.
func (s *Store) alone(in overlay.Cluster) bool {
	return s.settled() && !slices.ContainsFunc(s.vicinity.Members(), func(m *vicinity.Member) bool { return m.In(in) })
}

// A write is an item at its owner, with what the other nodes have said to it.
type write struct {
	Item
	replicas   replicaSet
	confirmed  confirmations
	kept, full bool
	newest     Version
}

func (w *write) note(v Version) {
	if v.after(w.newest) {
		w.newest = v
	}
}

func (s *Store) finishWrite(w *write, answer func(outcome)) {
	if !w.kept || s.leaving {
		answer(outcome{Full: w.full && !w.kept})
		return
	}
	// Room was there when the write began, and a replica has it by now.
	e := s.find(w.Key)
	if e == nil || w.Version.after(e.Version) {
		s.backend.Put(w.Item)
		e = s.index(w.Header, len(w.Value))
	}
	if s.assign(e, w.replicas); e.Version == w.Version {
		e.confirmed = w.confirmed
	}
	s.repair.due = s.repair.due || !e.complete()
	w.note(e.Version)
	s.sync(func(err error) { answer(outcome{Done: err == nil, Newest: Item{Header: Header{Version: w.newest}}}) })
}
