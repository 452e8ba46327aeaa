package watch

import (
	"context"
	"net/netip"
	"slices"

	"github.com/tracecluster/tracecluster/internal/watchapi"
	"github.com/tracecluster/tracecluster/internal/wire"
)

const (
	// A path is traced every retraceAfter periods, and after leastPeriods if it seems to have
	// changed or is doubted. Less finds a quiet reroute sooner, for more packets.
	retraceAfter, leastPeriods = 18, 3
	// A path seems to have changed if its least RTT differs from the last period's by shiftMS and shiftShare.
	shiftMS, shiftShare = 1, 0.2
	// attempts is the most packets for one hop. Routers that limit their answers get them slowly anyway.
	attempts = 2
)

// A watch is one path, and its period so far.
type watch struct {
	addr netip.Addr // it never changes, and is read without the lock
	watchapi.Watch
	sample watchapi.WatchSample

	// answers says that the last echo was answered.
	answers  bool
	replyTTL int
	lastMS   float64
	hops     []netip.Addr
	// age is in periods since the last of its traces began, and suspect says that the path seems to have changed since.
	traces, age int
	suspect     bool
}

func (w *watch) count(reply Reply) {
	w.sample.Sent++
	if w.answers = reply.Reached; !reply.Reached {
		return
	}
	w.sample.Received++
	ms, _ := reply.RTT.Millis()
	if least, known := w.sample.MinRTT.Millis(); !known || ms < least {
		w.sample.MinRTT = reply.RTT
	}
	w.suspect, w.replyTTL = w.suspect || w.replyTTL != 0 && reply.TTL != w.replyTTL, reply.TTL
}

func (w *watch) endPeriod() watchapi.WatchSample {
	sample := w.sample
	sample.Target, sample.Addr, w.sample = w.Target, w.addr, watchapi.WatchSample{}
	w.age++
	if ms, known := sample.MinRTT.Millis(); known {
		w.suspect = w.suspect || w.lastMS > 0 && max(ms-w.lastMS, w.lastMS-ms) > shiftMS+shiftShare*min(ms, w.lastMS)
		w.lastMS = ms
	} else if sample.Sent > 0 {
		w.suspect = true // it may come back another way
	}
	return sample
}

// isDue is false while the target does not answer, since a trace that breaks off would not replace the last.
func (w *watch) isDue() bool {
	return w.answers && (w.traces == 0 || w.age >= retraceAfter || w.age >= leastPeriods && (w.suspect || w.Doubted || w.hops == nil))
}

// traceAll traces the watches that are due, one packet for each turn.
func (w *watcher) traceAll(ctx context.Context, turns <-chan struct{}) {
	for ctx.Err() == nil {
		next, known := w.nextTrace()
		if next == nil {
			select {
			case <-ctx.Done():
			case <-w.due:
			}
			continue
		}
		hops := w.trace(ctx, next.addr, turns)
		// Only a change that a second trace confirms is reported.
		if known != nil && hops != nil && !agree(known, hops) && !agree(hops, w.trace(ctx, next.addr, turns)) {
			hops = nil
		}
		w.mu.Lock()
		if next.traces++; hops != nil {
			next.hops, next.sample.Hops = hops, hops
		} else {
			next.suspect = true
		}
		w.mu.Unlock()
	}
}

func (w *watcher) nextTrace() (next *watch, known []netip.Addr) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, each := range w.watches {
		if each.isDue() && (next == nil || each.age > next.age) {
			next = each
		}
	}
	if next == nil {
		return nil, nil
	}
	next.age, next.suspect = 0, false
	return next, next.hops
}

func agree(a, b []netip.Addr) bool {
	return b != nil && slices.EqualFunc(a, b, func(x, y netip.Addr) bool { return x == y || !x.IsValid() || !y.IsValid() })
}

// trace returns the routers before target, or nil unless that is reached. It cannot be
// left to package traceroute, whose socket is another flow and whose pace is its own.
func (w *watcher) trace(ctx context.Context, target netip.Addr, turns <-chan struct{}) []netip.Addr {
	hops := []netip.Addr{}
	for ttl := 1; ttl <= watchapi.MaxHops; ttl++ {
		reply, err := w.probeHop(ctx, target, ttl, turns)
		switch {
		case err != nil:
			return nil
		case !reply.Reached:
			hops = append(hops, reply.From)
			continue
		}
		// On a lossy path, the silence of the last hops may have been the target's own.
		for len(hops) > 0 && !hops[len(hops)-1].IsValid() && len(hops) >= reply.distance() && reply.TTL > 0 {
			hops = hops[:len(hops)-1]
		}
		return hops
	}
	return nil
}

// distance is the number of hops by which a reply came.
func (r Reply) distance() int { return wire.Event{TTL: r.TTL}.Distance() }

func (w *watcher) probeHop(ctx context.Context, target netip.Addr, ttl int, turns <-chan struct{}) (reply Reply, err error) {
	for attempt := 0; attempt < attempts && !reply.From.IsValid() && err == nil; attempt++ {
		select {
		case <-ctx.Done():
			return reply, ctx.Err()
		case <-turns:
		}
		reply, err = w.Network.Echo(ctx, target, ttl)
	}
	return reply, err
}
