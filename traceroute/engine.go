package traceroute

import (
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"github.com/tracecluster/tracecluster/internal/wire"
	"github.com/tracecluster/tracecluster/measure"
)

// An engine is the state machine behind a [Tracer]. It has no socket and no
// clock: events and the time go in, and requests and ended traces come out.
type engine struct {
	options Options
	random  *rand.Rand
	traces  []*trace // the oldest first
	flights map[flightKey]*flight
	seq     uint16
	atlas   atlas
	rests   rests
}

// A flight is a probe that may yet be answered.
type flight struct {
	trace *trace
	ttl   int
	sent  time.Time
	stamp time.Time // by the kernel's wall clock, if it said
}

type flightKey struct {
	target netip.Addr
	seq    uint16
}

func newEngine(options Options, seed uint64) *engine {
	random := rand.New(rand.NewPCG(seed, 0))
	return &engine{
		options: options,
		random:  random,
		flights: map[flightKey]*flight{},
		seq:     uint16(random.Uint32()),
		rests:   rests{},
	}
}

func (e *engine) start(target netip.Addr, now time.Time) *trace {
	t := newTrace(target, e.options, now)
	for _, known := range e.atlas.paths {
		t.consider(known)
	}
	t.yieldTo(e.traces)
	e.traces = append(e.traces, t)
	return t
}

// wake returns when the engine next has work, or zero if it has no traces.
func (e *engine) wake() time.Time {
	var first time.Time
	for _, t := range e.traces {
		if at := t.plan(e.rests).at; first.IsZero() || at.Before(first) {
			first = at
		}
	}
	return first
}

// next returns a probe that is due, if there is one, and takes it as sent. The
// oldest trace goes first, so that the others can use what it learns.
func (e *engine) next(now time.Time) (*trace, wire.Request) {
	for _, t := range e.traces {
		step := t.plan(e.rests)
		if step.ttl == finish || step.at.After(now) {
			continue
		}
		if t.hop(step.ttl).isSilent() {
			e.rests.extend(t.expected(step.ttl), now.Add(minPatience))
		}
		t.sent(step.ttl, now, e.random.Float64())
		e.seq++
		e.flights[flightKey{t.target, e.seq}] = &flight{trace: t, ttl: step.ttl, sent: now}
		return t, wire.Request{Target: t.target, Seq: e.seq, TTL: step.ttl}
	}
	return nil, wire.Request{}
}

// observe takes in an event. A probe is answered only once.
func (e *engine) observe(event wire.Event, now time.Time) {
	key := flightKey{event.Target, event.Seq}
	f := e.flights[key]
	switch {
	case f == nil || f.trace.err != nil:
		return
	case event.Type == wire.Departure:
		f.stamp = event.Stamp
		return
	}
	delete(e.flights, key)
	rtt := f.rtt(event.Stamp, now)
	if rtt > measure.MaxRTT {
		return
	}
	if event.Type == wire.TimeExceeded {
		e.rests.extend(event.From, now.Add(routerRest))
	}
	f.trace.answered(f.ttl, event, rtt, now)
	if f.trace.guide != nil && f.trace.join(f.trace.guide, f.ttl, now) {
		return
	}
	for _, known := range slices.Backward(e.atlas.paths) {
		if f.trace.join(known, f.ttl, now) {
			return
		}
	}
}

// rtt prefers the kernel's timestamps, which leave out this process's delays.
// They are by the wall clock, so a step of that clock can rule them out.
func (f *flight) rtt(arrival, now time.Time) time.Duration {
	elapsed := now.Sub(f.sent)
	departure := f.stamp
	if departure.IsZero() {
		departure = f.sent
	}
	if stamped := arrival.Sub(departure); !arrival.IsZero() && stamped >= 0 && stamped <= elapsed {
		return stamped
	}
	return elapsed
}

// fail ends t, unless it has ended. The engine changes t no further.
func (e *engine) fail(t *trace, err error) {
	if t.err == nil && slices.Contains(e.traces, t) {
		t.err = err
	}
}

func (e *engine) failAll(err error) {
	for _, t := range e.traces {
		e.fail(t, err)
	}
}

// collect removes and returns the traces that have ended.
func (e *engine) collect(now time.Time) []*trace {
	var ended []*trace
	for i := 0; i < len(e.traces); i++ {
		t := e.traces[i]
		if step := t.plan(e.rests); step.ttl != finish || step.at.After(now) {
			continue
		}
		e.traces = slices.Delete(e.traces, i, i+1)
		ended = append(ended, t)
		e.retire(t, now)
		i = -1 // what t found may have completed an older trace
	}
	return ended
}

func (e *engine) retire(t *trace, now time.Time) {
	for key, f := range e.flights {
		if f.trace == t {
			delete(e.flights, key)
		}
	}
	e.rests.expire(now)
	if t.err == nil {
		e.share(t, now)
	}
	for i, other := range e.traces {
		other.yieldTo(e.traces[:i])
	}
}

// share passes what t found to the atlas, and to the traces that are running.
func (e *engine) share(t *trace, now time.Time) {
	if t.wrong.router.IsValid() {
		e.atlas.forget(t.wrong)
	}
	found := t.path()
	e.atlas.add(found)
	for _, other := range e.traces {
		if other.err != nil {
			continue
		}
		other.consider(found)
		for ttl := len(found.hops); ttl > 1; ttl-- {
			other.join(found, ttl, now)
		}
	}
}

// routerRest is how long a router that limits its ICMP errors, as Linux does
// by default, needs before it answers the same host again.
const routerRest = 1050 * time.Millisecond

// rests holds, for routers, the time before which a retry is likely to be
// wasted. Traces that need the same router take turns by it.
type rests map[netip.Addr]time.Time

func (r rests) extend(router netip.Addr, until time.Time) {
	if router.IsValid() && until.After(r[router]) {
		r[router] = until
	}
}

func (r rests) expire(now time.Time) {
	for router, until := range r {
		if until.Before(now) {
			delete(r, router)
		}
	}
}
