package traceroute

import (
	"net/netip"
	"slices"
	"time"

	"github.com/tracecluster/tracecluster/internal/wire"
	"github.com/tracecluster/tracecluster/measure"
)

const (
	// gapLimit is the number of silent hops in a row that ends a trace.
	// It is scamper's default. Fewer would save packets and cut paths short (TestTraceSaysWhyItStopped).
	gapLimit = 5
	// closingTTL is that of the probe that looks for the target beyond a gap.
	closingTTL = measure.MaxTTL
)

// A trace is what is known so far of the path to one target.
type trace struct {
	target  netip.Addr
	options Options
	began   time.Time
	err     error

	hops     []hop // by TTL; the first is unused
	closing  hop
	startTTL int           // the TTL from which probing spreads, both ways
	slowest  time.Duration // of the replies, here and on the similar path

	hold    time.Duration  // how long after it began the first probe waits
	similar *path          // the known path whose target is most like this one
	recheck int            // the TTL of a hop that was filled in, and is probed all the same
	wrong   hopObservation // something that was filled in, and that a probe contradicted
}

// A hop is what is known of one TTL.
type hop struct {
	replies  []measure.Reply
	ending   measure.StopReason // set if a reply ends the path here
	inferred bool
	seen     time.Time // when it was last probed or answered, by whichever trace

	probes int
	first  time.Time // when the first probe was sent
	last   time.Time
	jitter float64 // the jitter of the wait after the last probe, from 0 to 1
}

// addr returns the first address that answered, if any.
func (h *hop) addr() netip.Addr {
	if len(h.replies) == 0 {
		return netip.Addr{}
	}
	return h.replies[0].Addr
}

func (h *hop) isRouter() bool { return len(h.replies) > 0 && h.ending == "" }

func (h *hop) isSilent() bool { return h.probes > 0 && len(h.replies) == 0 }

func newTrace(target netip.Addr, options Options, now time.Time) *trace {
	return &trace{target: target, options: options, began: now, hops: make([]hop, options.MaxTTL+1), startTTL: 1}
}

func (t *trace) hop(ttl int) *hop {
	if ttl == closingTTL {
		return &t.closing
	}
	return &t.hops[ttl]
}

func (t *trace) sent(ttl int, now time.Time, jitter float64) {
	h := t.hop(ttl)
	if h.probes == 0 {
		h.first = now
	}
	h.probes++
	h.last, h.jitter = now, jitter
	if !h.inferred {
		h.seen = now
	}
}

func (t *trace) answered(ttl int, event wire.Event, rtt time.Duration, now time.Time) {
	h := t.hop(ttl)
	if h.inferred {
		if h.addr().IsValid() && h.addr() != event.From {
			t.dropInferred(hopObservation{h.addr(), ttl})
		}
		h.replies, h.inferred = nil, false
	}
	if len(h.replies) >= t.options.Queries && h.addr() == event.From {
		return // a retry that proved needless
	}
	reply := measure.Reply{Addr: event.From, RTT: measure.RTTOf(rtt), MPLS: event.MPLS}
	switch event.Type {
	case wire.EchoReply:
		h.ending = measure.StopReached
		// After overshooting, go straight to where the reply seems to come from.
		if distance := event.Distance(); ttl == t.startTTL && distance > 0 && distance < ttl {
			t.startTTL = distance
		}
	case wire.Unreachable, wire.PortUnreachable:
		reply.Unreachable = true
		if h.ending == "" {
			h.ending = measure.StopUnreachable
		}
	default:
	}
	if !reply.Unreachable {
		t.slowest = max(t.slowest, rtt)
	}
	h.replies, h.seen = append(h.replies, reply), now
}

// end returns the last TTL that the trace needs, as far as is known, and why.
func (t *trace) end() (int, measure.StopReason) {
	farthest := 0
	for ttl := 1; ttl < len(t.hops); ttl++ {
		switch h := &t.hops[ttl]; {
		case h.ending != "":
			return ttl, h.ending
		case t.repeatsLink(ttl):
			return ttl, measure.StopLoop
		case len(h.replies) > 0:
			farthest = ttl
		}
	}
	if farthest == 0 {
		farthest = t.startTTL - 1
	}
	if farthest+gapLimit <= t.options.MaxTTL {
		return farthest + gapLimit, measure.StopGap
	}
	return t.options.MaxTTL, measure.StopMaxTTL
}

// repeatsLink reports whether the link into ttl was crossed before. One address
// seen twice is no loop: NATs do that, and private addresses repeat.
func (t *trace) repeatsLink(ttl int) bool {
	from, to := t.hops[ttl-1].addr(), t.hops[ttl].addr()
	if !from.IsValid() || !to.IsValid() || from == to {
		return false
	}
	for earlier := 2; earlier < ttl; earlier++ {
		if t.hops[earlier].addr() == to && t.hops[earlier-1].addr() == from {
			return true
		}
	}
	return false
}

// result returns the trace as a measurement that shares no memory with it.
func (t *trace) result() measure.Trace {
	end, stop := t.end()
	result := measure.Trace{Origin: measure.Origin{Time: t.began.UTC()}, Target: t.target, Stop: stop}
	for ttl := 1; ttl <= end; ttl++ {
		h := &t.hops[ttl]
		if t.err != nil && len(h.replies) == 0 {
			continue // it had no fair chance, so it is not silent
		}
		replies := slices.Clone(h.replies)
		for i := range replies {
			replies[i].MPLS = slices.Clone(replies[i].MPLS)
		}
		result.Hops = append(result.Hops, measure.Hop{TTL: ttl, Replies: replies, Inferred: h.inferred})
	}
	switch {
	case t.err != nil:
		result.Stop = measure.StopError
	case stop == measure.StopGap && t.closing.ending == measure.StopReached:
		result.Stop, result.TargetRTT = measure.StopReached, t.closing.replies[0].RTT
	}
	result.Reached = result.Stop == measure.StopReached
	return result
}
