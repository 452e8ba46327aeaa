package store

import (
	"slices"
	"time"

	"github.com/tracecluster/tracecluster/overlay"
	"github.com/tracecluster/tracecluster/overlay/internal/service/vicinity"
)

const (
	// sampleKeys is how many keys a node looks at in a period at rest. More find
	// expired values sooner, for more work (ARollingRestartFailsNoRead).
	sampleKeys = 256
	// stepKeys is how many keys a pass takes at a time. More need fewer round trips,
	// and hold the node up for longer.
	stepKeys = 4096
	// auditInterval is the time after which holders compare their keys with a node
	// though nothing has changed. That catches whatever a lost message leaves.
	auditInterval = 10 * time.Minute
	// longestPause is how long a series of restarts may put repairs off.
	longestPause = 10 * time.Minute
)

// confirmations has, for each replica, the session in which it confirmed a version.
type confirmations [Copies - 1]*vicinity.Session

// custody says who looks after the copies of an entry.
type custody struct {
	// owner is the session in which another node said that it wants this copy.
	owner *vicinity.Session
	// If this node is the owner, it has chosen replicas.
	owned     bool
	dropped   bool
	replicas  replicaSet
	confirmed confirmations
}

// complete reports whether every replica has confirmed the entry's version.
func (c *custody) complete() bool {
	for i := range c.replicas.members() {
		if !c.confirmed[i].Current() {
			return false
		}
	}
	return true
}

// repair is the state of the passes through a store's keys.
type repair struct {
	due, running bool
	sample       *entry // where the next sample starts
	// notBefore spaces out the passes that leave something undone.
	notBefore, pausedSince, auditAt time.Time
	sent                            int
}

// Maintain must be called every period.
func (s *Store) Maintain() {
	s.rememberMembers()
	if s.leaving || !s.node.Protocol().Ready() {
		return
	}
	r, now := &s.repair, s.node.Now()
	if now.After(r.auditAt) {
		r.auditAt, r.due = now.Add(auditInterval), true
		s.epoch++
	}
	s.followRepairs()
	if !s.vicinity.Restarting() {
		r.pausedSince = now
	} else if r.pausedSince.IsZero() || now.Sub(r.pausedSince) < longestPause {
		s.expire(s.takeSample())
		return
	}
	if r.running {
		return
	}
	if sample := s.plan(s.takeSample()); len(sample.copies)+len(sample.orphans) > 0 {
		r.due = true
	}
	if r.due && !now.Before(r.notBefore) && s.vicinity.Surveyed() {
		r.due, r.running = false, true
		s.step(nil)
	}
}

// followRepairs keeps the node in doubt until the keys are where they belong.
func (s *Store) followRepairs() {
	missing := s.vicinity.Missing(overlay.Root)
	repairing := slices.ContainsFunc(s.vicinity.Members(), func(m *vicinity.Member) bool { return m.Up() && m.Repairing })
	if s.inDoubt() && (repairing || missing.Unreplaced > 0) {
		s.doubt()
	}
	if !repairing && !s.Stats().Repairing && missing.Unreplaced < Copies {
		s.vicinity.Replaced()
	}
}

// takeSample returns the next few entries, going round and round.
func (s *Store) takeSample() (entries []*entry) {
	entries, s.repair.sample = s.slice(s.repair.sample, sampleKeys)
	return entries
}

// slice returns up to n entries from one on, or from the start if that is nil. Next
// is nil at the end.
func (s *Store) slice(from *entry, n int) (entries []*entry, next *entry) {
	if from == nil {
		from = new(entry)
	}
	s.entries.Ascend(from, func(e *entry) bool {
		if len(entries) == n {
			next = e
		} else {
			entries = append(entries, e)
		}
		return next == nil
	})
	return entries, next
}

// expire turns values whose time is up into tombstones, and forgets old tombstones.
func (s *Store) expire(entries []*entry) {
	now := s.node.Now()
	for _, e := range entries {
		if e.Exists && !e.lives(now) {
			s.merge(Item{Header: e.expired()})
		} else if e.obsolete(now) && !s.inDoubt() {
			s.forget(e)
		}
	}
}

// work is what some entries need: to be copied to replicas, or to find their owners.
type work struct {
	copies  map[*vicinity.Member][]*entry
	orphans []*entry
}

// plan ends the entries whose time is up, and returns what the others need.
func (s *Store) plan(entries []*entry) work {
	s.expire(entries)
	w := work{copies: make(map[*vicinity.Member][]*entry)}
	var partners []*vicinity.Member
	need := func(m *vicinity.Member) {
		if !slices.Contains(partners, m) {
			partners = append(partners, m)
			s.vicinity.Need(m.Self.Addr)
		}
	}
	for _, e := range entries {
		switch {
		case e.dropped:
		case s.review(e):
			for i, m := range e.replicas.members() {
				if need(m); !e.confirmed[i].Current() {
					w.copies[m] = append(w.copies[m], e)
				}
			}
		case e.owner.Current():
			need(e.owner.Member)
		default:
			w.orphans = append(w.orphans, e)
		}
	}
	return w
}

