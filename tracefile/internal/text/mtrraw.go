package text

import (
	"maps"
	"net/netip"
	"regexp"
	"slices"
	"strings"

	"github.com/tracecluster/tracecluster/internal/input"
	"github.com/tracecluster/tracecluster/measure"
	"github.com/tracecluster/tracecluster/tracefile/internal/parse"
)

// mtrRawLine matches a probe that was sent (x), a responder (h), its name (d),
// a reply's microseconds (p) or its labels (m). Hops count from 0.
var mtrRawLine = regexp.MustCompile(`^\s*([xhdpm]) (\d{1,3}) (\S+)(?: \d+)*\s*$`)

// MTRRaw is the output of mtr --raw.
var MTRRaw = format("mtr", func(f *parse.File, first input.Line) parse.Match {
	if !mtrRawLine.MatchString(first.Text) {
		return parse.Match{}
	}
	for l := range f.Ahead() {
		event := mtrRawLine.FindStringSubmatch(l.Text)
		if event == nil || l.Number > first.Number+measure.MaxTTL || f.Strays > measure.MaxTTL {
			break
		}
		if _, ok := parse.Addr(event[3]); ok && event[1] == "h" {
			return parse.ByShape(true, func() { readMTRRaw(f, first) })
		}
	}
	return parse.Match{}
})

// An mtrRawHop has each responder's fastest reply.
type mtrRawHop struct {
	replies []measure.Reply
	current int // the responder that was announced last
}

func readMTRRaw(f *parse.File, first input.Line) {
	b := f.NewTrace(first.Number)
	hops := make(map[int]*mtrRawHop)
	takeWhile(f, func(l input.Line) bool {
		event := mtrRawLine.FindStringSubmatch(l.Text)
		// Each run numbers its probes from the same start.
		if event == nil || event[1] == "x" && l.Number > first.Number && strings.TrimSpace(l.Text) == strings.TrimSpace(first.Text) {
			return false
		}
		ttl := integer(event[2]) + 1
		if b.Probed(l.Number, ttl); hops[ttl] == nil {
			hops[ttl] = &mtrRawHop{}
		}
		if !l.Open || len(strings.Fields(l.Text)) > 3 { // or else the value may have lost digits
			hops[ttl].note(event[1], event[3])
		}
		return true
	})
	for _, ttl := range slices.Sorted(maps.Keys(hops)) {
		for _, reply := range hops[ttl].replies {
			b.Add(b.Line, ttl, reply)
		}
	}
	dropRepeatedEnd(b)
	b.FinishText("")
}

func (h *mtrRawHop) note(event, value string) {
	switch event {
	case "h":
		addr, _ := parse.Addr(value)
		if h.current = slices.IndexFunc(h.replies, func(r measure.Reply) bool { return r.Addr == addr }); h.current < 0 && len(h.replies) <= measure.MaxReplies {
			h.current, h.replies = len(h.replies), append(h.replies, measure.Reply{Addr: addr})
		}
	case "p":
		if microseconds, ok := input.ParseDecimal(value); ok && h.current >= 0 && h.current < len(h.replies) {
			h.replies[h.current].RTT = parse.Least(h.replies[h.current].RTT, measure.Millis(microseconds/1000))
		}
	}
}

// dropRepeatedEnd forgets the probes that mtr sent beyond the target before its first answer came.
func dropRepeatedEnd(b *parse.TraceBuilder) {
	var end netip.Addr
	for _, hop := range slices.Backward(b.Hops) {
		switch {
		case len(hop.Replies) == 0 && !end.IsValid():
		case len(hop.Replies) == 1 && !end.IsValid():
			end = hop.Replies[0].Addr
		case len(hop.Replies) == 1 && hop.Replies[0].Addr == end:
			b.Hops = b.Hops[:hop.TTL-b.Hops[0].TTL+1]
		default:
			return
		}
	}
}
