package formats

import (
	"regexp"
	"slices"
	"strings"

	"github.com/tracecluster/tracecluster/measure"
)

// tracepathHop matches what follows the hop's number: the responder, the time,
// and remarks. Older versions print "asymm" before the time.
var tracepathHop = regexp.MustCompile(`(?i)^\??:\s+(?:(no reply)|(\[localhost\]).*|(\S+(?: \(\S+\))?)\s+(?:asymm\s+\d+\s+)?([\d.,]+) ?ms\b(.*))\s*$`)

// A tracepathLine is one answer, or the lack of one.
type tracepathLine struct {
	ttl     int
	reply   measure.Reply
	silent  bool
	local   bool // the host's own kernel answered, to give the first link's MTU
	tooBig  bool // a nearer router answered, to give the next link's MTU
	reached bool
}

func parseTracepath(text string) (hop tracepathLine, ok bool) {
	ttl, rest, ok := hopNumber(text)
	if !ok {
		return hop, false
	}
	match := tracepathHop.FindStringSubmatch(rest)
	if match == nil {
		return hop, false
	}
	ms, timed := parseDecimal(match[4])
	remarks := strings.Fields(strings.ToLower(match[5]))
	hop = tracepathLine{
		ttl:     ttl,
		reply:   measure.Reply{Addr: responder(match[3]), RTT: measure.Millis(ms), Unreachable: strings.Contains(match[5], "!")},
		silent:  match[1] != "",
		local:   match[2] != "",
		tooBig:  slices.Contains(remarks, "pmtu"),
		reached: slices.Contains(remarks, "reached"),
	}
	return hop, timed || hop.silent || hop.local
}

// readTracepath reads the trace that starts at first, if one does.
func (f *file) readTracepath(first line) bool {
	if _, ok := parseTracepath(first.text); !ok {
		return false
	}
	d := f.newDraft(first.number)
	// A late answer is printed out of order, so a lower hop number alone does
	// not start another trace.
	parse := func(l line) (tracepathLine, bool) {
		hop, ok := parseTracepath(l.text)
		restarts := hop.ttl == 1 && (hop.local || hop.silent) && len(d.Hops) > 0
		return hop, ok && !restarts
	}
	for l, hop := range hopLines(d, parse) {
		switch {
		case hop.local || hop.tooBig:
		case hop.silent:
			d.probed(l.number, hop.ttl)
		default:
			d.add(l.number, hop.ttl, hop.reply)
		}
		if hop.reached {
			d.Target, d.Reached = hop.reply.Addr, true
			d.dropHopsAfter(hop.ttl)
			break
		}
	}
	for l, ok := f.peek(); ok && isTracepathFooter(l.text); l, ok = f.peek() {
		f.take(l)
	}
	d.finishText("")
	return true
}

func isTracepathFooter(text string) bool {
	text = strings.ToLower(strings.TrimSpace(text))
	return strings.HasPrefix(text, "resume:") || strings.HasPrefix(text, "too many hops")
}

// dropHopsAfter forgets the probes that were sent while the target's answer at ttl was on its way.
func (d *draft) dropHopsAfter(ttl int) {
	d.Hops = slices.DeleteFunc(d.Hops, func(h measure.Hop) bool { return h.TTL > ttl })
}