// review brings an entry's custody up to date, and reports whether this node owns it.
func (s *Store) review(e *entry) (owned bool) {
	if s.owns(e.Key.In, e.point) {
		s.assign(e, s.replicas(e.Key, e.point))
	} else if e.owned {
		e.custody = custody{}
		s.epoch++
	}
	return e.owned
}

// assign sets the replicas of an entry that this node owns. If that leaves a holder
// out, a new epoch makes it ask whether its copy is still wanted.
func (s *Store) assign(e *entry, replicas replicaSet) {
	if e.owned && e.replicas == replicas {
		return
	}
	var confirmed confirmations
	for i, former := range e.replicas.members() {
		if j := slices.Index(replicas[:], former); j >= 0 {
			confirmed[j] = e.confirmed[i]
		} else {
			s.epoch++
		}
	}
	e.custody = custody{owned: true, replicas: replicas, confirmed: confirmed}
}

// step does the work for some entries, and goes on to the next.
func (s *Store) step(from *entry) {
	entries, next := s.slice(from, stepKeys)
	w := s.plan(entries)
	finished := countdown(len(w.copies)+1, func() {
		if rest := s.plan(entries); len(rest.copies)+len(rest.orphans) > 0 {
			s.repair.due = true
		}
		if next != nil && !s.leaving && (!s.vicinity.Restarting() || s.node.Now().Sub(s.repair.pausedSince) >= longestPause) {
			s.node.After(0, func() { s.step(next) })
			return
		}
		rest := s.node.Timing().Period / 8 * time.Duration(s.entries.Len()/stepKeys)
		s.repair.running, s.repair.due, s.repair.notBefore = false, s.repair.due || next != nil, s.node.Now().Add(rest)
	})
	// The members' order, unlike the map's, lets a simulation be repeated.
	for _, m := range s.vicinity.Members() {
		if entries, wanted := w.copies[m]; wanted {
			delete(w.copies, m)
			s.copyAll(m, entries, finished)
		}
	}
	for range w.copies {
		finished()
	}
	s.findOwners(w.orphans, finished)
}

// copyAll sees to it that a replica has some entries.
func (s *Store) copyAll(replica *vicinity.Member, entries []*entry, done func()) {
	session := replica.Session()
	s.reconcile(replica, asOwner, entries, done, func(e *entry, v verdict) {
		if i := slices.Index(e.replicas[:], replica); i >= 0 && v == wanted {
			e.confirmed[i] = session
		}
	})
}

// findOwners offers orphans to the owner of the first, and then likewise those that
// turn out not to be that node's. What fails comes up again in a later pass.
func (s *Store) findOwners(orphans []*entry, done func()) {
	if len(orphans) == 0 {
		done()
		return
	}
	first := orphans[0]
	s.node.Lookup(first.Key.In, first.point, func(path overlay.Path, err error) {
		var owner *vicinity.Member
		if err == nil {
			owner = s.vicinity.Need(path.Owner().Addr)
		}
		if owner == nil || !owner.Up() {
			done()
			return
		}
		var rest []*entry
		session := owner.Session()
		s.reconcile(owner, asHolder, orphans, func() { s.findOwners(rest, done) }, func(e *entry, v verdict) {
			switch {
			case v == elsewhere && e != first:
				rest = append(rest, e)
			case v == wanted && !e.owned:
				e.owner = session
			case v == spare && !e.owner.Current() && !s.review(e):
				s.drop(e)
			}
		})
	})
}

// HandOver gives everything that the node holds to its heirs, and calls done.
// From now on the store takes nothing in.
func (s *Store) HandOver(done func()) {
	s.leaving = true
	s.vicinity.WhenSurveyed(func() {
		s.handOverFrom(s.entries.Items(), make(map[*entry]int), 0, func() {
			s.vicinity.Goodbye(false)
			done()
		})
	})
}

// handOverFrom sends each entry that has been given too few times to its heir of some
// rank, and goes on to the next rank, since an heir may be dead or leaving too.
func (s *Store) handOverFrom(entries []*entry, given map[*entry]int, rank int, done func()) {
	var heirs []*vicinity.Member
	batches := make(map[*vicinity.Member][]*entry)
	entries = slices.DeleteFunc(entries, func(e *entry) bool {
		ranked := s.node.Protocol().Heirs(e.Key.In, e.point)
		if given[e] == Copies-1 || rank >= len(ranked) {
			return true
		}
		if m := s.vicinity.Need(ranked[rank].Addr); m != nil {
			if batches[m] == nil {
				heirs = append(heirs, m)
			}
			batches[m] = append(batches[m], e)
		}
		return false
	})
	if len(entries) == 0 {
		done()
		return
	}
	sent := countdown(len(heirs), func() { s.handOverFrom(entries, given, rank+1, done) })
	for _, m := range heirs {
		s.reconcile(m, asLeaver, batches[m], sent, func(e *entry, v verdict) {
			if v == wanted {
				given[e]++
			}
		})
	}
}
