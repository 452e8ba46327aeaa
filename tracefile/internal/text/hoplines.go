// Package text reads what traceroute, ping and their like print on a terminal.
package text

import (
	"fmt"
	"iter"
	"regexp"
	"strconv"
	"strings"

	"github.com/tracecluster/tracecluster/internal/input"
	"github.com/tracecluster/tracecluster/measure"
	"github.com/tracecluster/tracecluster/tracefile/internal/parse"
)

// maxHopLineBytes spares the patterns of this package from lines that no tool printed.
const maxHopLineBytes = 32 << 10

// format returns a format that is never offered such a line.
func format(name string, match func(*parse.File, input.Line) parse.Match) parse.TextFormat {
	return parse.TextFormat{Name: name, Match: func(f *parse.File, first input.Line) parse.Match {
		if len(first.Text) > maxHopLineBytes {
			return parse.Match{}
		}
		return match(f, first)
	}}
}

// ahead returns up to n coming lines, short of one that no tool printed.
func ahead(f *parse.File, n int) []input.Line {
	var lines []input.Line
	for l := range f.Ahead() {
		if len(l.Text) > maxHopLineBytes {
			break
		}
		if lines = append(lines, l); len(lines) == n {
			break
		}
	}
	return lines
}

// takeWhile consumes lines as long as read accepts them.
func takeWhile(f *parse.File, read func(input.Line) bool) {
	for l, ok := f.Peek(); ok && len(l.Text) <= maxHopLineBytes && read(l); l, ok = f.Peek() {
		f.Take(l)
	}
}

// integer returns the number in a group that a pattern has matched.
func integer(digits string) int {
	n, _ := strconv.Atoi(digits)
	return n
}

// containsFold reports whether text has word, which is in lower case, in any case.
func containsFold(text, word string) bool { return strings.Contains(strings.ToLower(text), word) }

var leadingNumber = regexp.MustCompile(`^\s*(\d{1,9})(?:\s|$|\??:|\.(?:[\s|]|$))`)

// hopNumber splits the number off a line such as " 3  ...", " 3: ..." or " 3.|-- ...".
func hopNumber(text string) (ttl int, rest string, ok bool) {
	start := strings.TrimLeft(text, " \t")
	if len(text) > maxHopLineBytes || start == "" || start[0] < '0' || start[0] > '9' {
		return 0, text, false
	}
	match := leadingNumber.FindStringSubmatchIndex(text[:min(len(text), len(text)-len(start)+12)])
	if match == nil {
		return 0, text, false
	}
	ttl = integer(text[match[2]:match[3]])
	return ttl, text[match[3]:], ttl > 0
}

// hopLines consumes and yields the lines of the trace, as parseHop reads them. It
// ends at a line that is not part of the trace, which includes the start of
// another one, and passes over a message that a tool printed between two hops.
func hopLines[H any](b *parse.TraceBuilder, parseHop func(input.Line) (H, bool)) iter.Seq2[input.Line, H] {
	return func(yield func(input.Line, H) bool) {
		for l, ok := b.File.Peek(); ok; l, ok = b.File.Peek() {
			whole := unwrap(b.File, l)
			hop, isHop := parseHop(whole)
			if isHop {
				l = whole
			} else if whole != l {
				hop, isHop = parseHop(l)
			}
			if !isHop && !continuesPast(b, l) {
				return
			}
			b.File.Take(l)
			if isHop && !yield(l, hop) {
				return
			}
		}
	}
}

// terminalWidth is where consoles break a line, even within a word.
const terminalWidth = 80

var (
	// wrappedAddr matches the rest of a name, with its address, on a line of its own.
	wrappedAddr = regexp.MustCompile(`^\s*[\w.-]*\s?\[[[:xdigit:]:.%]+\]\s*$`)
	wrappedUnit = regexp.MustCompile(`^\s*(?:ms|msec)(?:\s|$)`)
	// wrappedTime matches the end of a time, which can look like the number of a hop.
	wrappedTime = regexp.MustCompile(`^\d+ (?:ms|msec)\b`)
)

// unwrap joins l, the next line, with the one below it if a terminal or an
// editor evidently broke them apart.
func unwrap(f *parse.File, l input.Line) input.Line {
	text := strings.TrimRight(l.Text, " ")
	if len(text) > maxHopLineBytes || strings.HasSuffix(text, "ms") || strings.HasSuffix(text, "*") || strings.HasSuffix(text, "]") {
		return l
	}
	next, ok := f.After(l)
	if !ok || len(next.Text) > maxHopLineBytes {
		return l
	}
	_, _, numbered := hopNumber(next.Text)
	switch {
	case numbered && !wrappedTime.MatchString(next.Text):
	case strings.LastIndexAny(text, "([") > strings.LastIndexAny(text, ")]"):
		return l.Joined(next, text+strings.TrimLeft(next.Text, " "))
	case wrappedUnit.MatchString(next.Text) || wrappedAddr.MatchString(next.Text):
		return l.Joined(next, text+" "+next.Text)
	case len(l.Text) == terminalWidth && next.Number == l.Number+1 && !strings.HasPrefix(next.Text, " ") &&
		(strings.Contains(next.Text, "ms") || strings.TrimSpace(next.Text) == "s" || strings.HasPrefix(next.Text, "s ")):
		return l.Joined(next, l.Text+next.Text)
	}
	return l
}

// sendFailure matches what traceroute and tracepath print when they cannot send.
var sendFailure = regexp.MustCompile(`\b(?:connect|send|sendto|sendmsg): |send failed|: wrote .* ret=-1`)

// continuesPast reports whether the trace goes on past l, which is not a hop.
func continuesPast(b *parse.TraceBuilder, l input.Line) bool {
	isNextHop := func(text string) bool {
		ttl, _, ok := hopNumber(text)
		return ok && ttl == b.LastTTL()+1
	}
	below, _ := b.File.After(l)
	switch {
	case len(l.Text) > maxHopLineBytes && isNextHop(l.Text[:80]):
		b.Fail(l.Number, fmt.Errorf("the hop is longer than the limit of %d KiB", maxHopLineBytes>>10))
	case len(l.Text) > maxHopLineBytes || startsTrace(l.Text) || isPingLine(l.Text):
		return false
	case sendFailure.MatchString(l.Text):
		b.Stop = measure.StopError
	case isNextHop(l.Text) && (l.Open || strings.Contains(l.Text, "^C")):
		b.File.Note(l.Number, parse.NoticeCutOff)
	case isNextHop(l.Text):
		b.Fail(l.Number, fmt.Errorf("cannot read the hop %.80q", strings.TrimSpace(l.Text)))
	case len(b.Hops) > 0 && isNextHop(below.Text) || elision.MatchString(l.Text):
		b.File.Note(l.Number, input.NoticeStray)
	default:
		return false
	}
	return true
}

// elision matches what people put in place of the hops that they leave out.
var elision = regexp.MustCompile(`(?i)^\s*[\[<(]?(?:\.{2,}|…|snip|redacted|removed)[\]>)]?\s*$`)

// startsTrace reports whether text is the header that traceroute or mtr prints.
func startsTrace(text string) bool {
	_, traceroute := parseTracerouteHeader(text)
	_, mtr := parseMTRHeader(text)
	return traceroute || mtr
}
