package text

import (
	"cmp"
	"errors"
	"net/netip"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"github.com/tracecluster/tracecluster/internal/input"
	"github.com/tracecluster/tracecluster/measure"
	"github.com/tracecluster/tracecluster/tracefile/internal/parse"
)

// Windows translates every word of ping, so these patterns go by shape. The
// unit may be Cyrillic, in a code page that is not known.
const pingUnit = `\s?(?:ms|мс|мсек|\x{fffd}{2,4})`

var (
	pingHeader = regexp.MustCompile(`^\s*(?:PING6?|Ping|Pinging) \S.*(?:(?i:bytes)|\d\(\d+\))|^\s*PING6?\(.* --> |^\s*Sending \d+, \d+-byte ICMP Echos to `)
	pingName   = regexp.MustCompile(`^\s*\w+ ([\w.-]+)(?: ?[(\[]|: )`)
	// pingTime matches a reply's time, which is followed by the TTL or by nothing that has a value.
	pingTime     = regexp.MustCompile(`[^\s\d=]\s?([=<])\s?(\d+(?:[.,]\d+)?)` + pingUnit + `(?:\s*$|\s+(?:TTL=|\(|DUP))`)
	pingSequence = regexp.MustCompile(`(?i)seq(?:uence)?[= ](\d{1,9})`)
	pingTTL      = regexp.MustCompile(`(?i)\b(?:ttl|hlim)=(\d{1,3})\b`)
	pingTitle    = regexp.MustCompile(`^\s*--- (?:Ping statistics for (\S+)|(\S+) ping6? statistics) ---`)
	pingSent     = regexp.MustCompile(`(\d{1,9}) packet(?:s|\(s\))? transmitted`)
	pingReceived = regexp.MustCompile(`(\d{1,9}) (?:packet(?:s|\(s\))? )?received`)
	pingLeast    = regexp.MustCompile(`min/avg/max\S* = (\d+(?:[.,]\d+)?)/`)

	// translatedPingCounts matches "3 Pakete übertragen, 2 empfangen, 33% Paketverlust".
	translatedPingCounts = regexp.MustCompile(`^\s*(\d{1,9}) [^\d,]+, (\d{1,9}) [^\d,]+, .*%`)
	ciscoPingCounts      = regexp.MustCompile(`^\s*Success rate is \d+ percent \((\d{1,9})/(\d{1,9})\)`)
	windowsPingCounts    = regexp.MustCompile(`^\D+= (\d{1,9})\D+= (\d{1,9})\D+= \d+(?:\s?\(.*|,)?\s*$`)
	windowsPingLeast     = regexp.MustCompile(`^\D+= (\d+)` + pingUnit + `\D+= \d+` + pingUnit + `\D+= \d+` + pingUnit)
)

// maxPingReplies is how many replies make one ping. An endless run becomes several.
const maxPingReplies = 100_000

// Ping is the output of ping on Linux, BSD, macOS, Windows and routers.
var Ping = format("ping", func(f *parse.File, first input.Line) parse.Match {
	read := func(p pingRun) func() { return func() { p.read(f, first) } }
	if p, ok := parsePingHeader(f, first); ok {
		return parse.ByHeader(true, read(p))
	}
	if title := pingTitle.FindStringSubmatch(first.Text); title != nil {
		target, _ := parse.Addr(title[1] + title[2])
		return parse.ByShape(true, read(pingRun{target: target, name: title[1] + title[2]}))
	}
	from, _, ok := parsePingReply(first.Text)
	return parse.ByShape(ok, read(pingRun{target: from}))
})

// isPingLine reports whether text starts or ends a ping, or is a reply. Some of these start with a number, as hops do.
func isPingLine(text string) bool {
	_, _, isReply := parsePingReply(text)
	return isReply || pingHeader.MatchString(text) || strings.Contains(text, " transmitted")
}

