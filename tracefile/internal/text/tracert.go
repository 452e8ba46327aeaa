package text

import (
	"net/netip"
	"regexp"
	"slices"
	"strings"

	"github.com/tracecluster/tracecluster/internal/input"
	"github.com/tracecluster/tracecluster/measure"
	"github.com/tracecluster/tracecluster/tracefile/internal/parse"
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
	maskedRest    = regexp.MustCompile(`^(?:\*|::?[*xX])`)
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
		m.addr, ok = parse.Addr(text[at[4]:at[5]])
		m.name, m.bracketed, m.after = text[max(at[2], 0):max(at[3], 0)], true, text[at[1]:]
	} else if at := bareAddr.FindStringSubmatchIndex(text); at != nil {
		m.addr, ok = parse.Addr(text[at[2]:at[3]])
		m.after = text[at[3]:]
		ok = ok && !maskedRest.MatchString(m.after) && !strings.HasSuffix(text[:at[2]], "*")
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
	case !hasAddr && probes == tracertProbes && len(rtts) > 0: // a name alone, or an address that was masked
		hop.replies = []measure.Reply{{}}
		return hop, !l.Open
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

// Tracert is the output of Windows's tracert.
var Tracert = format("tracert", func(f *parse.File, first input.Line) parse.Match {
	if _, isHop := parseTracert(first); isHop {
		return parse.ByShape(true, func() { readTracert(f.NewTrace(first.Number)) })
	}
	// The first hop may be damaged or left out, and its trace still has this target.
	header, ok := findWindowsHeader(f, first, func(l input.Line) bool {
		_, rest, numbered := hopNumber(l.Text)
		_, probes, _ := cutTracertProbes(rest)
		_, isHop := parseTracert(l)
		return isHop || numbered && probes == tracertProbes
	})
	return parse.ByHeader(ok, func() { readTracert(header.begin(f, first)) })
})

func readTracert(b *parse.TraceBuilder) {
	f := b.File
	parseHop := func(l input.Line) (tracertLine, bool) {
		hop, ok := parseTracert(l)
		if _, rest, _ := hopNumber(l.Text); !ok && strings.Join(strings.Fields(rest), "") == "***" { // its message was left out
			ok = true
		}
		return hop, ok && hop.ttl > b.LastTTL()
	}
	for l, hop := range hopLines(b, parseHop) {
		if hop.doubtful && hop.replies[0].Addr != b.Target {
			f.Note(l.Number, parse.NoticeCutOff)
			break
		}
		b.Probed(l.Number, hop.ttl)
		for _, reply := range hop.replies {
			b.Add(l.Number, hop.ttl, reply)
		}
	}
	skipWindowsFooter(f)
	b.FinishText("")
}

func skipWindowsFooter(f *parse.File) {
	if l, ok := f.Peek(); ok && tracertFooter.MatchString(l.Text) && !f.AtHeader(l) {
		f.Take(l)
	}
}

// A windowsHeader is the one or two lines above the first hop of tracert or
// pathping, with the target and the greatest number of hops.
type windowsHeader struct {
	target addrInText
	last   input.Line
}

func findWindowsHeader(f *parse.File, first input.Line, isHop func(input.Line) bool) (h windowsHeader, ok bool) {
	if !strings.ContainsAny(first.Text, ".:") {
		return h, false
	}
	lines := ahead(f, 3)
	length := slices.IndexFunc(lines, isHop)
	if length < 1 || input.IsPrompt(first.Text) || startsTrace(first.Text) {
		return h, false
	}
	lines, h.last = lines[:length], lines[length-1]
	if h.target, ok = findAddr(first.Text); !ok {
		return h, false
	}
	_, another := findAddr(h.last.Text)
	hasLimit := slices.ContainsFunc(lines, func(l input.Line) bool { return hopLimit.MatchString(l.Text) })
	_, _, numbered := hopNumber(first.Text)
	return h, !numbered && (length == 1 || !another) && (h.target.bracketed || hasLimit) && !typedCommand.MatchString(first.Text)
}

// typedCommand matches a command whose options could pass for the greatest number of hops.
var typedCommand = regexp.MustCompile(`(?i)^\s*(?:tracert|pathping)(?:\.exe)? `)

// begin consumes the header.
func (h windowsHeader) begin(f *parse.File, first input.Line) *parse.TraceBuilder {
	b := f.NewTrace(first.Number)
	b.SetTarget(h.target.addr, h.target.name)
	f.Take(h.last)
	return b
}
