// Package store is a replicated key-value store on any [overlay.Protocol].
//
// A key lives at its owner and at two replicas, in different clusters where it can
// (placement.go). Requests go to the owner, which consults the replicas before it
// answers or, when nodes have come or gone, its whole vicinity (owner.go). After
// any such change, each node goes through what it holds: it copies what it owns to
// the replicas, and offers the rest to their owners (repair.go). Both compare digests
// first, and send only what differs (compare.go). A copy is dropped only on the word
// of an owner that has a full set.
//
// Like a protocol, the store is a state machine that its node drives. The values are
// with its [Backend], and it keeps an index of them in memory.
package store

import (
	"slices"
	"time"

	"github.com/tidwall/btree"

	"github.com/tracecluster/tracecluster/overlay"
	"github.com/tracecluster/tracecluster/overlay/internal/service/vicinity"
)

const (
	// Copies is how many nodes hold each key, if its cluster has that many.
	Copies = 3
	// quorum is how many hold a write before it is acknowledged.
	quorum = 2
)

// doubtTimeouts is how long after a change a node asks its whole vicinity. It must
// let every holder notice the change and say that it is repairing.
const doubtTimeouts = 8

// Config describes a store. The zero Config keeps any amount in memory.
type Config struct {
	Backend Backend
	// Limit bounds what the node holds. A zero field is no limit.
	Limit Usage
	// Host is the name by which other nodes know this one.
	Host string
	// OnMember, if set, is told when another node is up or no longer is.
	OnMember func(member vicinity.Profile, up bool)
}

// A Store is one node's share of the store. It outlasts the node: see
// [Store.Attach].
type Store struct {
	config   Config
	backend  Backend
	node     *overlay.Node
	vicinity *vicinity.Vicinity

	entries *btree.BTreeG[*entry]
	usage   Usage
	pending []*request
	clock   int64 // the last time put on a write

	epoch          uint64
	doubtUntil     time.Time
	ready, leaving bool
	placed         placement // the last that was worked out
	membersChanged bool      // since the backend was last told of them
	repair         repair
}

// New returns a store with what its backend holds. It must be attached before it is used.
func New(config Config) *Store {
	if config.Backend == nil {
		config.Backend = NewMemory()
	}
	s := &Store{config: config, backend: config.Backend, entries: btree.NewBTreeGOptions((*entry).before, btree.Options{NoLocks: true})}
	members := s.backend.Load(func(h Header, size int) { s.index(h, size) })
	s.vicinity = vicinity.New(watcher{s}, s.backend.Durable(), members)
	s.vicinity.Host = config.Host
	return s
}

// Attach runs the store on a new life of its node; the last must have stopped.
// What the store holds, and the requests under way, carry over.
func (s *Store) Attach(n *overlay.Node) {
	s.node, s.ready, s.leaving, s.epoch = n, false, false, uint64(n.Now().UnixNano())
	s.repair = repair{sent: s.repair.sent, auditAt: n.Now().Add(auditInterval)}
	for _, e := range s.entries.Items() {
		if e.custody = (custody{}); !n.In(e.Key.In) {
			s.drop(e)
		}
	}
	for _, owner := range []ownerCalls{plainCalls, extendedCalls} {
		owner.read.ServeLater(n, s.onRead)
		owner.write.ServeLater(n, s.onWrite)
	}
	peek.Serve(n, s.onPeek)
	replicate.ServeLater(n, s.onReplicate)
	transfer.ServeLater(n, s.onTransfer)
	compare.ServeLater(n, s.onCompare)
	release.Handle(n, s.onRelease)
	redirect.Handle(n, s.onRedirect)
	s.vicinity.Attach(n)
	for _, r := range slices.Clone(s.pending) {
		s.try(r)
	}
}

// Vicinity returns the nodes that the store keeps track of.
func (s *Store) Vicinity() *vicinity.Vicinity { return s.vicinity }

// Ready reports whether the node has, at some time since it joined, been able to
// answer any read.
func (s *Store) Ready() bool {
	if !s.ready && s.node.Protocol().Ready() {
		s.vicinity.Refresh()
		s.ready = s.vicinity.Surveyed() && s.canAnswer(overlay.Root, false)
	}
	return s.ready
}

// Holds reports whether the node has a value for a key, as owner or not.
func (s *Store) Holds(key Key) bool {
	e := s.find(key)
	return e != nil && e.lives(s.node.Now())
}

// Local returns the node's own value for a key, which may be out of date.
func (s *Store) Local(key Key) (value []byte, found bool) {
	r := s.item(s.find(key))
	return r.Value, r.lives(s.node.Now())
}

// Stats describe a store at one moment.
type Stats struct {
	// Keys includes deletions that are remembered.
	Keys  int
	Usage Usage
	// Repairing means that some key here may have too few copies, or be misplaced.
	Repairing bool
	// Sent counts the items that repairs have sent to other nodes.
	Sent int
}

// Stats returns the present figures.
func (s *Store) Stats() Stats {
	return Stats{s.entries.Len(), s.usage, s.repair.due || s.repair.running, s.repair.sent}
}

func (s *Store) owns(in overlay.Cluster, point overlay.ID) bool {
	return !s.leaving && s.node.Owns(in, point)
}

// doubt has reads ask the whole vicinity for a while.
func (s *Store) doubt() {
	s.doubtUntil = s.node.Now().Add(doubtTimeouts * s.node.Timing().Timeout)
}

func (s *Store) inDoubt() bool { return s.node.Now().Before(s.doubtUntil) }

// settled reports whether the holders of any keys that the node has come to own
// have had time to notice, and to send them.
func (s *Store) settled() bool {
	timing := s.node.Timing()
	return s.node.SettledFor() >= 2*timing.Period+timing.Timeout
}

// transferTime is how long a message that carries values may take to be answered.
func (s *Store) transferTime() time.Duration { return 2 * s.node.Timing().Timeout }

// watcher is a store's [vicinity.Watcher].
type watcher struct{ *Store }

func (w watcher) Status() vicinity.Status {
	return vicinity.Status{Epoch: w.epoch, Repairing: w.Stats().Repairing && w.entries.Len() > 0}
}

func (w watcher) Changed() {
	w.doubt()
	w.placed, w.membersChanged, w.repair.due = placement{}, true, true
}

func (w watcher) Arrived(m *vicinity.Member)  { w.notify(m, true) }
func (w watcher) Departed(m *vicinity.Member) { w.notify(m, false) }

func (w watcher) notify(m *vicinity.Member, up bool) {
	if w.config.OnMember != nil {
		w.config.OnMember(m.Profile, up)
	}
}

// rememberMembers has the backend keep those with a disk, for the next run to wait for.
func (s *Store) rememberMembers() {
	if !s.membersChanged {
		return
	}
	var durable []vicinity.Profile
	for _, m := range s.vicinity.Members() {
		if m.Durable {
			durable = append(durable, m.Profile)
		}
	}
	s.backend.Remember(durable)
	s.membersChanged = false
}

// sync calls done once the backend holds all that the store does.
func (s *Store) sync(done func(error)) {
	s.rememberMembers()
	s.backend.Sync(done)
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