// pingAddr finds an address that a colon or a comma may follow.
func pingAddr(text string) (addr netip.Addr, ok bool) {
	isBreak := func(r rune) bool { return r > unicode.MaxASCII || strings.ContainsRune(" \t()[],", r) }
	for word := range strings.FieldsFuncSeq(text, isBreak) {
		// Where a name that looks like an address comes first, the one in brackets counts.
		found, isAddr := parse.Addr(word)
		if !isAddr || strings.HasSuffix(word, ":") && strings.Contains(word, "%") {
			found, isAddr = parse.Addr(strings.TrimSuffix(word, ":"))
		}
		if isAddr && (!ok || strings.Contains(text, "("+word+")")) {
			addr, ok = found, true
		} else if ok {
			break
		}
	}
	return addr, ok
}

func parsePingReply(text string) (from netip.Addr, ms float64, ok bool) {
	if !strings.ContainsAny(text, "=<") {
		return from, 0, false
	}
	time := pingTime.FindStringSubmatch(text)
	if time == nil || !strings.ContainsAny(text, ":,") {
		return from, 0, false
	}
	if ms, _ = input.ParseDecimal(time[2]); time[1] == "<" {
		ms /= 2 // as tracert's "<1 ms" is
	}
	from, ok = pingAddr(text)
	return from, ms, ok
}

func parsePingHeader(f *parse.File, first input.Line) (p pingRun, ok bool) {
	text := first.Text
	if pingHeader.MatchString(text) {
		if name := pingName.FindStringSubmatch(text); name != nil {
			p.name = name[1]
		}
		if _, after, found := strings.Cut(text, "-->"); found {
			text = after
		}
		p.target, _ = pingAddr(text)
		p.header = true
		return p, true
	}
	// In other languages: the target, the size, and a colon; then a reply, or the counts within a few lines.
	if !strings.HasSuffix(strings.TrimSpace(text), ":") || input.IsPrompt(text) || !hopLimit.MatchString(text) {
		return p, false
	}
	if p.target, ok = pingAddr(text); !ok {
		return p, false
	}
	found, _ := findAddr(text)
	p.name, p.header = found.name, true
	for _, l := range ahead(f, 8)[1:] {
		if from, _, isReply := parsePingReply(l.Text); isReply || windowsPingCounts.MatchString(l.Text) {
			return p, !isReply || from == p.target
		}
		if _, _, numbered := hopNumber(l.Text); numbered || input.IsPrompt(l.Text) || pingHeader.MatchString(l.Text) {
			break
		}
	}
	return p, false
}

// A pingRun is what one run of ping has printed so far.
type pingRun struct {
	target netip.Addr
	name   string
	header bool

	rtts     []float64
	replyTTL int   // the highest
	sequence []int // the first and the last number of a request
	failures int   // sentences in place of replies, since Windows does not number requests
	// From the summary:
	summed         bool
	sent, received int
	least          measure.RTT
	windows        bool
}

func (p *pingRun) read(f *parse.File, first input.Line) {
	if p.header {
		f.Take(first)
	}
	takeWhile(f, func(l input.Line) bool {
		from, ms, isReply := parsePingReply(l.Text)
		switch {
		case !p.least.IsZero() || len(p.rtts) == maxPingReplies:
			return false
		case isReply:
			return !p.summed && p.readReply(f, l, from, ms)
		case p.readSummary(l):
			return true
		case p.summed: // Huawei and Windows spread the summary over lines, of which some say nothing new
			below, _ := f.After(l)
			return !f.AtHeader(l) && (strings.Contains(l.Text, "%") && !input.IsPrompt(l.Text) || windowsPingLeast.MatchString(below.Text))
		case l.Number > first.Number && (!mayBePingMessage(l.Text) || f.AtHeader(l)):
			return false
		}
		if p.noteRequest(l.Text); strings.HasSuffix(strings.TrimSpace(l.Text), ".") || strings.HasSuffix(l.Text, "。") {
			p.failures++
		}
		return true
	})
	p.emit(f, first.Number)
}

// mayBePingMessage reports whether text may tell of a timeout or an error, in any language, or be the summary's title.
func mayBePingMessage(text string) bool {
	ttl, _, _ := hopNumber(text)
	_, hasAddr := pingAddr(text)
	return ttl != 1 && !input.IsPrompt(text) &&
		(hasAddr || !strings.ContainsAny(text, "0123456789") || strings.Contains(text, "seq") || strings.Contains(text, "--- "))
}

