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
	options  Options
	random   *rand.Rand
	traces   []*trace // the oldest first
	pending  map[probeKey]*pendingProbe
	seq      uint16
	cache    pathCache
	backoffs routerBackoffs
}

// A pendingProbe is a probe that may yet be answered.
type pendingProbe struct {
	wire.Timing
	trace *trace
	ttl   int
}

type probeKey struct {
	target netip.Addr
	seq    uint16
}

func newEngine(options Options, seed uint64) *engine {
	random := rand.New(rand.NewPCG(seed, 0))
	return &engine{
		options:  options,
		random:   random,
		pending:  map[probeKey]*pendingProbe{},
		seq:      uint16(random.Uint32()),
		backoffs: routerBackoffs{},
	}
}

func (e *engine) start(target netip.Addr, now time.Time) *trace {
	t := newTrace(target, e.options, now)
	for _, known := range e.cache.paths {
		t.consider(known)
	}
	t.waitForOlder(e.traces)
	e.traces = append(e.traces, t)
	return t
}

// wake returns when the engine next has work, or zero if it has no traces.
func (e *engine) wake() time.Time {
	var first time.Time
	for _, t := range e.traces {
		if at := t.plan(e.backoffs).at; first.IsZero() || at.Before(first) {
			first = at
		}
	}
	return first
}

// next returns a probe that is due, if there is one, and takes it as sent. The
// oldest trace goes first, so that the others can use what it learns.
func (e *engine) next(now time.Time) (*trace, wire.Request) {
	for _, t := range e.traces {
		action := t.plan(e.backoffs)
		if action.ttl == finish || action.at.After(now) {
			continue
		}
		if t.hop(action.ttl).isSilent() {
			e.backoffs.extend(t.expected(action.ttl), now.Add(minReplyWait))
		}
		t.sent(action.ttl, now, e.random.Float64())
		e.seq++
		e.pending[probeKey{t.target, e.seq}] = &pendingProbe{Timing: wire.Timing{Sent: now}, trace: t, ttl: action.ttl}
		return t, wire.Request{Target: t.target, Seq: e.seq, TTL: action.ttl}
	}
	return nil, wire.Request{}
}

// observe takes in an event. A probe is answered only once.
func (e *engine) observe(event wire.Event, now time.Time) {
	key := probeKey{event.Target, event.Seq}
	f := e.pending[key]
	switch {
	case f == nil || f.trace.err != nil:
		return
	case event.Type == wire.Departure:
		f.Departed = event.Stamp
		return
	}
	delete(e.pending, key)
	rtt := f.RTT(event.Stamp, now)
	if rtt > measure.MaxRTT {
		return
	}
	if event.Type == wire.TimeExceeded {
		e.backoffs.extend(event.From, now.Add(icmpInterval))
	}
	f.trace.answered(f.ttl, event, rtt, now)
	if f.trace.similar != nil && f.trace.join(f.trace.similar, f.ttl, now) {
		return
	}
	for _, known := range slices.Backward(e.cache.paths) {
		if f.trace.join(known, f.ttl, now) {
			return
		}
	}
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
		if action := t.plan(e.backoffs); action.ttl != finish || action.at.After(now) {
			continue
		}
		e.traces = slices.Delete(e.traces, i, i+1)
		ended = append(ended, t)
		e.remove(t, now)
		i = -1 // what t found may have completed an older trace
	}
	return ended
}

func (e *engine) remove(t *trace, now time.Time) {
	for key, f := range e.pending {
		if f.trace == t {
			delete(e.pending, key)
		}
	}
	e.backoffs.expire(now)
	if t.err == nil {
		e.share(t, now)
	}
	for i, other := range e.traces {
		other.waitForOlder(e.traces[:i])
	}
}

// share passes what t found to the cache, and to the traces that are running.
func (e *engine) share(t *trace, now time.Time) {
	if t.wrong.router.IsValid() {
		e.cache.forget(t.wrong)
	}
	found := t.path()
	e.cache.add(found)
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

// icmpInterval is how long a router that limits its ICMP errors, as Linux does
// by default, needs before it answers the same host again.
// That is 1 s and a margin (TestTracesTakeTurnsAtRoutersThatLimitTheirAnswers).
const icmpInterval = 1050 * time.Millisecond

// routerBackoffs holds, for routers, the time before which a retry is likely to be
// wasted. Traces that need the same router take turns by it.
type routerBackoffs map[netip.Addr]time.Time

func (r routerBackoffs) extend(router netip.Addr, until time.Time) {
	if router.IsValid() && until.After(r[router]) {
		r[router] = until
	}
}

func (r routerBackoffs) expire(now time.Time) {
	for router, until := range r {
		if until.Before(now) {
			delete(r, router)
		}
	}
}
