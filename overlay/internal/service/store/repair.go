package store

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/tracecluster/tracecluster/overlay"
)

const (
	// replicate gives a node copies.
	replicate overlay.Call[copies, ack] = "store.keep"
	// transfer offers items to their owner, which says of each whether it is.
	transfer overlay.Call[[]orphan, []bool] = "store.adopt"
	// release tells a node that its copies are no longer needed.
	release overlay.Message[[]keyVersion] = "store.release"
	// redirect tells a node who looks after its copies from now on.
	redirect overlay.Message[redirection] = "store.refer"
)

// The tags here and in orphan are the names on the wire, which released nodes use.
type copies struct {
	Items []item `cbor:"Records"`
	// Leaving means that the sender will not look after them.
	Leaving bool `cbor:"Bequest"`
}

// An ack has the newest version that the receiver now holds of those keys.
type ack struct {
	Kept   bool
	Newest version
}

// An orphan is an item in search of its owner, with the nodes known to hold it.
type orphan struct {
	Item    item `cbor:"Record"`
	Holders []overlay.Peer
}

type redirection struct {
	Keys  []Key
	Owner overlay.Peer
}

const (
	// A batch has at most so many items, and ends with the one that takes it
	// past so many bytes. Larger ones need fewer round trips, but must fit in a
	// frame (TestNodesThatLeaveInQuickSuccessionPassEverythingOn).
	batchItems = 256
	batchBytes = 256 << 10

	// recheckAfter is how long a copy waits for word from its owner before it
	// looks for the owner anew. That catches whatever a lost message leaves.
	// Each recheck costs a look-up for each key.
	recheckAfter = time.Hour
)

// repairs are what a sweep finds to do. Each list is by peer.
type repairs struct {
	copy, release, watch byPeer
	orphans              []*entry
}

func (s *Store) sweep() {
	if s.leaving || len(s.entries) == 0 || !s.node.Protocol().Ready() {
		return
	}
	c := s.findRepairs()
	for replica, entries := range c.copy.sorted {
		if !s.copyingTo[replica] {
			s.copyingTo[replica] = true
			s.copyAll(replica, entries, func(bool) { delete(s.copyingTo, replica) })
		}
	}
	for holder, entries := range c.release.sorted {
		s.releaseAll(holder, entries)
	}
	for _, owner := range c.watch.peers() {
		s.watch(owner, c.watch[owner])
	}
	if !s.findingOwners {
		s.findOwners(sortedByKey(c.orphans))
	}
}

func (s *Store) findRepairs() repairs {
	c := repairs{copy: byPeer{}, release: byPeer{}, watch: byPeer{}}
	now, self := s.node.Now(), s.node.Self()
	for key, e := range s.entries {
		switch {
		case !e.Exists && now.Sub(time.Unix(0, e.Version.UnixNano)) > tombstoneLife:
			delete(s.entries, key)
		case s.owns(key, e.point):
			s.setOwner(e, self)
			c.planCopies(e, s.replicas(key, e.point))
		case e.owner == self || e.owner.IsZero() || now.Sub(e.since) > recheckAfter:
			c.orphans = append(c.orphans, e)
		default:
			c.watch.add(e.owner, e)
		}
	}
	return c
}

// planCopies plans for an owned key: first a copy for each replica, and only then an end
// to the copies elsewhere.
func (c *repairs) planCopies(e *entry, replicas []overlay.Peer) {
	complete := true
	for _, replica := range replicas {
		if !slices.Contains(e.current, replica) {
			c.copy.add(replica, e)
			complete = false
		}
	}
	for _, holder := range e.holders {
		if complete && len(replicas) == Copies-1 && !slices.Contains(replicas, holder) {
			c.release.add(holder, e)
		}
	}
}

// copyAll sends one batch after another, until one fails.
func (s *Store) copyAll(to overlay.Peer, entries []*entry, done func(ok bool)) {
	batch, rest := cutBatch(entries)
	s.copyTo(to, batch, func(r ack) {
		if r.Kept && len(rest) > 0 {
			s.copyAll(to, rest, done)
		} else {
			done(r.Kept)
		}
	})
}

func (s *Store) copyTo(to overlay.Peer, batch []*entry, done func(ack)) {
	items := make([]item, len(batch))
	for i, e := range batch {
		items[i], e.holders = e.item, with(e.holders, to)
	}
	replicate.AskWithin(s.node, s.transferTime(), to, copies{items, s.leaving}, func(r ack, _ error) {
		for i, e := range batch {
			if r.Kept && e.Version == items[i].Version && slices.Contains(e.holders, to) {
				e.current = with(e.current, to)
			}
		}
		done(r)
	})
}

