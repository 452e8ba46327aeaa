package tracefile

import (
	"net/netip"
	"regexp"
	"slices"
	"strings"

	"github.com/tracecluster/tracecluster/internal/input"
	"github.com/tracecluster/tracecluster/measure"
)

// Windows translates every word of tracert, the unit too, and saves it in any
// code page. So this file goes by shape alone.

const (
	tracertProbes = 3
	// belowOneMS stands for "<1 ms". It is never off by more than tracert's own rounding.
	belowOneMS = 0.5
)

var (
	tracertProbe = regexp.MustCompile(`^\s*(?:\*|(<)?\s?(\d+)\s?[^\s\d.,:*\[-][^\s\d*]{0,7})(?:\s|$)`)
	// bracketedAddr matches "name [192.0.2.1]", and bareAddr what may be an address.
	bracketedAddr = regexp.MustCompile(`(?:([\w.-]+)\s+)?\[([[:xdigit:]:.]+(?:%\w+)?)\]`)
	bareAddr      = regexp.MustCompile(`(?:^|[^\w.:-])(\d+(?:\.\d+){3}|[[:xdigit:]]*:[[:xdigit:]:.]*[[:xdigit:]](?:%\w+)?)(?:$|[^\w.-])`)
	hopLimit      = regexp.MustCompile(`(?:^|[^\w.:-])\d{1,3}(?:$|[^\w.:-])`)
	// tracertFooter matches one short sentence, such as "Trace complete."
	tracertFooter = regexp.MustCompile(`^[^\d,;|\t>]{1,40}[.。]\s*$`)
)

// An addrInText is an address in a line of text.
type addrInText struct {
	addr      netip.Addr
	name      string
	bracketed bool
	after     string
}

func findAddr(text string) (m addrInText, ok bool) {
	if at := bracketedAddr.FindStringSubmatchIndex(text); at != nil {
		m.addr, ok = parseAddr(text[at[4]:at[5]])
		m.name, m.bracketed, m.after = text[max(at[2], 0):max(at[3], 0)], true, text[at[1]:]
	} else if at := bareAddr.FindStringSubmatchIndex(text); at != nil {
		m.addr, ok = parseAddr(text[at[2]:at[3]])
		m.after = text[at[3]:]
	}
	return m, ok
}

type tracertLine struct {
	ttl     int
	replies []measure.Reply
	// doubtful marks a bare address at the very end of the file. Tracert prints
	// a space after it, so it may have lost digits.
	doubtful bool
}

func parseTracert(l input.Line) (hop tracertLine, ok bool) {
	ttl, rest, ok := hopNumber(l.Text)
	if !ok {
		return hop, false
	}
	rtts, probes, rest := cutTracertProbes(rest)
	found, hasAddr := findAddr(rest)
	hop = tracertLine{ttl: ttl, doubtful: l.Open && hasAddr && !found.bracketed && found.after == ""}
	switch {
	case !hasAddr: // "Request timed out."
		isMessage := strings.TrimSpace(rest) != "" && !strings.ContainsAny(rest, "*^0123456789")
		return hop, probes == tracertProbes && len(rtts) == 0 && isMessage
	case probes == tracertProbes && len(rtts) > 0:
		for _, rtt := range rtts {
			hop.replies = append(hop.replies, measure.Reply{Addr: found.addr, RTT: rtt})
		}
		return hop, true
	case len(strings.TrimSpace(found.after)) > 2 && !strings.ContainsAny(found.after, "*(^0123456789"): // "reports: Destination host unreachable."
		hop.replies = []measure.Reply{{Addr: found.addr, Unreachable: true}}
		return hop, true
	}
	return hop, false
}

// cutTracertProbes takes the times and stars off the start of text.
func cutTracertProbes(text string) (rtts []measure.RTT, probes int, rest string) {
	for ; probes < tracertProbes; probes++ {
		match := tracertProbe.FindStringSubmatch(text)
		if match == nil {
			break
		}
		text = text[len(match[0]):]
		if ms, timed := input.ParseDecimal(match[2]); match[1] != "" {
			rtts = append(rtts, measure.Millis(belowOneMS))
		} else if timed {
			rtts = append(rtts, measure.Millis(ms))
		}
	}
	return rtts, probes, text
}

// readTracert reads the trace that starts at first, if one does.
func (f *file) readTracert(first input.Line) bool {
	b := f.newTrace(first.Number)
	if _, isHop := parseTracert(first); !isHop && !b.readTracertHeader(first) {
		return false
	}
	parse := func(l input.Line) (tracertLine, bool) {
		hop, ok := parseTracert(l)
		return hop, ok && hop.ttl > b.lastTTL()
	}
	for l, hop := range hopLines(b, parse) {
		if hop.doubtful && hop.replies[0].Addr != b.Target {
			f.Note(l.Number, noticeCutOff)
			break
		}
		b.probed(l.Number, hop.ttl)
		for _, reply := range hop.replies {
			b.add(l.Number, hop.ttl, reply)
		}
	}
	if l, ok := f.Peek(); ok && tracertFooter.MatchString(l.Text) {
		f.Take(l)
	}
	b.finishText("")
	return true
}

// readTracertHeader reads a header: one or two lines above the first hop, with
// the target and the greatest number of hops.
func (b *traceBuilder) readTracertHeader(first input.Line) bool {
	if len(first.Text) > maxHopLineBytes || input.IsPrompt(first.Text) || startsTrace(first.Text) {
		return false
	}
	target, ok := findAddr(first.Text)
	if !ok {
		return false
	}
	var header []input.Line
	for l := range b.file.Ahead() {
		if hop, isHop := parseTracert(l); isHop && hop.ttl == 1 {
			break
		}
		if header = append(header, l); len(header) > 2 {
			return false
		}
	}
	last := header[len(header)-1]
	_, another := findAddr(last.Text)
	hasLimit := slices.ContainsFunc(header, func(l input.Line) bool { return hopLimit.MatchString(l.Text) })
	if _, _, numbered := hopNumber(last.Text); numbered || len(header) == 2 && another || !target.bracketed && !hasLimit {
		return false
	}
	b.setTarget(target.addr, target.name)
	b.file.Take(last)
	return true
}
