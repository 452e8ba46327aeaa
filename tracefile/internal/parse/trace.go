package parse

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/tracecluster/tracecluster/internal/input"
	"github.com/tracecluster/tracecluster/measure"
)

// Notices that several formats give.
const (
	NoticeLate        input.Notice = "left out a late or duplicate reply"
	NoticeOtherType   input.Notice = "passed over a record that is neither a trace nor a ping"
	NoticeCutOff      input.Notice = "the trace is cut off within this line; the whole replies before that are kept"
	NoticeOtherRouter input.Notice = "left out a further router of the same hop, for which mtr gives no RTT of its own"

	noticeSlow     input.Notice = "kept a reply without its RTT, which is negative or over 10 s"
	noticeNameless input.Notice = "a router answered but the file lacks its address, so it counts as silent; trace with -n"
)

// A TraceBuilder puts a trace together from replies in any order.
type TraceBuilder struct {
	measure.Trace
	File *File
	Line int   // where the trace starts
	Err  error // the first thing wrong with it
	// nameless is the first hop that answered without an address.
	nameless int
}

// NewTrace begins the trace that starts at line.
func (f *File) NewTrace(line int) *TraceBuilder {
	b := &TraceBuilder{File: f, Line: line}
	b.Time = f.Options.Time.UTC()
	return b
}

// Fail makes the trace a bad record.
func (b *TraceBuilder) Fail(line int, cause error) {
	if b.Err == nil {
		b.Line, b.Err = line, cause
	}
}

// SetTarget sets the target from an address, or else from a name.
func (b *TraceBuilder) SetTarget(addr netip.Addr, name string) {
	if named, ok := Addr(name); ok {
		addr, name = cmp.Or(addr, named), ""
	}
	b.Target, b.TargetName = addr, name
}

// Probed notes that ttl was probed, and returns its hop if ttl is in range.
// Tools leave out silent hops, so those between two known ones are added.
func (b *TraceBuilder) Probed(line, ttl int) *measure.Hop {
	if ttl < 1 || ttl > measure.MaxTTL {
		b.Fail(line, fmt.Errorf("hop %d is not between 1 and the limit of %d", ttl, measure.MaxTTL))
		return nil
	}
	if len(b.Hops) == 0 {
		b.Hops = append(b.Hops, measure.Hop{TTL: ttl})
	}
	for ttl < b.Hops[0].TTL {
		b.Hops = slices.Insert(b.Hops, 0, measure.Hop{TTL: b.Hops[0].TTL - 1})
	}
	for next := b.LastTTL() + 1; next <= ttl; next++ {
		b.Hops = append(b.Hops, measure.Hop{TTL: next})
	}
	return &b.Hops[ttl-b.Hops[0].TTL]
}

// LastTTL returns the highest TTL so far, or 0.
func (b *TraceBuilder) LastTTL() int {
	if len(b.Hops) == 0 {
		return 0
	}
	return b.Hops[len(b.Hops)-1].TTL
}

// Add notes a reply, which may lack its address.
func (b *TraceBuilder) Add(line, ttl int, reply measure.Reply) {
	hop := b.Probed(line, ttl)
	switch {
	case hop == nil:
	case reply.Addr.IsUnspecified(): // how several tools write "no answer"
	case !reply.Addr.IsValid():
		b.nameless = cmp.Or(b.nameless, ttl)
	case len(hop.Replies) == measure.MaxReplies:
		b.Fail(line, fmt.Errorf("hop %d has more replies than the limit of %d", ttl, measure.MaxReplies))
	default:
		if reply.RTT.Validate() != nil {
			b.File.Note(line, noticeSlow)
			reply.RTT = measure.RTT{}
		}
		hop.Replies = append(hop.Replies, reply)
	}
}

// AddHost notes the one reply that stands for all of a hop's, as mtr and its
// like give it. The host is "???" or empty if the hop is silent.
func (b *TraceBuilder) AddHost(line, ttl int, host string, rtt measure.RTT) {
	if input.IsBlank(host) {
		b.Probed(line, ttl)
		return
	}
	b.Add(line, ttl, measure.Reply{Addr: Responder(host), RTT: rtt})
}

// DropHopsAfter forgets the probes beyond ttl.
func (b *TraceBuilder) DropHopsAfter(ttl int) {
	b.Hops = slices.DeleteFunc(b.Hops, func(h measure.Hop) bool { return h.TTL > ttl })
}

// FinishText hands on a trace from a tool that prints a line for every hop.
func (b *TraceBuilder) FinishText(statedSource string) {
	if len(b.Hops) == 0 && b.Stop == "" {
		b.Fail(b.Line, errors.New("the trace has no hops"))
	}
	if err := input.CheckUTF8(statedSource); err != nil {
		b.Fail(b.Line, err)
	}
	if b.Err == nil {
		b.Source = b.File.Origin(statedSource).Source
	}
	b.Finish()
}

// Finish works out how the trace ended and hands it on.
func (b *TraceBuilder) Finish() {
	answered := slices.ContainsFunc(b.Hops, func(h measure.Hop) bool { return len(h.Replies) > 0 })
	if b.nameless > 0 && !answered {
		b.Fail(b.Line, fmt.Errorf("hop %d has no address, nor has any other; trace with -n (tracert: -d)", b.nameless))
	}
	if b.Err != nil {
		b.File.Reject(b.Line, b.Err)
		return
	}
	if b.nameless > 0 {
		b.File.Note(b.Line, noticeNameless)
	}
	b.Target = cmp.Or(b.Target, b.File.Options.Target)
	b.inferEnd()
	b.File.Emit(b.Line, b.Trace)
}

// inferEnd sets Reached and Stop from the replies, where the tool did not say.
func (b *TraceBuilder) inferEnd() {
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
				b.Arrive(reply.RTT)
			}
		}
	}
	refused := slices.ContainsFunc(last, func(r measure.Reply) bool { return r.Unreachable })
	if refused && !b.Reached && b.Stop == "" {
		b.Stop = measure.StopUnreachable
	}
}

// Arrive notes an answer of the target that the last hop does not hold.
func (b *TraceBuilder) Arrive(rtt measure.RTT) {
	ms, _ := rtt.Millis()
	if least, known := b.TargetRTT.Millis(); !known || ms < least {
		b.Reached, b.TargetRTT = true, rtt
	}
}