func (s *Store) onReplicate(from overlay.Peer, c copies) ack {
	if s.leaving {
		return ack{}
	}
	answer := ack{Kept: true}
	for _, r := range c.Items {
		e, news := s.merge(r)
		switch {
		case e.owner == s.node.Self():
			// It has holders of its own to hand over first.
		case e.Version != r.Version, c.Leaving && news:
			s.setOwner(e, overlay.Peer{})
		case !c.Leaving:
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
	for batch := range slices.Chunk(entries, batchItems) {
		versions := make([]keyVersion, len(batch))
		for i, e := range batch {
			versions[i] = keyVersion{e.Key, e.Version}
			e.holders, e.current = slices.DeleteFunc(e.holders, isHolder), slices.DeleteFunc(e.current, isHolder)
		}
		release.Send(s.node, holder, versions)
	}
}

func (s *Store) onRelease(_ overlay.Peer, versions []keyVersion) {
	for _, released := range versions {
		e := s.entries[released.Key]
		if e != nil && e.owner != s.node.Self() && !s.owns(e.Key, e.point) && !e.Version.after(released.Version) {
			delete(s.entries, e.Key)
		}
	}
}

// watch makes orphans of the copies whose owner is dead.
func (s *Store) watch(owner overlay.Peer, entries []*entry) {
	s.node.Ping(owner, func(_ overlay.Link, err error) {
		for _, e := range entries {
			if err != nil && e.owner == owner {
				s.setOwner(e, overlay.Peer{})
			}
		}
	})
}

// findOwners looks up the owners of orphans and offers them there, batch by batch.
// What fails comes up again in a later sweep.
func (s *Store) findOwners(orphans []*entry) {
	if s.findingOwners = len(orphans) > 0; !s.findingOwners {
		return
	}
	batch, rest := cutBatch(orphans)
	owners := byPeer{}
	found := countdown(len(batch), func() {
		offered := countdown(len(owners), func() { s.findOwners(rest) })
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
	orphans := make([]orphan, len(entries))
	for i, e := range entries {
		orphans[i] = orphan{e.item, append(slices.Clone(e.holders), s.node.Self())}
	}
	transfer.AskWithin(s.node, s.transferTime(), owner, orphans, func(accepted []bool, _ error) {
		holders := byPeer{}
		for i, e := range entries {
			if i < len(accepted) && accepted[i] && e.Version == orphans[i].Item.Version {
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
			redirect.Send(s.node, holder, redirection{keys, owner})
		}
		done()
	})
}

func (s *Store) onRedirect(from overlay.Peer, r redirection) {
	for _, key := range r.Keys {
		if e := s.entries[key]; e != nil && e.owner == from {
			s.setOwner(e, r.Owner)
		}
	}
}

func (s *Store) onTransfer(_ overlay.Peer, orphans []orphan) []bool {
	accepted := make([]bool, len(orphans))
	for i, offered := range orphans {
		if key := offered.Item.Key; !s.owns(key, key.Point()) {
			continue
		}
		e, news := s.merge(offered.Item)
		if news {
			s.node.Unsettle() // more may be on the way
		}
		// The former owner may have released copies that this one counts on.
		s.setOwner(e, s.node.Self())
		accepted[i], e.current = true, nil
		for _, holder := range offered.Holders {
			if holder != s.node.Self() {
				e.holders = with(e.holders, holder)
			}
		}
	}
	return accepted
}

// HandOver gives everything that the node holds to its replicas, and calls done.
// From now on the store takes nothing in.
func (s *Store) HandOver(done func()) {
	s.leaving = true
	wanted := make(map[*entry]int, len(s.entries))
	for _, e := range s.entries {
		wanted[e] = Copies - 1
	}
	s.handOverFrom(wanted, 0, done)
}

// handOverFrom sends each entry that wants more copies to its replica of some rank,
// and goes on to the next rank, since a replica may be dead or leaving too.
func (s *Store) handOverFrom(wanted map[*entry]int, rank int, done func()) {
	batches := byPeer{}
	for e, more := range wanted {
		if replicas := s.node.Protocol().Heirs(e.Key.In, e.point); more > 0 && rank < len(replicas) {
			batches.add(replicas[rank], e)
		}
	}
	if len(batches) == 0 {
		done()
		return
	}
	sent := countdown(len(batches), func() { s.handOverFrom(wanted, rank+1, done) })
	for replica, entries := range batches.sorted {
		s.copyAll(replica, entries, func(ok bool) {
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
	for size := 0; n < min(len(entries), batchItems) && size < batchBytes; n++ {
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
