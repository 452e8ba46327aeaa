package store

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/tracecluster/tracecluster/overlay"
)

// The ways in which a request fails.
var (
	ErrNotFound = errors.New("there is no such key")
	ErrTooLarge = fmt.Errorf("a key has at most %d bytes, and a value at most %d", MaxName, MaxValue)
	ErrOutside  = errors.New("the node is not in that cluster")
	// After ErrUnavailable, a write may or may not take effect.
	ErrUnavailable = errors.New("the key's owner cannot answer for now; try again")
)

const (
	// read and write go from a request's origin to the key's owner.
	read  overlay.Call[Key, outcome]    = "store.read"
	write overlay.Call[record, outcome] = "store.write"
	// peek asks an heir for its record of a key, if that is newer than the one named.
	peek overlay.Call[stamp, record] = "store.peek"
)

// A stamp names a record.
type stamp struct {
	Key     Key
	Version version
}

// An outcome that is not Done means "ask again". That of a write has the newest
// version and no value.
type outcome struct {
	Done   bool
	Newest record
}

// A request is a read or write at its origin, which repeats it until an owner
// answers or time runs out.
type request struct {
	key    Key
	giveUp time.Time
	ask    func(owner overlay.Peer, answer func(outcome, error))
	done   func(newest record, err error)
}

// Get passes done the value of a key, which it must not change.
func (s *Store) Get(key Key, done func(value []byte, err error)) {
	s.start(&request{
		key: key,
		ask: func(owner overlay.Peer, answer func(outcome, error)) {
			read.AskWithin(s.node, 2*s.transferTime(), owner, key, answer)
		},
		done: func(newest record, err error) {
			if err == nil && !newest.Exists {
				err = ErrNotFound
			}
			done(newest.Value, err)
		},
	})
}

// Put sets the value of a key, and keeps the slice. It calls done with nil once
// at least two nodes hold it, or one if the cluster has no other.
func (s *Store) Put(key Key, value []byte, done func(error)) {
	if len(value) > MaxValue {
		done(ErrTooLarge)
		return
	}
	s.change(record{Key: key, Exists: true, Value: value}, done)
}

// Delete removes a key, with the same promise as Put. The key need not exist.
func (s *Store) Delete(key Key, done func(error)) { s.change(record{Key: key}, done) }

// change writes a record under the time of this node's clock. If the key has a
// later version, which a clock that runs ahead may have given to an earlier
// write, it writes once more, above that.
func (s *Store) change(r record, done func(error)) {
	s.writeAbove(version{}, r, func(newest version, beaten bool, err error) {
		if !beaten {
			done(err)
			return
		}
		s.writeAbove(newest, r, func(_ version, _ bool, err error) { done(err) })
	})
}

func (s *Store) writeAbove(floor version, r record, done func(newest version, beaten bool, err error)) {
	s.clock = max(s.clock+1, s.node.Now().UnixNano())
	r.Version = version{max(s.clock, floor.UnixNano+1), s.node.Self().ID}
	s.start(&request{
		key: r.Key,
		ask: func(owner overlay.Peer, answer func(outcome, error)) {
			write.AskWithin(s.node, 2*s.transferTime(), owner, r, answer)
		},
		done: func(newest record, err error) { done(newest.Version, newest.Version.after(r.Version), err) },
	})
}

// transferTime is how long a message that carries values may take to be answered.
func (s *Store) transferTime() time.Duration { return 2 * s.node.Timing().Timeout }

func (s *Store) start(r *request) {
	if len(r.key.Name) > MaxName {
		r.done(record{}, ErrTooLarge)
		return
	}
	r.giveUp = s.node.Now().Add(10 * s.node.Timing().Timeout)
	s.pending = append(s.pending, r)
	s.try(r)
}

func (s *Store) try(r *request) {
	retry := func() { s.node.After(s.node.Timing().Period/4, func() { s.try(r) }) }
	switch {
	case !s.node.In(r.key.In):
		s.finish(r, record{}, ErrOutside)
	case s.node.Now().After(r.giveUp):
		s.finish(r, record{}, ErrUnavailable)
	default:
		s.node.Lookup(r.key.In, r.key.Point(), func(path overlay.Path, err error) {
			if err != nil {
				retry()
				return
			}
			r.ask(path.Owner(), func(o outcome, _ error) {
				if o.Done {
					s.finish(r, o.Newest, nil)
				} else {
					retry()
				}
			})
		})
	}
}

func (s *Store) finish(r *request, newest record, err error) {
	s.pending = slices.DeleteFunc(s.pending, func(other *request) bool { return other == r })
	r.done(newest, err)
}

// onRead answers with the newest record that the owner or an heir has. After a
// join or a failure the heirs are where the key was, so it is found even before
// it has been handed over.
func (s *Store) onRead(_ overlay.Peer, key Key, answer func(outcome)) {
	point := key.Point()
	if !s.owns(key, point) || !s.settled() {
		answer(outcome{})
		return
	}
	heirs, mine := s.heirs(key, point), s.find(key)
	newest, confirmed := mine, len(heirs) == 0
	heard := countdown(len(heirs), func() {
		if latest := s.find(key); latest.Version.after(newest.Version) {
			newest = latest
		}
		answer(outcome{Done: confirmed && s.settled(), Newest: newest})
	})
	for _, heir := range heirs {
		peek.AskWithin(s.node, s.transferTime(), heir, stamp{key, mine.Version}, func(r record, err error) {
			confirmed = confirmed || err == nil
			if r.Version.after(newest.Version) {
				newest = r
				s.merge(r)
			}
			heard()
		})
	}
}

func (s *Store) onPeek(_ overlay.Peer, known stamp) record {
	if r := s.find(known.Key); r.Version.after(known.Version) {
		return r
	}
	return record{}
}

// onWrite waits for every heir, and succeeds if one has the record. A node with
// no heirs must have been alone for a while.
func (s *Store) onWrite(_ overlay.Peer, r record, answer func(outcome)) {
	point := r.Key.Point()
	heirs := s.heirs(r.Key, point)
	if !s.owns(r.Key, point) || len(heirs) == 0 && !s.settled() {
		answer(outcome{})
		return
	}
	e, _ := s.merge(r)
	s.setOwner(e, s.node.Self())
	result := outcome{Done: len(heirs) == 0, Newest: record{Version: e.Version}}
	heard := countdown(len(heirs), func() { answer(result) })
	for _, heir := range heirs {
		s.copyTo(heir, []*entry{e}, func(r receipt) {
			result.Done = result.Done || r.Kept
			if r.Newest.after(result.Newest.Version) {
				result.Newest.Version = r.Newest
			}
			heard()
		})
	}
}
