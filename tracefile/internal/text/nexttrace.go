package text

import (
	"regexp"
	"strings"

	"github.com/tracecluster/tracecluster/internal/input"
	"github.com/tracecluster/tracecluster/measure"
	"github.com/tracecluster/tracecluster/tracefile/internal/parse"
)

var (
	nextTraceBanner = regexp.MustCompile(`^\s*(?:NextTrace v?\d|\[NextTrace API\]|IP Geo Data Provider:|MapTrace URL:)`)
	// nextTraceHeader matches the target's address and then its name, the other way round from traceroute.
	nextTraceHeader = regexp.MustCompile(`^\s*(?:traceroute to|(\S+) ->) ([^\s,]+)(?: \((\S+)\))?, \d+ hops max`)
	// nextTraceRouter matches a responder and its AS, after the hop's number if it is the first.
	nextTraceRouter = regexp.MustCompile(`^\s*(?:\d{1,3}\s+)?(\S*[.:]\S*)\s+(?:\*|AS\d+)(?:\s|$)`)
	nextTraceTimes  = regexp.MustCompile(`(?:^|\s)((?:[\d.]+|\*) ?ms(?: / (?:[\d.]+|\*) ?ms)*)\s*$`)
	// nextTraceRaw matches a line of --raw: the hop, the address, the name and the RTT.
	nextTraceRaw = regexp.MustCompile(`^\s*(\d{1,3})\|(\*|[[:xdigit:]:.]+)\|[^|]*\|([\d.]*)\|(?:[^|]*\|){3}`)
)

// NextTrace is the output of nexttrace, which gives a router on one line and its times on the next.
var NextTrace = format("nexttrace", func(f *parse.File, first input.Line) parse.Match {
	header := nextTraceHeader.FindStringSubmatch(first.Text)
	if nextTraceBanner.MatchString(first.Text) {
		return parse.ByShape(true, func() { f.Take(first) })
	}
	if _, _, numbered := hopNumber(first.Text); header == nil && !numbered && !nextTraceRaw.MatchString(first.Text) || !nextTraceFollows(f, header != nil) {
		return parse.Match{}
	}
	if header == nil {
		return parse.ByShape(true, func() { readNextTrace(f.NewTrace(first.Number)) })
	}
	return parse.ByHeader(true, func() {
		b := f.NewTrace(first.Number)
		if target, ok := parse.Addr(header[2]); ok {
			b.SetTarget(target, header[3])
		} else {
			b.SetTarget(parse.Responder(header[3]), header[2])
		}
		b.SourceAddr, _ = parse.Addr(header[1])
		f.Take(first)
		readNextTrace(b)
	})
})

// nextTraceFollows reports whether the first hop that is not silent is NextTrace's.
func nextTraceFollows(f *parse.File, belowHeader bool) bool {
	last, router := 0, false
	for l := range f.Ahead() {
		ttl, rest, numbered := hopNumber(l.Text)
		switch {
		case belowHeader:
			belowHeader = false
		case len(l.Text) > maxHopLineBytes:
			return false
		case router:
			return !numbered && nextTraceTimes.MatchString(l.Text)
		case !numbered:
			return nextTraceRaw.MatchString(l.Text)
		case ttl <= last || ttl > measure.MaxTTL:
			return false
		case strings.TrimSpace(rest) == "*":
			last = ttl
		case nextTraceRouter.MatchString(l.Text) && !nextTraceTimes.MatchString(l.Text):
			router = true
		default:
			return false
		}
	}
	return false
}

type nextTraceLine struct {
	ttl    int
	router string // empty if the line names none
	times  string
}

func readNextTrace(b *parse.TraceBuilder) {
	var current nextTraceLine
	for l, hop := range hopLines(b, func(l input.Line) (nextTraceLine, bool) { return current.next(l.Text) }) {
		current = hop
		b.Probed(l.Number, hop.ttl)
		for time := range strings.SplitSeq(hop.times, " / ") {
			if rtt := parse.Millis(time); !rtt.IsZero() {
				b.AddHost(l.Number, hop.ttl, hop.router, rtt)
			}
		}
	}
	b.FinishText("")
}

// next parses the line that follows h in the same trace.
func (h nextTraceLine) next(text string) (nextTraceLine, bool) {
	if len(text) > maxHopLineBytes {
		return h, false
	}
	if raw := nextTraceRaw.FindStringSubmatch(text); raw != nil {
		return nextTraceLine{integer(raw[1]), raw[2], raw[3]}, integer(raw[1]) >= h.ttl
	}
	ttl, rest, numbered := hopNumber(text)
	router, times := nextTraceRouter.FindStringSubmatch(text), nextTraceTimes.FindStringSubmatch(text)
	switch h.times = ""; {
	case numbered && ttl <= h.ttl:
		return h, false
	case numbered && router == nil: // silent, or masked beyond recognition
		return nextTraceLine{ttl: ttl, router: strings.TrimSpace(rest)}, !strings.Contains(rest, " ms")
	case router != nil && (numbered || times == nil):
		h.ttl, h.router = max(ttl, h.ttl), router[1]
	case times == nil:
		return h, h.ttl > 0 && strings.Contains(text, "[MPLS")
	}
	if times != nil {
		h.times = times[1]
	}
	return h, h.ttl > 0 && !isPingLine(text)
}
