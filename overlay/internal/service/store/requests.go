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
	ErrFull     = errors.New("the nodes that would hold it are full; delete something, raise their limits or add nodes")
	// After ErrUnavailable, a write may or may not take effect.
	ErrUnavailable = errors.New("too few of the nodes that hold the key can answer for now; try again")
)

// ownerCalls go from a request's origin to the key's owner.
type ownerCalls struct {
	read  overlay.Call[Key, outcome]
	write overlay.Call[Item, outcome]
}

// A released owner would overlook a namespace or an expiry. Requests with either go
// under names that it refuses.
var (
	plainCalls    = ownerCalls{"store.read", "store.write"}
	extendedCalls = ownerCalls{"store.get", "store.put"}
)

func callsFor(h Header) ownerCalls {
	if h.Key.Namespace != "" || h.Expires != 0 {
		return extendedCalls
	}
	return plainCalls
}

// An outcome that is neither Done nor Full means "ask again". That of a write has
// the newest version and no value.
type outcome struct {
	Done   bool
	Full   bool `cbor:",omitempty"`
	Newest Item
}

// A request is a read or write at its origin, which repeats it until an owner
// answers or time runs out. A read has only a key in its item.
type request struct {
	item   Item
	write  bool
	giveUp time.Time
	done   func(newest Item, err error)
}

// Get passes done the value of a key, which it must not change.
func (s *Store) Get(key Key, done func(value []byte, err error)) {
	s.start(&request{item: Item{Header: Header{Key: key}}, done: func(newest Item, err error) {
		if err == nil && !newest.lives(s.node.Now()) {
			newest, err = Item{}, ErrNotFound
		}
		done(newest.Value, err)
	}})
}

// Put sets the value of a key until it expires, or for good if that time is zero. It
// keeps the slice. It calls done with nil once the backends of at least two nodes
// hold the value, or that of one if the cluster has no other.
func (s *Store) Put(key Key, value []byte, expires time.Time, done func(error)) {
	r := Item{Header{Key: key, Exists: true}, value}
	if !expires.IsZero() {
		r.Expires = expires.UnixNano()
	}
	s.change(r, done)
}

// Delete removes a key, with the same promise as Put. The key need not exist.
func (s *Store) Delete(key Key, done func(error)) { s.change(Item{Header: Header{Key: key}}, done) }

// change writes an item under the time of this node's clock. If the key has a
// later version, which a clock that runs ahead may have given to an earlier
// write, it writes once more, above that.
func (s *Store) change(r Item, done func(error)) {
	s.writeAbove(Version{}, r, func(newest Version, superseded bool, err error) {
		if !superseded {
			done(err)
			return
		}
		s.writeAbove(newest, r, func(_ Version, _ bool, err error) { done(err) })
	})
}

func (s *Store) writeAbove(floor Version, r Item, done func(newest Version, superseded bool, err error)) {
	s.clock = max(s.clock+1, s.node.Now().UnixNano())
	r.Version = Version{max(s.clock, floor.UnixNano+1), s.node.Self().ID}
	s.start(&request{item: r, write: true, done: func(newest Item, err error) {
		done(newest.Version, newest.Version.after(r.Version), err)
	}})
}

func (s *Store) start(r *request) {
	if key := r.item.Key; max(len(key.Name), len(key.Namespace)) > MaxName || len(r.item.Value) > MaxValue {
		r.done(Item{}, ErrTooLarge)
		return
	}
	r.giveUp = s.node.Now().Add(10 * s.node.Timing().Timeout)
	s.pending = append(s.pending, r)
	s.try(r)
}

func (s *Store) try(r *request) {
	settle := func(o outcome, _ error) {
		switch {
		case o.Done:
			s.finish(r, o.Newest, nil)
		case o.Full:
			s.finish(r, Item{}, ErrFull)
		default:
			s.node.After(s.node.Timing().Period/4, func() { s.try(r) })
		}
	}
	switch key := r.item.Key; {
	case !s.node.In(key.In):
		s.finish(r, Item{}, ErrOutside)
	case s.node.Now().After(r.giveUp):
		s.finish(r, Item{}, ErrUnavailable)
	default:
		s.node.Lookup(key.In, key.Point(), func(path overlay.Path, err error) {
			switch calls := callsFor(r.item.Header); {
			case err != nil:
				settle(outcome{}, err)
			case r.write:
				calls.write.AskWithin(s.node, 2*s.transferTime(), path.Owner(), r.item, settle)
			default:
				calls.read.AskWithin(s.node, 2*s.transferTime(), path.Owner(), key, settle)
			}
		})
	}
}

func (s *Store) finish(r *request, newest Item, err error) {
	s.pending = slices.DeleteFunc(s.pending, func(other *request) bool { return other == r })
	r.done(newest, err)
}

// pendingWrite returns the item of a write that this node has under way.
func (s *Store) pendingWrite(h Header) (r Item, found bool) {
	for _, p := range s.pending {
		if p.item.Header == h {
			return p.item, true
		}
	}
	return Item{}, false
}
