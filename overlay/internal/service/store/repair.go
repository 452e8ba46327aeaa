package store

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/tracecluster/tracecluster/overlay"
)

const (
	// keep gives a node copies.
	keep overlay.Call[copies, receipt] = "store.keep"
	// adopt offers records to their owner, which says of each whether it is.
	adopt overlay.Call[[]stray, []bool] = "store.adopt"
	// release tells a node that its copies are no longer needed.
	release overlay.Message[[]stamp] = "store.release"
	// refer tells a node who looks after its copies from now on.
	refer overlay.Message[referral] = "store.refer"
)

type copies struct {
	Records []record
	// Bequest means that the sender is leaving, and will not look after them.
	Bequest bool
}

// A receipt has the newest version that the receiver now holds of those keys.
type receipt struct {
	Kept   bool
	Newest version
}

// A stray is a record in search of its owner, with the nodes known to hold it.
type stray struct {
	Record  record
	Holders []overlay.Peer
}

type referral struct {
	Keys  []Key
	Owner overlay.Peer
}

const (
	// A batch has at most so many records, and ends with the one that takes it
	// past so many bytes.
	batchRecords = 256
	batchBytes   = 256 << 10

	// recheckAfter is how long a copy waits for word from its owner before it
	// looks for the owner anew. That catches whatever a lost message leaves.
	recheckAfter = time.Hour
)

// chores are what a sweep finds to do. Each list is by peer.
type chores struct {
	copy, release, watch byPeer
	strays               []*entry
}

func (s *Store) sweep() {
	if s.leaving || len(s.entries) == 0 || !s.node.Protocol().Ready() {
		return
	}
	c := s.findChores()
	for heir, entries := range c.copy.sorted {
		if !s.copyingTo[heir] {
			s.copyingTo[heir] = true
			s.copyAll(heir, entries, func(bool) { delete(s.copyingTo, heir) })
		}
	}
	for holder, entries := range c.release.sorted {
		s.releaseAll(holder, entries)
	}
	for _, owner := range c.watch.peers() {
		s.watch(owner, c.watch[owner])
	}
	if !s.rehoming {
		s.rehome(sortedByKey(c.strays))
	}
}

func (s *Store) findChores() chores {
	c := chores{copy: byPeer{}, release: byPeer{}, watch: byPeer{}}
	now, self := s.node.Now(), s.node.Self()
	for key, e := range s.entries {
		switch {
		case !e.Exists && now.Sub(time.Unix(0, e.Version.UnixNano)) > tombstoneLife:
			delete(s.entries, key)
		case s.owns(key, e.point):
			s.setOwner(e, self)
			c.tend(e, s.heirs(key, e.point))
		case e.owner == self || e.owner.IsZero() || now.Sub(e.since) > recheckAfter:
			c.strays = append(c.strays, e)
		default:
			c.watch.add(e.owner, e)
		}
	}
	return c
}

// tend plans for an owned key: first a copy for each heir, and only then an end
// to the copies elsewhere.
func (c *chores) tend(e *entry, heirs []overlay.Peer) {
	complete := true
	for _, heir := range heirs {
		if !slices.Contains(e.current, heir) {
			c.copy.add(heir, e)
			complete = false
		}
	}
	for _, holder := range e.holders {
		if complete && len(heirs) == Copies-1 && !slices.Contains(heirs, holder) {
			c.release.add(holder, e)
		}
	}
}

// copyAll sends one batch after another, until one fails.
func (s *Store) copyAll(to overlay.Peer, entries []*entry, done func(ok bool)) {
	batch, rest := cutBatch(entries)
	s.copyTo(to, batch, func(r receipt) {
		if r.Kept && len(rest) > 0 {
			s.copyAll(to, rest, done)
		} else {
			done(r.Kept)
		}
	})
}

func (s *Store) copyTo(to overlay.Peer, batch []*entry, done func(receipt)) {
	records := make([]record, len(batch))
	for i, e := range batch {
		records[i], e.holders = e.record, with(e.holders, to)
	}
	keep.AskWithin(s.node, s.transferTime(), to, copies{records, s.leaving}, func(r receipt, _ error) {
		for i, e := range batch {
			if r.Kept && e.Version == records[i].Version && slices.Contains(e.holders, to) {
				e.current = with(e.current, to)
			}
		}
		done(r)
	})
}

func (s *Store) onKeep(from overlay.Peer, c copies) receipt {
	if s.leaving {
		return receipt{}
	}
	answer := receipt{Kept: true}
	for _, r := range c.Records {
		e, news := s.merge(r)
		switch {
		case e.owner == s.node.Self():
			// It has holders of its own to hand over first.
		case e.Version != r.Version, c.Bequest && news:
			s.setOwner(e, overlay.Peer{})
		case !c.Bequest:
			s.setOwner(e, from)
		}
		if e.Version.after(answer.Newest) {
			answer.Newest = e.Version
		}
	}
	return answer
}

func (s *Store) releaseAll(holder overlay.Peer, entries []*entry) {
	isHolder := func(p overlay.Peer) bool { return p == holder }
	for batch := range slices.Chunk(entries, batchRecords) {
		stamps := make([]stamp, len(batch))
		for i, e := range batch {
			stamps[i] = stamp{e.Key, e.Version}
			e.holders, e.current = slices.DeleteFunc(e.holders, isHolder), slices.DeleteFunc(e.current, isHolder)
		}
		release.Send(s.node, holder, stamps)
	}
}

