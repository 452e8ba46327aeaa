package incident

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/tracecluster/tracecluster/measure"
)

const (
	// forgetAfter is the number of rounds without a sample after which a path is dropped.
	forgetAfter = 360
	// The index is built anew once one path in staleShare has changed, or after
	// staleRounds. That bounds the time for a large fleet in which some route always changes.
	staleShare, staleRounds = 100, 6
	// maxDoubts bounds the paths for which one fault asks for more probes.
	maxDoubts = 200
)

// A Sample is what one host has measured of one path over a short time.
type Sample struct {
	// Origin gives the source, the time, and the space of private addresses.
	measure.Origin
	// Target is a host's id, or else an address as text. Addr is where the source sends to, if known.
	Target string
	Addr   netip.Addr
	// Flow, unless it is 0, promises that all samples with the same value take the
	// same way through load balancers. A path starts afresh when it changes.
	Flow uint32

	Sent, Received int
	MinRTT         measure.RTT
	// Hops are the routers of a trace that reached the target, with the zero address
	// for a silent one. They are nil if there was no such trace, and empty if there is no router.
	Hops []netip.Addr
}

func (s Sample) pair() Pair { return Pair{s.Source, s.Target, s.Addr} }

// A Verdict is the outcome of one round.
type Verdict struct {
	// Incidents are those that are open, and those that this round has ended.
	Incidents []Incident
	// Doubts are paths on which more probes and a new trace would tell more.
	Doubts []Pair
	// Moved are the hosts whose ways to the others have changed for good.
	Moved []string
}

// A Detector finds incidents round by round. A round should be about the time between
// two samples of a path. The zero value is ready, but not for concurrent use.
type Detector struct {
	judged int
	// starts and ends bound the samples of each round, modulo the window.
	starts, ends [window]time.Time

	paths  map[Pair]*path
	sorted []*path
	index  *index
	// changed counts the paths that the index has wrong, since the round indexed.
	changed, indexed int
	routes           routeCounts

	records []*record
}

// round is the one that samples are being taken for. The first has a window before it.
func (d *Detector) round() int { return d.judged + window }

// Observe adds a sample to the round under way or, if it is late, to the one of its time.
// It drops a sample that is too late, or whose counts make no sense.
func (d *Detector) Observe(s Sample) {
	round := d.round()
	for round > d.round()-window && !s.Time.After(d.ends[(round-1)%window]) && round > window {
		round--
	}
	if round == d.round()-window || s.Received < 0 || s.Received > s.Sent || s.MinRTT.Validate() != nil {
		return
	}
	if start := &d.starts[round%window]; start.IsZero() || s.Time.Before(*start) {
		*start = s.Time
	}
	p := d.pathOf(s)
	p.addEchoes(round, s.Sent, s.Received)
	if ms, answered := s.MinRTT.Millis(); answered {
		p.addRTT(round, ms)
	}
	if s.Hops != nil {
		d.addRoute(p, s.Hops)
	}
}

func (d *Detector) pathOf(s Sample) *path {
	pair := s.pair()
	p := d.paths[pair]
	switch {
	case p == nil:
		p = &path{Pair: pair, publicAddr: s.PublicAddr, network: s.Network, flow: s.Flow, learnFrom: d.round() - 1}
		d.add(p)
	case p.flow != s.Flow:
		*p = path{Pair: pair, publicAddr: s.PublicAddr, network: s.Network, flow: s.Flow, learnFrom: d.round(), number: p.number, elements: p.elements}
		d.changed++
	}
	p.seen = d.round()
	return p
}

func (d *Detector) add(p *path) {
	if d.paths == nil {
		d.paths = map[Pair]*path{}
	}
	d.paths[p.Pair], d.sorted, d.changed = p, append(d.sorted, p), d.changed+1
}

// Normal returns the RTT that a path is expected to have. During a delay, that is the RTT from before.
func (d *Detector) Normal(pair Pair) measure.RTT {
	if p := d.paths[pair]; p != nil && max(p.heldMS, p.normalMS) > 0 {
		return measure.Millis(float64(cmp.Or(p.heldMS, p.normalMS)))
	}
	return measure.RTT{}
}

// Hops returns a path's routers as in a [Sample]. They must not be changed.
func (d *Detector) Hops(pair Pair) []netip.Addr {
	if p := d.paths[pair]; p != nil {
		return p.route.Hops
	}
	return nil
}

// Judge ends a round at a time, which is later than that of the round before.
func (d *Detector) Judge(now time.Time) (v Verdict) {
	round := d.round()
	d.ends[round%window] = now
	if d.starts[round%window].IsZero() {
		d.starts[round%window] = now
	}
	d.refreshIndex()
	for _, sig := range []signal{lossSignal, delaySignal} {
		faults := slices.DeleteFunc(d.index.findFaults(sig, round), func(f fault) bool { return !d.isInNetwork(f) })
		for _, f := range faults {
			if !f.sure && f.lastBad == round {
				v.Doubts = append(v.Doubts, d.pairsOf(f.crossings)...)
			}
		}
		d.follow(sig, slices.DeleteFunc(faults, func(f fault) bool { return !f.sure }))
	}
	v.Doubts = append(v.Doubts, d.followReroutes()...)
	v.Moved = d.movedHosts()
	for _, r := range d.records {
		for _, t := range r.Tracks {
			v.Moved = append(v.Moved, d.advance(t)...)
		}
		if !r.Reported {
			v.Incidents = append(v.Incidents, r.incident())
		}
		r.Reported = r.hasEnded()
	}
	d.records = slices.DeleteFunc(d.records, (*record).isOver)

	d.judged++
	d.starts[d.round()%window] = time.Time{}
	for _, p := range d.sorted {
		p.begin(d.round())
	}
	return v
}

func (d *Detector) pairsOf(crossings []crossing) (pairs []Pair) {
	for _, c := range spread(crossings, maxDoubts) {
		pairs = append(pairs, d.index.paths[c.path].Pair)
	}
	return pairs
}

// spread returns up to n items, evenly spaced.
func spread[T any](items []T, n int) []T {
	some := make([]T, min(n, len(items)))
	for i := range some {
		some[i] = items[i*len(items)/len(some)]
	}
	return some
}

func (d *Detector) refreshIndex() {
	if d.round()%window == 0 {
		before := len(d.paths)
		maps.DeleteFunc(d.paths, func(_ Pair, p *path) bool { return d.round()-p.seen > forgetAfter })
		d.changed += before - len(d.paths)
	}
	if d.index != nil && (d.changed == 0 || staleShare*d.changed < len(d.paths) && d.round()-d.indexed < staleRounds) {
		return
	}
	d.sorted = slices.DeleteFunc(d.sorted, func(p *path) bool { return d.paths[p.Pair] != p })
	slices.SortFunc(d.sorted, func(a, b *path) int { return a.compare(b.Pair) })
	d.index, d.changed, d.indexed = newIndex(d.sorted), 0, d.round()
}

func (p Pair) compare(q Pair) int {
	if p.Source != q.Source {
		return cmp.Compare(p.Source, q.Source)
	}
	return cmp.Or(cmp.Compare(p.Target, q.Target), p.Addr.Compare(q.Addr))
}