func (p *pingRun) readReply(f *parse.File, l input.Line, from netip.Addr, ms float64) bool {
	switch p.target = cmp.Or(p.target, from); {
	case from != p.target && !p.header:
		return false
	case from != p.target:
		f.Note(l.Number, noticeOtherAnswer)
	case strings.Contains(l.Text, "DUP!") || measure.Millis(ms).Validate() != nil:
		f.Note(l.Number, parse.NoticeLate)
	default:
		p.rtts = append(p.rtts, ms)
		p.noteRequest(l.Text)
		if ttl := pingTTL.FindStringSubmatch(l.Text); ttl != nil && integer(ttl[1]) <= measure.MaxTTL {
			p.replyTTL = max(p.replyTTL, integer(ttl[1]))
		}
	}
	return true
}

const noticeOtherAnswer input.Notice = "left out a reply that is not from the target"

func (p *pingRun) noteRequest(text string) {
	if match := pingSequence.FindStringSubmatch(text); match != nil {
		n := integer(match[1])
		p.sequence = append(p.sequence, n, n)
		p.sequence = append(p.sequence[:0], slices.Min(p.sequence), slices.Max(p.sequence))
	}
}

// readSummary reports whether l is a line of the summary with figures, and takes them in.
func (p *pingRun) readSummary(l input.Line) bool {
	found := false
	group := func(pattern *regexp.Regexp) []string {
		match := pattern.FindStringSubmatch(l.Text)
		found = found || match != nil
		return match
	}
	if m := group(translatedPingCounts); m != nil {
		p.sent, p.received = integer(m[1]), integer(m[2])
	}
	if m := group(pingSent); m != nil {
		p.sent = integer(m[1])
	}
	if m := group(pingReceived); m != nil {
		p.received = integer(m[1])
	}
	if m := group(ciscoPingCounts); m != nil {
		p.received, p.sent = integer(m[1]), integer(m[2])
	}
	if m := group(pingLeast); m != nil {
		p.least = parse.Millis(m[1])
	} else if m := group(windowsPingLeast); m != nil {
		p.least, p.windows = measure.Millis(max(float64(integer(m[1])), belowOneMS)), true
	} else if m := group(windowsPingCounts); m != nil {
		p.sent, p.received, p.windows = integer(m[1]), integer(m[2]), true
	}
	p.summed = p.summed || found
	return found
}

func (p *pingRun) emit(f *parse.File, line int) {
	if !p.summed && len(p.rtts) == 0 && p.sequence == nil {
		f.Reject(line, errors.New("the ping has neither a reply nor a summary"))
		return
	}
	ping := newPing(f, p.target, p.name)
	ping.Summarize(p.rtts)
	ping.ReplyTTL = p.replyTTL
	// Windows counts "Destination host unreachable" as received, and then gives no times.
	if p.received > ping.Received && (!p.windows || !p.least.IsZero() && len(p.rtts) == 0) {
		ping.Received, ping.MeanRTT = p.received, measure.RTT{}
	}
	// The summary has more digits than the replies, and covers those that were left out.
	ping.MinRTT = cmp.Or(p.least, ping.MinRTT)
	if ping.Sent = max(p.sent, ping.Received); !p.summed && p.sequence != nil {
		ping.Sent = max(p.sequence[1]-p.sequence[0]+1, ping.Received)
	} else if !p.summed {
		ping.Sent += p.failures
	}
	f.Emit(line, ping)
}

// newPing returns a ping of an address. The name that was typed becomes the
// target's host id if it is a short one, as those of a fleet are, or if there
// is no address: "www.example.net" is no host to be clustered.
func newPing(f *parse.File, target netip.Addr, name string) measure.Ping {
	ping := measure.Ping{Origin: f.Origin(""), Target: target}
	if addr, ok := parse.Addr(name); ok {
		ping.Target = cmp.Or(target, addr)
	} else if !target.IsValid() || !strings.ContainsAny(name, ".:") {
		ping.TargetHost = parse.OwnName(name)
	}
	return ping
}