func (s *Store) onRelease(_ overlay.Peer, stamps []stamp) {
	for _, released := range stamps {
		e := s.entries[released.Key]
		if e != nil && e.owner != s.node.Self() && !s.owns(e.Key, e.point) && !e.Version.after(released.Version) {
			delete(s.entries, e.Key)
		}
	}
}

// watch makes strays of the copies whose owner is dead.
func (s *Store) watch(owner overlay.Peer, entries []*entry) {
	s.node.Ping(owner, func(_ overlay.Link, err error) {
		for _, e := range entries {
			if err != nil && e.owner == owner {
				s.setOwner(e, overlay.Peer{})
			}
		}
	})
}

// rehome looks up the owners of strays and offers them there, batch by batch.
// What fails comes up again in a later sweep.
func (s *Store) rehome(strays []*entry) {
	if s.rehoming = len(strays) > 0; !s.rehoming {
		return
	}
	batch, rest := cutBatch(strays)
	owners := byPeer{}
	found := countdown(len(batch), func() {
		offered := countdown(len(owners), func() { s.rehome(rest) })
		for owner, entries := range owners.sorted {
			s.offer(owner, entries, offered)
		}
	})
	for _, e := range batch {
		s.node.Lookup(e.Key.In, e.point, func(path overlay.Path, err error) {
			if err == nil && path.Owner() != s.node.Self() {
				owners.add(path.Owner(), e)
			}
			found()
		})
	}
}

func (s *Store) offer(owner overlay.Peer, entries []*entry, done func()) {
	// Values may have grown while their owner was looked up.
	entries, _ = cutBatch(entries)
	strays := make([]stray, len(entries))
	for i, e := range entries {
		strays[i] = stray{e.record, append(slices.Clone(e.holders), s.node.Self())}
	}
	adopt.AskWithin(s.node, s.transferTime(), owner, strays, func(adopted []bool, _ error) {
		holders := byPeer{}
		for i, e := range entries {
			if i < len(adopted) && adopted[i] && e.Version == strays[i].Record.Version {
				for _, holder := range e.holders {
					holders.add(holder, e)
				}
				s.setOwner(e, owner)
			}
		}
		for holder, held := range holders.sorted {
			keys := make([]Key, len(held))
			for i, e := range held {
				keys[i] = e.Key
			}
			refer.Send(s.node, holder, referral{keys, owner})
		}
		done()
	})
}

func (s *Store) onRefer(from overlay.Peer, r referral) {
	for _, key := range r.Keys {
		if e := s.entries[key]; e != nil && e.owner == from {
			s.setOwner(e, r.Owner)
		}
	}
}

func (s *Store) onAdopt(_ overlay.Peer, strays []stray) []bool {
	adopted := make([]bool, len(strays))
	for i, offered := range strays {
		if key := offered.Record.Key; !s.owns(key, key.Point()) {
			continue
		}
		e, news := s.merge(offered.Record)
		if news {
			s.node.Unsettle() // more may be on the way
		}
		// The former owner may have released copies that this one counts on.
		s.setOwner(e, s.node.Self())
		adopted[i], e.current = true, nil
		for _, holder := range offered.Holders {
			if holder != s.node.Self() {
				e.holders = with(e.holders, holder)
			}
		}
	}
	return adopted
}

// HandOver gives everything that the node holds to its heirs, and calls done.
// From now on the store takes nothing in.
func (s *Store) HandOver(done func()) {
	s.leaving = true
	wanted := make(map[*entry]int, len(s.entries))
	for _, e := range s.entries {
		wanted[e] = Copies - 1
	}
	s.bequeath(wanted, 0, done)
}

// bequeath sends each entry that wants more copies to its heir of some rank,
// and goes on to the next rank, since an heir may be dead or leaving too.
func (s *Store) bequeath(wanted map[*entry]int, rank int, done func()) {
	bequests := byPeer{}
	for e, more := range wanted {
		if heirs := s.node.Protocol().Heirs(e.Key.In, e.point); more > 0 && rank < len(heirs) {
			bequests.add(heirs[rank], e)
		}
	}
	if len(bequests) == 0 {
		done()
		return
	}
	sent := countdown(len(bequests), func() { s.bequeath(wanted, rank+1, done) })
	for heir, entries := range bequests.sorted {
		s.copyAll(heir, entries, func(ok bool) {
			for _, e := range entries {
				if ok {
					wanted[e]--
				}
			}
			sent()
		})
	}
}

// cutBatch splits off as many entries as one message may carry.
func cutBatch(entries []*entry) (batch, rest []*entry) {
	n := 0
	for size := 0; n < min(len(entries), batchRecords) && size < batchBytes; n++ {
		size += len(entries[n].Key.Name) + len(entries[n].Value)
	}
	return entries[:n], entries[n:]
}

// byPeer groups entries. It hands them out in a fixed order, so that a
// simulation can be repeated.
type byPeer map[overlay.Peer][]*entry

func (b byPeer) add(peer overlay.Peer, e *entry) { b[peer] = append(b[peer], e) }

func (b byPeer) peers() []overlay.Peer {
	return slices.SortedFunc(maps.Keys(b), func(p, q overlay.Peer) int {
		return cmp.Or(cmp.Compare(p.ID, q.ID), cmp.Compare(p.Addr, q.Addr))
	})
}

func (b byPeer) sorted(yield func(overlay.Peer, []*entry) bool) {
	for _, peer := range b.peers() {
		if !yield(peer, sortedByKey(b[peer])) {
			return
		}
	}
}

func sortedByKey(entries []*entry) []*entry {
	slices.SortFunc(entries, func(a, b *entry) int { return a.Key.compare(b.Key) })
	return entries
}
