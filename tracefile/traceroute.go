package tracefile

import (
	"net/netip"
	"regexp"
	"strconv"

	"github.com/tracecluster/tracecluster/internal/input"
	"github.com/tracecluster/tracecluster/measure"
)

var (
	tracerouteHeader  = regexp.MustCompile(`(?i)traceroute6? to\s+([^\s,]+)\s+\(([^\s)]+)\)(?: from ([^\s,]+))?`)
	tracerouteWarning = regexp.MustCompile(`^traceroute6?: Warning: \S+ has multiple addresses`)

	// tracerouteWord splits a hop into words. Notes in brackets are one word,
	// and so is a time with its unit.
	tracerouteWord = regexp.MustCompile(`(?i)\[[^\]]*\]|<[^>]*>|\d+ bytes to \S+|mpls label.*|-?[\d.,]+\s*(?:msec|ms)\b|\*|\^C|[^\s^]+`)
	// tracerouteNote matches a word that is neither a responder nor a time: AS
	// numbers, extensions, the MTU, the length of the way back.
	tracerouteNote = regexp.MustCompile(`(?i)^(?:[\[<']|F=\d|\(\d+\)$|\(ttl=|\d+ bytes to |mpls label|\^C|!$)`)
	tracerouteTime = regexp.MustCompile(`(?i)^(-?[\d.,]+)\s*(?:msec|ms)$`)
	mplsLabel      = regexp.MustCompile(`(?:\bL=|\bLabel[= ])(\d+)`)
)

// A tracerouteLine is a hop, or the continuation of one, as the traceroute of
// Linux, BSD, macOS or busybox prints it.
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

// readTraceroute reads the trace that starts at first, if one does.
func (f *file) readTraceroute(first input.Line) bool {
	if len(first.Text) > maxHopLineBytes {
		return false
	}
	if tracerouteWarning.MatchString(first.Text) {
		f.Take(first)
		return true
	}
	b := f.newTrace(first.Number)
	if header := tracerouteHeader.FindStringSubmatch(first.Text); header != nil {
		target, _ := parseAddr(header[2])
		b.setTarget(target, header[1])
		b.SourceAddr, _ = parseAddr(header[3])
		f.Take(first)
	} else if hop, ok := (tracerouteLine{}).next(first.Text); !ok || hop.probes == 0 {
		return false
	}

	var previous tracerouteLine
	parse := func(l input.Line) (tracerouteLine, bool) { return previous.next(l.Text) }
	for l, hop := range hopLines(b, parse) {
		if hop.probes > 0 {
			b.probed(l.Number, hop.ttl)
		}
		for _, reply := range hop.replies {
			b.add(l.Number, hop.ttl, reply)
		}
		previous = hop
		if hop.pending > 0 && !previous.isContinued(f) {
			f.Note(l.Number, noticeCutOff)
		}
	}
	b.finishText("")
	return true
}

// isContinued reports whether the coming line continues h.
func (h tracerouteLine) isContinued(f *file) bool {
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
	switch {
	case numbered && ttl > h.ttl:
		h = tracerouteLine{ttl: ttl}
	case numbered || h.ttl == 0:
		return h, false
	default:
		h.replies, h.probes = nil, 0
	}
	for _, word := range tracerouteWord.FindAllString(rest, -1) {
		if !h.read(word) {
			return h, false
		}
	}
	return h, numbered || h.probes > 0 || mplsLabel.MatchString(rest)
}

// read takes in one word, and reports whether traceroute could have printed it here.
func (h *tracerouteLine) read(word string) bool {
	if number := tracerouteTime.FindStringSubmatch(word); number != nil {
		ms, ok := input.ParseDecimal(number[1])
		h.replies = append(h.replies, measure.Reply{Addr: h.addr, RTT: measure.Millis(ms), MPLS: h.labels})
		h.probes, h.pending = h.probes+1, 0
		return ok && h.announced
	}
	switch {
	case word == "*":
		h.probes++
	case tracerouteNote.MatchString(word):
		h.readLabels(word)
	case word[0] == '!':
		if len(h.replies) > 0 {
			h.replies[len(h.replies)-1].Unreachable = true
		}
	case word[0] == '(' && h.pending <= 1:
		h.addr, h.announced, h.pending = responder(word), true, 2
	case h.pending == 0:
		h.addr, h.labels, h.announced, h.pending = responder(word), nil, true, 1
	default:
		// A line may be cut in the unit of its first time.
		_, isNumber := input.ParseDecimal(word)
		return isNumber || word == "m"
	}
	return true
}

// readLabels takes in the label stack that is printed between a responder and its times.
func (h *tracerouteLine) readLabels(note string) {
	for _, match := range mplsLabel.FindAllStringSubmatch(note, -1) {
		if label, err := strconv.ParseUint(match[1], 10, 32); err == nil && h.pending > 0 {
			h.labels = append(h.labels, uint32(label))
		}
	}
}
