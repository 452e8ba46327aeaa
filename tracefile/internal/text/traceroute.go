package text

import (
	"cmp"
	"net/netip"
	"regexp"
	"strconv"
	"strings"

	"github.com/tracecluster/tracecluster/internal/input"
	"github.com/tracecluster/tracecluster/measure"
	"github.com/tracecluster/tracecluster/tracefile/internal/parse"
)

var (
	// tracerouteHeaders match the first line of each traceroute. The target is
	// a name or an address, and the other of the two may follow it.
	tracerouteHeaders = []*regexp.Regexp{
		regexp.MustCompile(`(?i)traceroute6? to\s+(?P<name>[^\s,(]+)\s*\((?P<addr>[^\s)]+)\)(?: from (?P<source>[^\s,]+))?`),
		regexp.MustCompile(`(?i)\btrace(?:route6?)? to\s+(?P<name>[^\s,(]+),? .*(?:hops max|max hops|hops at most)`),
		// Cisco and tcptraceroute
		regexp.MustCompile(`(?i)^\s*Tracing the (?:route|path) to\s+(?P<name>[^\s,(]+)\s*(?:\((?P<addr>[^\s)]+)\))?`),
		// paris-traceroute
		regexp.MustCompile(`^\s*traceroute \[\((?P<source>\S+):\d+\) -> \((?P<addr>\S+):\d+\)\]`),
		// scamper
		regexp.MustCompile(`^\s*traceroute from (?P<source>[[:xdigit:]:.]+) to (?P<addr>[[:xdigit:]:.]+)\s*$`),
	}
	// traceroutePreamble matches what Cisco and tcptraceroute print above that.
	traceroutePreamble = regexp.MustCompile(`^\s*(?:Type escape sequence to abort|Selected device \S+, address (\S+),)`)
	tracerouteWarning  = regexp.MustCompile(`^traceroute6?: Warning: \S+ has multiple addresses`)

	// tracerouteWord splits a hop into words. Notes in brackets are one word,
	// and so is a time with its unit.
	tracerouteWord = regexp.MustCompile(`(?i)\[[^\]]*\]|<[^>]*>|\d+ bytes to \S+|mpls label.*|no response|-?[\d.,]+\s*(?:msec|ms)\b|\*|\^C|[^\s^][^\s^\[]*`)
	// tracerouteNote matches a word that is neither a responder nor a time: AS
	// numbers, extensions, the MTU, the length of the way back.
	tracerouteNote = regexp.MustCompile(`(?i)^(?:[\[<']|F=\d|\(\d+\)$|\(ttl=|\d+ bytes to |mpls label|\^C|!$|!T\d+$|\(?AS\d+\)?$)`)
	// parisFigures matches what paris-traceroute adds when it finds all paths: the
	// count of probes, a router's flows, and the times after the least.
	parisFigures = regexp.MustCompile(`P\(\d+, ?\d+\)|(\)):[\d,]+|(\d)(?:/[\d.]+){3}`)
	mplsLabel    = regexp.MustCompile(`(?:\bL=|\bLabels?[= ])(\d+(?:/\d+)*)|^\[No MPLS labels`)
)

// A tracerouteLine is a hop, or the continuation of one, as the traceroute of
// Linux, BSD, macOS, busybox or a router prints it.
type tracerouteLine struct {
	ttl     int
	replies []measure.Reply
	probes  int // answered or not

	// A time belongs to the responder printed last, perhaps on an earlier line.
	addr      netip.Addr
	labels    []uint32
	announced bool // there is a responder, though perhaps only by name
	pending   int  // words about a responder that no time has followed yet
}

// Traceroute is the output of traceroute, and of the routers and tools that print hops as it does.
var Traceroute = format("traceroute", matchTraceroute)

type tracerouteHeader struct {
	name           string
	target, source netip.Addr
}

func parseTracerouteHeader(text string) (h tracerouteHeader, ok bool) {
	if len(text) > maxHopLineBytes || !containsFold(text, "trac") || !containsFold(text, " to") && !strings.Contains(text, "->") {
		return h, false
	}
	for _, pattern := range tracerouteHeaders {
		if match := pattern.FindStringSubmatch(text); match != nil {
			group := func(name string) string {
				if i := pattern.SubexpIndex(name); i >= 0 {
					return match[i]
				}
				return ""
			}
			h.name = group("name")
			h.target, _ = parse.Addr(group("addr"))
			h.source, _ = parse.Addr(group("source"))
			return h, true
		}
	}
	return h, false
}

func matchTraceroute(f *parse.File, first input.Line) parse.Match {
	top, source := first, netip.Addr{}
	if preamble := traceroutePreamble.FindStringSubmatch(first.Text); preamble != nil {
		top, _ = f.After(first)
		source, _ = parse.Addr(preamble[1])
	}
	if header, ok := parseTracerouteHeader(top.Text); ok {
		return parse.ByHeader(true, func() {
			b := f.NewTrace(top.Number)
			b.SetTarget(header.target, header.name)
			b.SourceAddr = cmp.Or(header.source, source)
			f.Take(top)
			skipRestOfHeader(f)
			readTraceroute(b)
		})
	}
	if tracerouteWarning.MatchString(first.Text) {
		return parse.ByShape(true, func() { f.Take(first) })
	}
	return parse.ByShape(isTracerouteHop(first.Text), func() { readTraceroute(f.NewTrace(first.Number)) })
}

