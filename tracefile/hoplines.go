package tracefile

import (
	"errors"
	"fmt"
	"iter"
	"net/netip"
	"regexp"
	"strconv"
	"strings"

	"github.com/tracecluster/tracecluster/internal/input"
	"github.com/tracecluster/tracecluster/measure"
)

const noticeCutOff input.Notice = "the trace is cut off within this line; the whole replies before that are kept"

// maxHopLineBytes spares the patterns below from lines that no tool printed.
const maxHopLineBytes = 32 << 10

var leadingNumber = regexp.MustCompile(`^\s*(\d{1,9})(?:\s|$|\??:|\.(?:[\s|]|$))`)

// hopNumber splits the number off a line such as " 3  ...", " 3: ..." or " 3.|-- ...".
func hopNumber(text string) (ttl int, rest string, ok bool) {
	if len(text) > maxHopLineBytes {
		return 0, text, false
	}
	match := leadingNumber.FindStringSubmatchIndex(text)
	if match == nil {
		return 0, text, false
	}
	ttl, err := strconv.Atoi(text[match[2]:match[3]])
	return ttl, text[match[3]:], err == nil && ttl > 0
}

// hopLines consumes and yields the lines of the trace, as parse reads them. It
// ends at a line that is not part of the trace, which includes the start of
// another one, and passes over a message that a tool printed between two hops.
func hopLines[H any](b *traceBuilder, parse func(input.Line) (H, bool)) iter.Seq2[input.Line, H] {
	return func(yield func(input.Line, H) bool) {
		for l, ok := b.file.Peek(); ok; l, ok = b.file.Peek() {
			hop, isHop := parse(l)
			if !isHop && !b.continuesPast(l) {
				return
			}
			b.file.Take(l)
			if isHop && !yield(l, hop) {
				return
			}
		}
	}
}

// sendFailure matches what traceroute and tracepath print when they cannot send.
var sendFailure = regexp.MustCompile(`\b(?:connect|send|sendto|sendmsg): |send failed|: wrote .* ret=-1`)

// continuesPast reports whether the trace goes on past l, which is not a hop.
func (b *traceBuilder) continuesPast(l input.Line) bool {
	isNextHop := func(text string) bool {
		ttl, _, ok := hopNumber(text)
		return ok && ttl == b.lastTTL()+1
	}
	coming := b.file.PeekLines(2)
	switch {
	case len(l.Text) > maxHopLineBytes && isNextHop(l.Text[:80]):
		b.fail(l.Number, fmt.Errorf("the hop is longer than the limit of %d KiB", maxHopLineBytes>>10))
	case len(l.Text) > maxHopLineBytes || startsTrace(l.Text):
		return false
	case sendFailure.MatchString(l.Text):
		b.Stop = measure.StopError
	case isNextHop(l.Text) && (l.Open || strings.Contains(l.Text, "^C")):
		b.file.Note(l.Number, noticeCutOff)
	case isNextHop(l.Text):
		b.fail(l.Number, fmt.Errorf("cannot read the hop %.80q", strings.TrimSpace(l.Text)))
	case len(b.Hops) > 0 && len(coming) == 2 && isNextHop(coming[1]):
		b.file.Note(l.Number, input.NoticeStray)
	default:
		return false
	}
	return true
}

// startsTrace reports whether text is the header that traceroute or mtr prints.
func startsTrace(text string) bool {
	return len(text) <= maxHopLineBytes && (tracerouteHeader.MatchString(text) || mtrHeader.MatchString(text))
}

// finishText hands on a trace from a tool that prints a line for every hop.
func (b *traceBuilder) finishText(statedSource string) {
	if len(b.Hops) == 0 && b.Stop == "" {
		b.fail(b.line, errors.New("the trace has no hops"))
	}
	if b.err == nil {
		b.Source = b.file.Source(statedSource)
	}
	b.finish()
}

// responder returns the address in "192.0.2.1" or "name (192.0.2.1)", if there is one.
func responder(text string) netip.Addr {
	if _, inner, found := strings.Cut(text, "("); found {
		if text, _, found = strings.Cut(inner, ")"); !found {
			return netip.Addr{}
		}
	}
	addr, _ := parseAddr(strings.TrimSpace(text))
	return addr
}
