package clustering

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/binary"
	"net/netip"
	"slices"

	"github.com/tracecluster/tracecluster/internal/addrscope"
	"github.com/tracecluster/tracecluster/internal/compute/parallel"
	"github.com/tracecluster/tracecluster/measure"
)

// A hostID is a host's position among all hosts, sorted by their ids.
type hostID = int32

// none stands for no host, router or site.
const none = -1

// A survey is one run's view of the evidence, numbered in an order that does
// not depend on the order of the input. It asks for new measurements too.
type survey struct {
	evidence *Evidence
	options  Options
	prober   Prober

	hosts   []member
	draw    []hostID              // all hosts, by lot
	idOf    []hostID              // by position in the evidence; none if departed
	owners  map[netip.Addr]hostID // none where several hosts claim an address
	routers *routers
	// How much of the evidence has been absorbed.
	records, aliases int
	staleBefore      int64
}

// A member is a host and what it has measured.
type member struct {
	Host
	// lot is the host's place in every draw. It depends on the seed and the id
	// alone, so a draw changes little when the fleet does.
	lot       uint64
	soundings []sounding // oldest first
	// waiting says that it has been asked for a probe and has not answered.
	waiting bool
	// A host whose measurements age has all its records in history, and
	// soundings of those that are not out of date.
	ages    bool
	history []*record
	movedAt int64
}

// A sounding is a record whose addresses have been resolved.
type sounding struct {
	steps  []step
	time   int64
	target int32 // the address, as in a record
	// The target is a peer in the fleet, or else an end that counts as a router.
	peer   hostID
	end    routerID
	rtt    millis
	hops   uint8
	traced bool
	// stale says that it is evidence, but no longer an answer.
	stale bool
}

func newSurvey(e *Evidence, options Options, prober Prober) *survey {
	s := &survey{
		evidence: e, options: options, prober: prober,
		idOf:        slices.Repeat([]hostID{none}, len(e.listings)),
		owners:      make(map[netip.Addr]hostID, len(e.listings)),
		staleBefore: always,
	}
	if !options.StaleBefore.IsZero() {
		s.staleBefore = options.StaleBefore.Unix()
	}
	order := upTo(len(e.listings))
	if options.isLiving() {
		departed := e.departed()
		order = slices.DeleteFunc(order, func(position int32) bool { return departed[position] })
	}
	slices.SortFunc(order, func(a, b int32) int { return cmp.Compare(e.ids.values[a], e.ids.values[b]) })
	s.hosts = make([]member, len(order))
	for h, position := range order {
		l := e.listings[position]
		l.Live = l.Live && prober != nil
		s.hosts[h] = member{Host: l.Host, lot: lotOf(l.ID, options.Seed), ages: l.declared && s.staleBefore != always, movedAt: always}
		s.idOf[position] = hostID(h)
		s.claimAddresses(hostID(h))
	}
	s.draw = s.byLot(upTo(len(s.hosts)))
	s.routers = newRouters(e, len(s.hosts))
	s.absorb()
	return s
}

func lotOf(id string, seed uint64) uint64 {
	sum := sha256.Sum256(binary.BigEndian.AppendUint64([]byte(id), seed))
	return binary.BigEndian.Uint64(sum[:])
}

func (s *survey) claimAddresses(h hostID) {
	host := s.hosts[h]
	named, _ := netip.ParseAddr(host.ID) // a file may name a host by its address
	for _, addr := range []netip.Addr{host.Addr, host.PublicAddr, measure.Canonical(named)} {
		if owner, claimed := s.owners[addr]; claimed && owner != h {
			s.owners[addr] = none
		} else if addr.IsValid() {
			s.owners[addr] = h
		}
	}
}

// absorb resolves the evidence that has come since the last call.
func (s *survey) absorb() {
	e := s.evidence
	added := make([][]*record, len(s.hosts))
	for _, r := range e.records[s.records:] {
		if h := s.hostAt(r.source); h != none && !s.pingsDeparted(r) {
			added[h] = append(added[h], r)
		}
	}
	parallel.For(len(added), func(h int) {
		if m := &s.hosts[h]; m.ages && len(added[h]) > 0 {
			m.history, m.soundings = append(m.history, added[h]...), nil
			slices.SortFunc(m.history, e.compare)
			added[h], m.movedAt = s.review(m.history)
		} else {
			slices.SortFunc(added[h], e.compare)
		}
	})
	for h, records := range added {
		s.absorbHost(hostID(h), records)
	}
	if s.staleBefore != always {
		s.forgetOldPlaces()
	}
	for _, a := range e.aliases[s.aliases:] {
		if h := s.hostAt(a.source); h != none {
			s.routers.joinAliases(h, a.addrs)
		}
	}
	s.routers.flatten()
	s.records, s.aliases = len(e.records), len(e.aliases)
}

// hostAt returns the host at a position in the evidence, or none if it has
// departed or was listed after the run began.
func (s *survey) hostAt(position int32) hostID {
	if int(position) >= len(s.idOf) {
		return none
	}
	return s.idOf[position]
}

// find returns the host with an id, or none.
func (s *survey) find(id string) hostID {
	if position, ok := s.evidence.ids.positions[id]; ok {
		return s.hostAt(position)
	}
	return none
}

