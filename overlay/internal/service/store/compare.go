package store

import (
	"slices"

	"github.com/tracecluster/tracecluster/overlay"
	"github.com/tracecluster/tracecluster/overlay/internal/service/vicinity"
)

// compare asks what a node makes of some spans of keys. The answer has, for each
// span, a verdict on each of its keys, or nothing if the node's keys there differ.
const compare overlay.Call[comparison, [][]verdict] = "store.compare"

// spanKeys is how many keys one digest covers at first. More make a comparison
// shorter where nothing differs, and longer for each key that does.
const spanKeys = 32

// A role is what the sender of some keys is to them.
type role uint8

const (
	asOwner role = iota
	asHolder
	asLeaver
)

// A verdict is what a node says of a key that it is offered.
type verdict uint8

const (
	// undecided asks the holder to keep its copy, and to ask again.
	undecided verdict = iota
	// wanted means that both nodes have the key, and are to keep it.
	wanted
	// spare means that the owner has a full set of copies without the holder's.
	spare
	// elsewhere means that the node is not the owner.
	elsewhere
)

type comparison struct {
	Role  role
	Spans []span
}

// A span is a digest of the versions of some keys that follow each other.
type span struct {
	_           struct{} `cbor:",toarray"`
	In          overlay.Cluster
	First, Last overlay.ID
	Sum         uint64
}

// digest is a hash of the entry's point and version, by the finaliser of SplitMix64.
func (e *entry) digest() (x uint64) {
	for _, word := range [...]uint64{uint64(e.point), uint64(e.Version.UnixNano), uint64(e.Version.Writer)} {
		x += word
		x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
		x = (x ^ x>>27) * 0x94d049bb133111eb
		x ^= x >> 31
	}
	return x
}

// A reconciliation brings another node up to date with some entries.
type reconciliation struct {
	*Store
	with  *vicinity.Member
	role  role
	judge func(*entry, verdict)
}

// reconcile compares entries with another node's by spans, then one by one where
// those differ, and sends the values of those that still do. It passes judge the
// verdict on each entry that has one, unless the entry has changed meanwhile.
func (s *Store) reconcile(with *vicinity.Member, as role, entries []*entry, done func(), judge func(*entry, verdict)) {
	r := reconciliation{s, with, as, judge}
	if len(entries) > stepKeys {
		rest, last := entries[stepKeys:], done
		entries, done = entries[:stepKeys], func() { s.reconcile(with, as, rest, last, judge) }
	}
	switch {
	case !with.Up():
		done()
	case with.Released:
		r.send(slices.DeleteFunc(slices.Clone(entries), func(e *entry) bool { return e.Key.Namespace != "" }), done)
	default:
		r.compare(entries, spanKeys, func(differing []*entry) {
			r.compare(differing, 1, func(differing []*entry) { r.send(differing, done) })
		})
	}
}

// compare passes done the entries that are in spans that differ.
func (r reconciliation) compare(entries []*entry, size int, done func(differing []*entry)) {
	if len(entries) == 0 {
		done(nil)
		return
	}
	c, versions := comparison{Role: r.role}, make([]Version, len(entries))
	var ends []int // of each span, among the entries
	for i, e := range entries {
		if last := len(c.Spans) - 1; i%size == 0 || c.Spans[last].In != e.Key.In {
			c.Spans, ends = append(c.Spans, span{In: e.Key.In, First: e.point}), append(ends, i)
		}
		last := len(c.Spans) - 1
		c.Spans[last].Last, ends[last], versions[i] = e.point, i+1, e.Version
		c.Spans[last].Sum += e.digest()
	}
	compare.AskWithin(r.node, r.transferTime(), r.with.Self, c, func(answers [][]verdict, _ error) {
		var differing []*entry
		start := 0
		for i, verdicts := range answers[:min(len(answers), len(ends))] {
			if len(verdicts) != ends[i]-start {
				differing, verdicts = append(differing, entries[start:ends[i]]...), nil
			}
			for j, v := range verdicts {
				r.conclude(entries[start+j], versions[start+j], v)
			}
			start = ends[i]
		}
		done(differing)
	})
}

func (r reconciliation) conclude(e *entry, offered Version, v verdict) {
	if !e.dropped && e.Version == offered {
		r.judge(e, v)
	}
}

func (s *Store) onCompare(from overlay.Peer, c comparison, answer func([][]verdict)) {
	sender := s.vicinity.Need(from.Addr)
	if s.leaving || sender == nil {
		answer(nil)
		return
	}
	answers := make([][]verdict, len(c.Spans))
	for i, sp := range c.Spans {
		for _, e := range s.matching(sp) {
			answers[i] = append(answers[i], s.judge(e, sender, c.Role, true))
		}
		if answers[i] == nil && c.Role == asHolder && sp.First == sp.Last && !s.owns(sp.In, sp.First) {
			answers[i] = []verdict{elsewhere}
		}
	}
	s.sync(func(err error) {
		if err != nil {
			answers = nil
		}
		answer(answers)
	})
}

// matching returns the node's entries in a span, if they have the span's digest.
func (s *Store) matching(sp span) (entries []*entry) {
	var sum uint64
	s.entries.Ascend(&entry{Header: Header{Key: Key{In: sp.In}}, point: sp.First}, func(e *entry) bool {
		if e.Key.In != sp.In || e.point > sp.Last {
			return false
		}
		if e.digest() == sp.Sum { // keys can share a point
			entries, sum = entries[:0], 0
		}
		entries, sum = append(entries, e), sum+e.digest()
		return sum != sp.Sum && len(entries) < spanKeys
	})
	if sum != sp.Sum {
		return nil
	}
	return entries
}

// judge gives the verdict on an entry that a sender has too, in the same version or an older one.
func (s *Store) judge(e *entry, sender *vicinity.Member, as role, same bool) verdict {
	switch owned := s.review(e); {
	case as == asOwner && same && !owned:
		e.owner = sender.Session()
		return wanted
	case as != asHolder:
		s.repair.due = s.repair.due || !e.owner.Current()
		return wanted
	case !owned:
		return elsewhere
	case slices.Contains(e.replicas[:], sender):
		return wanted
	case len(e.replicas.members()) == Copies-1 && e.complete() && s.settled():
		return spare
	default:
		return undecided
	}
}
