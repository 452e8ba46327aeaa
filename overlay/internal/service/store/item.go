package store

import (
	"cmp"
	"errors"
	"math"
	"strings"
	"time"

	"github.com/tracecluster/tracecluster/overlay"
)

// Limits on what is stored, in bytes.
const (
	MaxName  = 1 << 10
	MaxValue = 1 << 20
)

// tombstoneLife is how long a deletion is remembered. A copy that stays out of
// reach for longer can bring its key back (TestATombstoneIsDroppedAfterAWeek).
const tombstoneLife = 7 * 24 * time.Hour

// A Key names a value within a cluster. Each cluster has keys of its own.
type Key struct {
	In   overlay.Cluster
	Name string
	// Namespace, if there is one, gives the first Bits of the key's point, as it
	// does for a multicast. The name gives the rest.
	Namespace string `cbor:",omitempty"`
	Bits      uint8  `cbor:",omitempty"`
}

// Point returns what is looked up to find the key's owner.
func (k Key) Point() overlay.ID {
	if k.Namespace == "" {
		return overlay.Hash(k.Name)
	}
	low := overlay.ID(math.MaxUint64) >> k.Bits
	return overlay.Hash(k.Namespace)&^low | overlay.Hash(k.Name)&low
}

// A Version orders the writes to a key. The zero Version is before them all.
type Version struct {
	UnixNano int64
	Writer   overlay.ID
}

func (v Version) after(other Version) bool {
	return cmp.Or(cmp.Compare(v.UnixNano, other.UnixNano), cmp.Compare(v.Writer, other.Writer)) > 0
}

// A Header describes one write. Without Exists it is a tombstone.
type Header struct {
	Key     Key
	Version Version
	Exists  bool
	// Expires is when the value ends, in Unix nanoseconds, or zero.
	Expires int64 `cbor:",omitempty"`
}

func (h Header) lives(now time.Time) bool {
	return h.Exists && (h.Expires == 0 || now.UnixNano() < h.Expires)
}

// expired returns the tombstone that follows a value. Every holder makes the same
// one, and it gives way to any later write.
func (h Header) expired() Header {
	h.Exists = false
	h.Version.Writer++
	return h
}

// obsolete reports whether h is a tombstone that need not be kept.
func (h Header) obsolete(now time.Time) bool {
	return !h.Exists && now.Sub(time.Unix(0, max(h.Version.UnixNano, h.Expires))) > tombstoneLife
}

// An Item is one write with its value.
type Item struct {
	Header
	Value []byte
}

// A keyVersion names an item.
type keyVersion struct {
	Key     Key
	Version Version
}

// An entry stands in the index for the newest item of a key that this node has seen.
type entry struct {
	Header
	point overlay.ID
	size  int // of the value
	custody
}

// before orders entries by cluster and point, so that a node's share is a few ranges.
func (e *entry) before(other *entry) bool {
	if e.Key.In != other.Key.In {
		return e.Key.In < other.Key.In
	}
	if e.point != other.point {
		return e.point < other.point
	}
	a, b := e.Key, other.Key
	return cmp.Or(strings.Compare(a.Name, b.Name), strings.Compare(a.Namespace, b.Namespace), cmp.Compare(a.Bits, b.Bits)) < 0
}

// find returns nil if the node has nothing for a key.
func (s *Store) find(key Key) *entry {
	e, _ := s.entries.Get(&entry{Header: Header{Key: key}, point: key.Point()})
	return e
}

// item returns the item of an entry, or the zero Item if there is none. An entry
// whose value is damaged is dropped, so that repairs bring another copy.
func (s *Store) item(e *entry) Item {
	if e == nil || e.dropped {
		return Item{}
	}
	if !e.Exists {
		return Item{Header: e.Header}
	}
	value, err := s.backend.Value(e.Key)
	if err != nil {
		if errors.Is(err, ErrDamaged) {
			s.drop(e)
		}
		s.doubt()
		return Item{}
	}
	return Item{e.Header, value}
}

// merge takes an item in if it is news. It returns nil if there is no room for it.
func (s *Store) merge(r Item) (e *entry, news bool) {
	if e = s.find(r.Key); e != nil && !r.Version.after(e.Version) {
		return e, false
	}
	if !s.hasRoom(r, e) {
		return nil, false
	}
	s.backend.Put(r)
	return s.index(r.Header, len(r.Value)), true
}

func (s *Store) index(h Header, size int) *entry {
	e := s.find(h.Key)
	if e == nil {
		e = &entry{Header: h, point: h.Key.Point()}
		s.entries.Set(e)
	} else {
		s.usage = s.usage.minus(s.backend.Cost(e.Key, e.size))
	}
	e.Header, e.size = h, size
	e.owner, e.confirmed = nil, custody{}.confirmed
	s.usage = s.usage.plus(s.backend.Cost(e.Key, e.size))
	return e
}

// drop gives up a copy, which its owner may have counted on.
func (s *Store) drop(e *entry) {
	s.forget(e)
	s.epoch++
}

func (s *Store) forget(e *entry) {
	if !e.dropped {
		e.dropped = true
		s.entries.Delete(e)
		s.usage = s.usage.minus(s.backend.Cost(e.Key, e.size))
		s.backend.Drop(e.Key)
	}
}

// hasRoom reports whether an item may take the place of an entry, which may be nil.
// A full node still takes what does not make it fuller, and some more tombstones.
func (s *Store) hasRoom(r Item, e *entry) bool {
	if e != nil && len(r.Value) <= e.size {
		return true
	}
	after, limit := s.usage.plus(s.backend.Cost(r.Key, len(r.Value))), s.config.Limit
	if e != nil {
		after = after.minus(s.backend.Cost(e.Key, e.size))
	}
	if !r.Exists {
		limit = limit.plus(Usage{limit.Memory / 8, limit.Disk / 8})
	}
	return (limit.Memory == 0 || after.Memory <= limit.Memory) && (limit.Disk == 0 || after.Disk <= limit.Disk) && !s.backend.Failing()
}
