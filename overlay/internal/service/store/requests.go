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
	read  overlay.Call[Key, outcome]  = "store.read"
	write overlay.Call[item, outcome] = "store.write"
	// readReplica asks a replica for its item of a key, if that is newer than the one named.
	readReplica overlay.Call[keyVersion, item] = "store.peek"
)

// A keyVersion names an item.
type keyVersion struct {
	Key     Key
	Version version
}

// An outcome that is not Done means "ask again". That of a write has the newest
// version and no value.
type outcome struct {
	Done   bool
	Newest item
}

// A request is a read or write at its origin, which repeats it until an owner
// answers or time runs out.
type request struct {
	key    Key
	giveUp time.Time
	ask    func(owner overlay.Peer, answer func(outcome, error))
	done   func(newest item, err error)
}

// Get passes done the value of a key, which it must not change.
func (s *Store) Get(key Key, done func(value []byte, err error)) {
	s.start(&request{
		key: key,
		ask: func(owner overlay.Peer, answer func(outcome, error)) {
			read.AskWithin(s.node, 2*s.transferTime(), owner, key, answer)
		},
		done: func(newest item, err error) {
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
	s.change(item{Key: key, Exists: true, Value: value}, done)
}

// Delete removes a key, with the same promise as Put. The key need not exist.
func (s *Store) Delete(key Key, done func(error)) { s.change(item{Key: key}, done) }

// change writes an item under the time of this node's clock. If the key has a
// later version, which a clock that runs ahead may have given to an earlier
// write, it writes once more, above that.
func (s *Store) change(r item, done func(error)) {
	s.writeAbove(version{}, r, func(newest version, superseded bool, err error) {
		if !superseded {
			done(err)
			return
		}
		s.writeAbove(newest, r, func(_ version, _ bool, err error) { done(err) })
	})
}

func (s *Store) writeAbove(floor version, r item, done func(newest version, superseded bool, err error)) {
	s.clock = max(s.clock+1, s.node.Now().UnixNano())
	r.Version = version{max(s.clock, floor.UnixNano+1), s.node.Self().ID}
	s.start(&request{
		key: r.Key,
		ask: func(owner overlay.Peer, answer func(outcome, error)) {
			write.AskWithin(s.node, 2*s.transferTime(), owner, r, answer)
		},
		done: func(newest item, err error) { done(newest.Version, newest.Version.after(r.Version), err) },
	})
}

// transferTime is how long a message that carries values may take to be answered.
func (s *Store) transferTime() time.Duration { return 2 * s.node.Timing().Timeout }

func (s *Store) start(r *request) {
	if len(r.key.Name) > MaxName {
		r.done(item{}, ErrTooLarge)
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
		s.finish(r, item{}, ErrOutside)
	case s.node.Now().After(r.giveUp):
		s.finish(r, item{}, ErrUnavailable)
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

func (s *Store) finish(r *request, newest item, err error) {
	s.pending = slices.DeleteFunc(s.pending, func(other *request) bool { return other == r })
	r.done(newest, err)
}

// onRead answers with the newest item that the owner or a replica has. After a
// join or a failure the replicas are where the key was, so it is found even before
// it has been handed over.
func (s *Store) onRead(_ overlay.Peer, key Key, answer func(outcome)) {
	point := key.Point()
	if !s.owns(key, point) || !s.settled() {
		answer(outcome{})
		return
	}
	replicas, mine := s.replicas(key, point), s.find(key)
	newest, confirmed := mine, len(replicas) == 0
	heard := countdown(len(replicas), func() {
		if latest := s.find(key); latest.Version.after(newest.Version) {
			newest = latest
		}
		answer(outcome{Done: confirmed && s.settled(), Newest: newest})
	})
	for _, replica := range replicas {
		readReplica.AskWithin(s.node, s.transferTime(), replica, keyVersion{key, mine.Version}, func(r item, err error) {
			confirmed = confirmed || err == nil
			if r.Version.after(newest.Version) {
				newest = r
				s.merge(r)
			}
			heard()
		})
	}
}

func (s *Store) onReadReplica(_ overlay.Peer, known keyVersion) item {
	if r := s.find(known.Key); r.Version.after(known.Version) {
		return r
	}
	return item{}
}

// onWrite waits for every replica, and succeeds if one has the item. A node with
// no replicas must have been alone for a while.
func (s *Store) onWrite(_ overlay.Peer, r item, answer func(outcome)) {
	point := r.Key.Point()
	replicas := s.replicas(r.Key, point)
	if !s.owns(r.Key, point) || len(replicas) == 0 && !s.settled() {
		answer(outcome{})
		return
	}
	e, _ := s.merge(r)
	s.setOwner(e, s.node.Self())
	result := outcome{Done: len(replicas) == 0, Newest: item{Version: e.Version}}
	heard := countdown(len(replicas), func() { answer(result) })
	for _, replica := range replicas {
		s.copyTo(replica, []*entry{e}, func(r ack) {
			result.Done = result.Done || r.Kept
			if r.Newest.after(result.Newest.Version) {
				result.Newest.Version = r.Newest
			}
			heard()
		})
	}
}
