package formats

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"

	"github.com/tracecluster/tracecluster/measure"
)

const (
	noticeLate      notice = "left out a late or duplicate reply"
	noticeSlow      notice = "kept a reply without its RTT, which is negative or over 10 s"
	noticeNameless  notice = "a router answered but the file lacks its address, so it counts as silent; trace with -n"
	noticeOtherType notice = "passed over a record that is neither a trace nor a ping"
)

// A draft is a trace being put together, from replies in any order.
type draft struct {
	measure.Trace
	file *file
	line int   // where the trace starts
	err  error // the first thing wrong with it
	// nameless is the first hop that answered without an address.
	nameless int
}

func (f *file) newDraft(line int) *draft {
	d := &draft{file: f, line: line}
	d.Time = f.Time.UTC()
	return d
}

func (d *draft) fail(line int, cause error) {
	if d.err == nil {
		d.line, d.err = line, cause
	}
}

// setTarget sets the target from an address, or else from a name.
func (d *draft) setTarget(addr netip.Addr, name string) {
	if named, ok := parseAddr(name); ok {
		addr, name = cmp.Or(addr, named), ""
	}
	d.Target, d.TargetName = addr, name
}

// probed records that ttl was probed, and returns its hop if ttl is in range.
// Tools leave out silent hops, so those between two known ones are added.
func (d *draft) probed(line, ttl int) *measure.Hop {
	if ttl < 1 || ttl > measure.MaxTTL {
		d.fail(line, fmt.Errorf("hop %d is not between 1 and the limit of %d", ttl, measure.MaxTTL))
		return nil
	}
	if len(d.Hops) == 0 {
		d.Hops = append(d.Hops, measure.Hop{TTL: ttl})
	}
	for ttl < d.Hops[0].TTL {
		d.Hops = slices.Insert(d.Hops, 0, measure.Hop{TTL: d.Hops[0].TTL - 1})
	}
	for next := d.lastTTL() + 1; next <= ttl; next++ {
		d.Hops = append(d.Hops, measure.Hop{TTL: next})
	}
	return &d.Hops[ttl-d.Hops[0].TTL]
}

// lastTTL returns the highest TTL so far, or 0.
func (d *draft) lastTTL() int {
	if len(d.Hops) == 0 {
		return 0
	}
	return d.Hops[len(d.Hops)-1].TTL
}

// add records a reply, which may lack its address.
func (d *draft) add(line, ttl int, reply measure.Reply) {
	hop := d.probed(line, ttl)
	switch {
	case hop == nil:
	case !reply.Addr.IsValid():
		d.nameless = cmp.Or(d.nameless, ttl)
	case len(hop.Replies) == measure.MaxReplies:
		d.fail(line, fmt.Errorf("hop %d has more replies than the limit of %d", ttl, measure.MaxReplies))
	default:
		if reply.RTT.Validate() != nil {
			d.file.note(line, noticeSlow)
			reply.RTT = measure.RTT{}
		}
		hop.Replies = append(hop.Replies, reply)
	}
}

// finish works out how the trace ended and hands it on.
func (d *draft) finish() {
	answered := slices.ContainsFunc(d.Hops, func(h measure.Hop) bool { return len(h.Replies) > 0 })
	if d.nameless > 0 && !answered {
		d.fail(d.line, fmt.Errorf("hop %d has no address, nor has any other; trace with -n (tracert: -d)", d.nameless))
	}
	if d.err != nil {
		d.file.reject(d.line, d.err)
		return
	}
	if d.nameless > 0 {
		d.file.note(d.line, noticeNameless)
	}
	d.Target = cmp.Or(d.Target, d.file.Target)
	d.judgeEnd()
	d.file.emit(d.line, d.Trace)
}

// judgeEnd sets Reached and Stop from the replies, where the tool did not say.
func (d *draft) judgeEnd() {
	if d.Reached || len(d.Hops) == 0 {
		return
	}
	isArrival := func(r measure.Reply) bool { return r.Addr == d.Target && !r.Unreachable }
	last := d.Hops[len(d.Hops)-1].Replies
	if d.Reached = slices.ContainsFunc(last, isArrival); d.Reached {
		return
	}
	// Some tools probe on after the target has answered.
	for _, hop := range d.Hops {
		for _, reply := range hop.Replies {
			if isArrival(reply) && !reply.RTT.IsZero() {
				d.arrive(reply.RTT)
			}
		}
	}
	refused := slices.ContainsFunc(last, func(r measure.Reply) bool { return r.Unreachable })
	if refused && !d.Reached && d.Stop == "" {
		d.Stop = measure.StopUnreachable
	}
}

// arrive records an answer of the target that the last hop does not hold.
func (d *draft) arrive(rtt measure.RTT) {
	ms, _ := rtt.Millis()
	if least, known := d.TargetRTT.Millis(); !known || ms < least {
		d.Reached, d.TargetRTT = true, rtt
	}
}

// parseAddr returns the canonical form of an IP address.
func parseAddr(text string) (netip.Addr, bool) {
	addr, err := netip.ParseAddr(text)
	return measure.Canonical(addr), err == nil
}