// pingsDeparted reports whether a record is a ping to a host that has left. Its
// address may be another's by now.
func (s *survey) pingsDeparted(r *record) bool {
	return s.options.isLiving() && !r.traced && r.targetName != 0 && s.find(s.evidence.names.values[r.targetName]) == none
}

// absorbHost resolves paths before targets, so that a private target is known
// for the host's own router if it is one.
func (s *survey) absorbHost(h hostID, records []*record) {
	m := &s.hosts[h]
	first := len(m.soundings)
	m.soundings = slices.Grow(m.soundings, len(records))
	for _, r := range records {
		m.soundings = append(m.soundings, sounding{
			steps:  s.routers.along(h, s.spaceOf(h, r), r),
			target: r.target, peer: s.peerOf(h, r), end: none, rtt: r.rtt, hops: r.hops, traced: r.traced,
			time: r.time, stale: m.ages && s.isStale(r.time),
		})
	}
	for i, r := range records {
		if sd := &m.soundings[first+i]; sd.peer == none && r.target != 0 {
			sd.end = s.routers.target(h, s.spaceOf(h, r), r.target)
		}
	}
}

// spaceOf returns the private address space in which a record was measured.
func (s *survey) spaceOf(h hostID, r *record) addrscope.Space {
	e, host := s.evidence, &s.hosts[h]
	return addrscope.Host{
		Network: cmp.Or(e.names.values[r.network], host.Network), PublicAddr: cmp.Or(e.addrs.values[r.public], host.PublicAddr),
	}.Space()
}

// peerOf returns the host of the fleet that a record was aimed at, or none.
func (s *survey) peerOf(h hostID, r *record) hostID {
	e := s.evidence
	if peer := s.find(e.names.values[r.targetName]); peer != none {
		return peer
	}
	addr := e.addrs.values[r.target]
	if peer, ok := s.owners[addr]; ok && peer != none && (addrscope.IsPublic(addr) || s.sameSpace(h, peer)) {
		return peer
	}
	return none
}

func (s *survey) sameSpace(a, b hostID) bool {
	return s.hosts[a].scope().Space() == s.hosts[b].scope().Space()
}

// A request is a probe that an algorithm wants.
type request struct {
	kind   measure.ProbeKind
	target netip.Addr
	source hostID
	peer   hostID
}

// toPeer returns the request from one host to another, if both are live and
// the other has an address that means the same machine to the first.
func (s *survey) toPeer(kind measure.ProbeKind, source, peer hostID) (request, bool) {
	from, to := &s.hosts[source], &s.hosts[peer]
	addr, ok := addrscope.Target(from.scope(), to.scope())
	ok = ok && source != peer && from.Live && to.Live
	return request{kind: kind, source: source, target: addr, peer: peer}, ok
}

// isTarget reports whether a host may be probed by any other.
func (m *member) isTarget() bool { return m.Live && (m.Addr.IsValid() || m.PublicAddr.IsValid()) }

func (s *survey) isAnswered(r request) bool {
	sd := s.latest(r)
	return sd != nil && !sd.stale
}

// latest returns the newest sounding of what r asks for, or nil.
func (s *survey) latest(r request) *sounding {
	target, ok := s.evidence.addrs.positions[r.target]
	if !ok {
		return nil
	}
	soundings := s.hosts[r.source].soundings
	for i := len(soundings) - 1; i >= 0; i-- {
		if sd := &soundings[i]; sd.target == target && sd.traced == (r.kind == measure.ProbeTrace) {
			return sd
		}
	}
	return nil
}

// ask runs, as one round, the requests that the evidence does not answer.
func (s *survey) ask(ctx context.Context, requests []request) error {
	requests = slices.DeleteFunc(requests, s.isAnswered)
	if len(requests) == 0 {
		return ctx.Err()
	}
	round := func(yield func(measure.Probe) bool) {
		for _, r := range requests {
			probe := measure.Probe{Kind: r.kind, Source: s.hosts[r.source].ID, Target: r.target}
			if r.peer != none {
				probe.TargetHost = s.hosts[r.peer].ID
			}
			if !yield(probe) {
				return
			}
		}
	}
	if err := s.prober(ctx, round, s.evidence.Add); err != nil {
		return err
	}
	if s.records < len(s.evidence.records) || s.aliases < len(s.evidence.aliases) {
		s.absorb()
	}
	for _, r := range requests {
		if m := &s.hosts[r.source]; !m.waiting {
			m.waiting = !s.isAnswered(r)
		}
	}
	return ctx.Err()
}

// byLot sorts hosts into the order of the draw.
func (s *survey) byLot(hosts []hostID) []hostID {
	slices.SortFunc(hosts, func(a, b hostID) int { return cmp.Compare(s.hosts[a].lot, s.hosts[b].lot) })
	return hosts
}

func (s *survey) liveAmong(hosts []hostID) []hostID {
	return slices.DeleteFunc(slices.Clone(hosts), func(h hostID) bool { return !s.hosts[h].Live })
}

func (s *survey) targetsAmong(hosts []hostID) []hostID {
	return slices.DeleteFunc(slices.Clone(hosts), func(h hostID) bool { return !s.hosts[h].isTarget() })
}

// upTo returns the numbers from 0 to n-1.
func upTo(n int) []int32 {
	numbers := make([]int32, n)
	for i := range numbers {
		numbers[i] = int32(i)
	}
	return numbers
}

// head returns the first n items, or all if there are fewer.
func head[T any](items []T, n int) []T {
	return items[:min(n, len(items))]
}
