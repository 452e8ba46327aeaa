package tracefile

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"

	"github.com/tracecluster/tracecluster/internal/input"
	"github.com/tracecluster/tracecluster/measure"
)

const (
	noticeLate      input.Notice = "left out a late or duplicate reply"
	noticeSlow      input.Notice = "kept a reply without its RTT, which is negative or over 10 s"
	noticeNameless  input.Notice = "a router answered but the file lacks its address, so it counts as silent; trace with -n"
	noticeOtherType input.Notice = "passed over a record that is neither a trace nor a ping"
)

// A traceBuilder puts a trace together from replies in any order.
type traceBuilder struct {
	measure.Trace
	file *file
	line int   // where the trace starts
	err  error // the first thing wrong with it
	// nameless is the first hop that answered without an address.
	nameless int
}

func (f *file) newTrace(line int) *traceBuilder {
	b := &traceBuilder{file: f, line: line}
	b.Time = f.options.Time.UTC()
	return b
}

func (b *traceBuilder) fail(line int, cause error) {
	if b.err == nil {
		b.line, b.err = line, cause
	}
}

// setTarget sets the target from an address, or else from a name.
func (b *traceBuilder) setTarget(addr netip.Addr, name string) {
	if named, ok := parseAddr(name); ok {
		addr, name = cmp.Or(addr, named), ""
	}
	b.Target, b.TargetName = addr, name
}

// probed notes that ttl was probed, and returns its hop if ttl is in range.
// Tools leave out silent hops, so those between two known ones are added.
func (b *traceBuilder) probed(line, ttl int) *measure.Hop {
	if ttl < 1 || ttl > measure.MaxTTL {
		b.fail(line, fmt.Errorf("hop %d is not between 1 and the limit of %d", ttl, measure.MaxTTL))
		return nil
	}
	if len(b.Hops) == 0 {
		b.Hops = append(b.Hops, measure.Hop{TTL: ttl})
	}
	for ttl < b.Hops[0].TTL {
		b.Hops = slices.Insert(b.Hops, 0, measure.Hop{TTL: b.Hops[0].TTL - 1})
	}
	for next := b.lastTTL() + 1; next <= ttl; next++ {
		b.Hops = append(b.Hops, measure.Hop{TTL: next})
	}
	return &b.Hops[ttl-b.Hops[0].TTL]
}

// lastTTL returns the highest TTL so far, or 0.
func (b *traceBuilder) lastTTL() int {
	if len(b.Hops) == 0 {
		return 0
	}
	return b.Hops[len(b.Hops)-1].TTL
}

// add notes a reply, which may lack its address.
func (b *traceBuilder) add(line, ttl int, reply measure.Reply) {
	hop := b.probed(line, ttl)
	switch {
	case hop == nil:
	case !reply.Addr.IsValid():
		b.nameless = cmp.Or(b.nameless, ttl)
	case len(hop.Replies) == measure.MaxReplies:
		b.fail(line, fmt.Errorf("hop %d has more replies than the limit of %d", ttl, measure.MaxReplies))
	default:
		if reply.RTT.Validate() != nil {
			b.file.Note(line, noticeSlow)
			reply.RTT = measure.RTT{}
		}
		hop.Replies = append(hop.Replies, reply)
	}
}

// finish works out how the trace ended and hands it on.
func (b *traceBuilder) finish() {
	answered := slices.ContainsFunc(b.Hops, func(h measure.Hop) bool { return len(h.Replies) > 0 })
	if b.nameless > 0 && !answered {
		b.fail(b.line, fmt.Errorf("hop %d has no address, nor has any other; trace with -n (tracert: -d)", b.nameless))
	}
	if b.err != nil {
		b.file.Reject(b.line, b.err)
		return
	}
	if b.nameless > 0 {
		b.file.Note(b.line, noticeNameless)
	}
	b.Target = cmp.Or(b.Target, b.file.options.Target)
	b.inferEnd()
	b.file.emit(b.line, b.Trace)
}

// inferEnd sets Reached and Stop from the replies, where the tool did not say.
func (b *traceBuilder) inferEnd() {
	if b.Reached || len(b.Hops) == 0 {
		return
	}
	isArrival := func(r measure.Reply) bool { return r.Addr == b.Target && !r.Unreachable }
	last := b.Hops[len(b.Hops)-1].Replies
	if b.Reached = slices.ContainsFunc(last, isArrival); b.Reached {
		return
	}
	// Some tools probe on after the target has answered.
	for _, hop := range b.Hops {
		for _, reply := range hop.Replies {
			if isArrival(reply) && !reply.RTT.IsZero() {
				b.arrive(reply.RTT)
			}
		}
	}
	refused := slices.ContainsFunc(last, func(r measure.Reply) bool { return r.Unreachable })
	if refused && !b.Reached && b.Stop == "" {
		b.Stop = measure.StopUnreachable
	}
}

// arrive notes an answer of the target that the last hop does not hold.
func (b *traceBuilder) arrive(rtt measure.RTT) {
	ms, _ := rtt.Millis()
	if least, known := b.TargetRTT.Millis(); !known || ms < least {
		b.Reached, b.TargetRTT = true, rtt
	}
}

// parseAddr returns the canonical form of an IP address.
func parseAddr(text string) (netip.Addr, bool) {
	addr, err := netip.ParseAddr(text)
	return measure.Canonical(addr), err == nil
}
