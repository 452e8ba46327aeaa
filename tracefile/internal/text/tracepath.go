package text

import (
	"regexp"
	"slices"
	"strings"

	"github.com/tracecluster/tracecluster/internal/input"
	"github.com/tracecluster/tracecluster/measure"
	"github.com/tracecluster/tracecluster/tracefile/internal/parse"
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
	ms, timed := input.ParseDecimal(match[4])
	remarks := strings.Fields(strings.ToLower(match[5]))
	hop = tracepathLine{
		ttl:     ttl,
		reply:   measure.Reply{Addr: parse.Responder(match[3]), RTT: measure.Millis(ms), Unreachable: strings.Contains(match[5], "!")},
		silent:  match[1] != "",
		local:   match[2] != "",
		tooBig:  slices.Contains(remarks, "pmtu"),
		reached: slices.Contains(remarks, "reached"),
	}
	return hop, timed || hop.silent || hop.local
}

// Tracepath is the output of tracepath.
var Tracepath = format("tracepath", func(f *parse.File, first input.Line) parse.Match {
	_, ok := parseTracepath(first.Text)
	return parse.ByShape(ok, func() { readTracepath(f, first) })
})

func readTracepath(f *parse.File, first input.Line) {
	b := f.NewTrace(first.Number)
	// A late answer is printed out of order, so a lower hop number alone does
	// not start another trace.
	parseHop := func(l input.Line) (tracepathLine, bool) {
		hop, ok := parseTracepath(l.Text)
		restarts := hop.ttl == 1 && (hop.local || hop.silent) && len(b.Hops) > 0
		return hop, ok && !restarts
	}
	for l, hop := range hopLines(b, parseHop) {
		switch {
		case hop.local || hop.tooBig:
		case hop.silent:
			b.Probed(l.Number, hop.ttl)
		default:
			b.Add(l.Number, hop.ttl, hop.reply)
		}
		if hop.reached {
			b.Target, b.Reached = hop.reply.Addr, true
			b.DropHopsAfter(hop.ttl)
			break
		}
	}
	for l, ok := f.Peek(); ok && isTracepathFooter(l.Text); l, ok = f.Peek() {
		f.Take(l)
	}
	b.FinishText("")
}

func isTracepathFooter(text string) bool {
	text = strings.ToLower(strings.TrimSpace(text))
	return strings.HasPrefix(text, "resume:") || strings.HasPrefix(text, "too many hops")
}
