// Package store is a replicated key-value store on any [overlay.Protocol].
//
// A key lives at its owner and at two replicas: the first that the protocol names. Requests
// go to the owner, which consults the replicas before it answers (requests.go). Between
// requests, every node sweeps what it holds: it copies what it owns to the
// replicas, and sends what has lost its owner to the new one (repair.go). A copy
// is dropped only on the word of an owner that has a full set.
//
// Like a protocol, the store is a state machine that its node drives.
package store

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"github.com/tracecluster/tracecluster/overlay"
)

// Limits on what is stored, in bytes.
const (
	MaxName  = 1 << 10
	MaxValue = 1 << 20
)

// Copies is how many nodes hold each key, if its cluster has that many.
const Copies = 3

// tombstoneLife is how long a deletion is remembered. A copy that stays out of
// reach for longer can bring its key back (TestATombstoneIsDroppedAfterADay).
const tombstoneLife = 24 * time.Hour

// A Key names a value within a cluster. Each cluster has keys of its own.
type Key struct {
	In   overlay.Cluster
	Name string
}

// Point returns what is looked up to find the key's owner.
func (k Key) Point() overlay.ID { return overlay.Hash(k.Name) }

func (k Key) compare(other Key) int {
	return cmp.Or(cmp.Compare(k.In, other.In), strings.Compare(k.Name, other.Name))
}

// A version orders the writes to a key. The zero version is before them all.
type version struct {
	UnixNano int64
	Writer   overlay.ID
}

func (v version) after(other version) bool {
	return cmp.Or(cmp.Compare(v.UnixNano, other.UnixNano), cmp.Compare(v.Writer, other.Writer)) > 0
}

// An item is one write. Without Exists it is a tombstone.
type item struct {
	Key     Key
	Version version
	Exists  bool
	Value   []byte
}

// An entry is the newest item of a key that this node has seen.
type entry struct {
	item
	point overlay.ID
	// owner is the node that looks after the key's copies, as far as this one
	// has heard, or nobody. Since says when it heard.
	owner overlay.Peer
	since time.Time
	// At the owner, holders are the other nodes with a copy, and current are
	// those that have confirmed this version.
	holders, current []overlay.Peer
}

// A Store is one node's share of the store. It outlasts the node: see
// [Store.Attach].
type Store struct {
	node    *overlay.Node
	entries map[Key]*entry
	pending []*request
	clock   int64 // the last time put on a write
	leaving bool

	copyingTo     map[overlay.Peer]bool
	findingOwners bool
}

// New returns an empty store, which must be attached before it is used.
func New() *Store {
	return &Store{entries: make(map[Key]*entry)}
}

// Attach runs the store on a new life of its node; the last must have stopped.
// What the store holds, and the requests under way, carry over.
func (s *Store) Attach(n *overlay.Node) {
	s.node, s.leaving, s.findingOwners, s.copyingTo = n, false, false, make(map[overlay.Peer]bool)
	for key, e := range s.entries {
		s.setOwner(e, overlay.Peer{})
		if !n.In(key.In) {
			delete(s.entries, key)
		}
	}
	read.ServeLater(n, s.onRead)
	write.ServeLater(n, s.onWrite)
	readReplica.Serve(n, s.onReadReplica)
	replicate.Serve(n, s.onReplicate)
	transfer.Serve(n, s.onTransfer)
	release.Handle(n, s.onRelease)
	redirect.Handle(n, s.onRedirect)
	n.Every(n.Timing().Period, s.sweep)
	for _, r := range slices.Clone(s.pending) {
		s.try(r)
	}
}

// Holds reports whether the node has a value for a key, as owner or not.
func (s *Store) Holds(key Key) bool { return s.find(key).Exists }

// Len counts the keys that the node holds, tombstones included.
func (s *Store) Len() int { return len(s.entries) }

// find returns the item of a key, whose version is zero if there is none.
func (s *Store) find(key Key) item {
	if e := s.entries[key]; e != nil {
		return e.item
	}
	return item{Key: key}
}

// merge takes an item in, and reports whether it was news.
func (s *Store) merge(r item) (e *entry, news bool) {
	if e = s.entries[r.Key]; e == nil {
		e = &entry{item: item{Key: r.Key}, point: r.Key.Point()}
		s.entries[r.Key] = e
	}
	if news = r.Version.after(e.Version); news {
		e.item, e.current = r, nil
	}
	return e, news
}

func (s *Store) setOwner(e *entry, owner overlay.Peer) {
	if owner != e.owner {
		e.holders, e.current = nil, nil
	}
	e.owner, e.since = owner, s.node.Now()
}

func (s *Store) owns(key Key, point overlay.ID) bool {
	return !s.leaving && s.node.Owns(key.In, point)
}

// replicas returns the nodes that should hold the other copies of a key.
func (s *Store) replicas(key Key, point overlay.ID) []overlay.Peer {
	replicas := s.node.Protocol().Heirs(key.In, point)
	return replicas[:min(len(replicas), Copies-1)]
}

// settled reports whether the holders of any keys that the node has come to own
// have had time to notice, and to send them.
func (s *Store) settled() bool {
	timing := s.node.Timing()
	return s.node.SettledFor() >= 2*timing.Period+timing.Timeout
}

// with returns a set of peers that includes one more.
func with(peers []overlay.Peer, peer overlay.Peer) []overlay.Peer {
	if slices.Contains(peers, peer) {
		return peers
	}
	return append(peers, peer)
}

// countdown returns a function whose nth call calls done. If n is zero, it
// calls done at once.
func countdown(n int, done func()) func() {
	if n == 0 {
		done()
	}
	return func() {
		if n--; n == 0 {
			done()
		}
	}
}