func isTracerouteHop(text string) bool {
	hop, ok := tracerouteLine{}.next(text)
	return ok && hop.probes > 0
}

// skipRestOfHeader consumes the few lines that may stand between a header and
// the first hop, such as Cisco's VRF and the end of a wrapped line.
func skipRestOfHeader(f *parse.File) {
	var last input.Line
	for _, l := range ahead(f, 3) {
		if ttl, _, _ := hopNumber(l.Text); ttl == 1 || isTracerouteHop(l.Text) {
			f.Take(last)
			return
		}
		if last = l; startsTrace(l.Text) || input.IsPrompt(l.Text) || sendFailure.MatchString(l.Text) {
			return
		}
	}
}

func readTraceroute(b *parse.TraceBuilder) {
	var previous tracerouteLine
	parseHop := func(l input.Line) (tracerouteLine, bool) { return previous.next(l.Text) }
	for l, hop := range hopLines(b, parseHop) {
		if hop.probes > 0 {
			b.Probed(l.Number, hop.ttl)
		}
		for _, reply := range hop.replies {
			b.Add(l.Number, hop.ttl, reply)
		}
		previous = hop
		if hop.pending > 0 && !previous.isContinued(b.File) {
			b.File.Note(l.Number, parse.NoticeCutOff)
		}
	}
	b.FinishText("")
}

// isContinued reports whether the coming line continues h.
func (h tracerouteLine) isContinued(f *parse.File) bool {
	l, _ := f.Peek()
	next, ok := h.next(l.Text)
	return ok && next.ttl == h.ttl
}

// next parses the line that follows h in the same trace.
func (h tracerouteLine) next(text string) (tracerouteLine, bool) {
	if len(text) > maxHopLineBytes {
		return h, false
	}
	ttl, rest, numbered := hopNumber(text)
	if numbered && h.ttl > 0 && wrappedUnit.MatchString(rest) { // a whole number of milliseconds
		numbered, rest = false, text
	}
	switch {
	case numbered && ttl > h.ttl:
		h = tracerouteLine{ttl: ttl}
	case numbered || h.ttl == 0:
		return h, false
	default:
		h.replies, h.probes = nil, 0
	}
	if strings.Contains(rest, "P(") {
		rest = parisFigures.ReplaceAllString(rest, "$1$2")
	}
	for _, word := range tracerouteWord.FindAllString(rest, -1) {
		if !h.read(word) {
			return h, false
		}
	}
	// A line may hold only a responder, whose times are wrapped onto the next.
	return h, numbered || h.probes > 0 || mplsLabel.MatchString(strings.TrimSpace(rest)) || h.pending == 2 && h.addr.IsValid() && rest != ""
}

// read takes in one word, and reports whether traceroute could have printed it here.
func (h *tracerouteLine) read(word string) bool {
	if number, isTime := cutTimeUnit(word); isTime {
		ms, ok := input.ParseDecimal(number)
		h.replies = append(h.replies, measure.Reply{Addr: h.addr, RTT: measure.Millis(ms), MPLS: h.labels})
		h.probes, h.pending = h.probes+1, 0
		return ok && h.announced
	}
	switch {
	case word == "*" || word == "?" || strings.EqualFold(word, "no response"): // the last two are Cisco's and pScheduler's
		h.probes++
	case word == "/":
		return false
	case word[0] == '[' && h.pending == 1 && !h.addr.IsValid() && parse.Responder(word).IsValid():
		h.addr, h.pending = parse.Responder(word), 2
	case tracerouteNote.MatchString(word):
		if h.pending > 0 {
			h.labels = append(h.labels, labelsIn(word)...)
		}
		h.announced = h.announced || word[0] == '[' || word[0] == '<' // which may mask a responder
	case word[0] == '!':
		h.readRefusal()
	case word[0] == '(' && h.pending <= 1:
		h.addr, h.announced, h.pending = parse.Responder(word), true, 2
	case h.pending == 0:
		h.addr, h.labels, h.announced, h.pending = parse.Responder(word), nil, true, 1
	default:
		// A line may be cut in the unit of its first time.
		_, isNumber := input.ParseDecimal(word)
		return isNumber || word == "m"
	}
	return true
}

// cutTimeUnit returns the number in a word such as "0.4 ms" or "12 msec".
func cutTimeUnit(word string) (number string, ok bool) {
	unit := strings.TrimLeft(word, "-0123456789.,")
	number, unit = word[:len(word)-len(unit)], strings.TrimSpace(unit)
	return number, strings.TrimPrefix(number, "-") != "" && (strings.EqualFold(unit, "ms") || strings.EqualFold(unit, "msec"))
}

// readRefusal takes in a flag such as "!H". It follows a time, or with Cisco stands in for one.
func (h *tracerouteLine) readRefusal() {
	switch {
	case h.pending > 0 && h.addr.IsValid():
		h.replies = append(h.replies, measure.Reply{Addr: h.addr, Unreachable: true})
		h.probes, h.pending = h.probes+1, 0
	case len(h.replies) > 0:
		h.replies[len(h.replies)-1].Unreachable = true
	}
}

// labelsIn returns the label stack in a note.
func labelsIn(note string) []uint32 {
	var labels []uint32
	for _, match := range mplsLabel.FindAllStringSubmatch(note, -1) {
		for digits := range strings.SplitSeq(match[1], "/") {
			if label, err := strconv.ParseUint(digits, 10, 32); err == nil {
				labels = append(labels, uint32(label))
			}
		}
	}
	return labels
}
