package formats

import (
	"errors"
	"fmt"
	"iter"
	"net/netip"
	"regexp"
	"strconv"
	"strings"

	"github.com/tracecluster/tracecluster/measure"
)

const noticeCutOff notice = "the trace is cut off within this line; the whole replies before that are kept"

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
// another one, and steps over a message that a tool printed between two hops.
func hopLines[H any](d *draft, parse func(line) (H, bool)) iter.Seq2[line, H] {
	return func(yield func(line, H) bool) {
		for l, ok := d.file.peek(); ok; l, ok = d.file.peek() {
			hop, isHop := parse(l)
			if !isHop && !d.stepOver(l) {
				return
			}
			d.file.take(l)
			if isHop && !yield(l, hop) {
				return
			}
		}
	}
}

// sendFailure matches what traceroute and tracepath print when they cannot send.
var sendFailure = regexp.MustCompile(`\b(?:connect|send|sendto|sendmsg): |send failed|: wrote .* ret=-1`)

// stepOver reports whether the trace goes on past l, which is not a hop.
func (d *draft) stepOver(l line) bool {
	isNextHop := func(text string) bool {
		ttl, _, ok := hopNumber(text)
		return ok && ttl == d.lastTTL()+1
	}
	coming := d.file.peekLines(2)
	switch {
	case len(l.text) > maxHopLineBytes && isNextHop(l.text[:80]):
		d.fail(l.number, fmt.Errorf("the hop is longer than the limit of %d KiB", maxHopLineBytes>>10))
	case len(l.text) > maxHopLineBytes || startsTrace(l.text):
		return false
	case sendFailure.MatchString(l.text):
		d.Stop = measure.StopError
	case isNextHop(l.text) && (l.open || strings.Contains(l.text, "^C")):
		d.file.note(l.number, noticeCutOff)
	case isNextHop(l.text):
		d.fail(l.number, fmt.Errorf("cannot read the hop %.80q", strings.TrimSpace(l.text)))
	case len(d.Hops) > 0 && len(coming) == 2 && isNextHop(coming[1]):
		d.file.note(l.number, noticeStray)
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
func (d *draft) finishText(statedSource string) {
	if len(d.Hops) == 0 && d.Stop == "" {
		d.fail(d.line, errors.New("the trace has no hops"))
	}
	if d.err == nil {
		d.Source = d.file.source(statedSource)
	}
	d.finish()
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
