package text

import (
	"cmp"
	"net/netip"
	"regexp"
	"strings"

	"github.com/tracecluster/tracecluster/internal/input"
	"github.com/tracecluster/tracecluster/measure"
	"github.com/tracecluster/tracecluster/tracefile/internal/parse"
)

var (
	mikroTikHeader = regexp.MustCompile(`^\s*(?:#\s+|Columns: )?ADDRESS,?\s+(?:LOSS,?\s+SENT|RT1\s+RT2)`)
	// mikroTikRow matches a hop: its number and address if it has them, the packets sent, and its times.
	mikroTikRow = regexp.MustCompile(`^\s*(?:(\d{1,3})\s+)?(?:(\S+)\s+)?[\d.]+%\s+(\d+)\s+(\S.*)`)
	// mikroTikOldRow matches a hop before RouterOS 6.
	mikroTikOldRow  = regexp.MustCompile(`^\s*(\d{1,3})\s+(\S+)()((?:\s+\d+ms){3}.*)`)
	mikroTikCommand = regexp.MustCompile(`\btrace(?:route)?\s+(.*)`)
)

// MikroTik is the output of /tool traceroute, which RouterOS draws again for each round.
var MikroTik = format("mikrotik", func(f *parse.File, first input.Line) parse.Match {
	return parse.ByHeader(mikroTikHeader.MatchString(first.Text), func() {
		target := mikroTikTarget(f.Above)
		b, sent := readMikroTikRound(f)
		for l, ok := f.Peek(); ok && mikroTikHeader.MatchString(l.Text); l, ok = f.Peek() {
			next, nextSent := readMikroTikRound(f)
			switch {
			case len(next.Hops) == 0:
				continue
			case nextSent < sent || nextSent == sent && !isExtendedBy(b.Hops, next.Hops): // another run
				b.SetTarget(netip.Addr{}, target)
				b.FinishText("")
				target = ""
			}
			b, sent = next, nextSent
		}
		b.SetTarget(netip.Addr{}, target)
		b.FinishText("")
	})
})

// mikroTikTarget returns the target in a command, since the output lacks it.
func mikroTikTarget(command string) string {
	if match := mikroTikCommand.FindStringSubmatch(command); match != nil {
		for word := range strings.FieldsSeq(match[1]) {
			if word = strings.TrimPrefix(word, "address="); !strings.Contains(word, "=") && strings.ContainsAny(word, ".:") {
				return strings.Trim(word, `"`)
			}
		}
	}
	return ""
}

// isExtendedBy reports whether later has the routers of earlier, and perhaps more.
func isExtendedBy(earlier, later []measure.Hop) bool {
	for i, hop := range earlier {
		if len(hop.Replies) > 0 && (i >= len(later) || len(later[i].Replies) == 0 || later[i].Replies[0].Addr != hop.Replies[0].Addr) {
			return false
		}
	}
	return true
}

// readMikroTikRound reads one drawing of the table, and returns how many packets its first hop was sent.
func readMikroTikRound(f *parse.File) (b *parse.TraceBuilder, sent int) {
	first, _ := f.Peek()
	b = f.NewTrace(first.Number)
	ttl, offset := 0, 0
	takeWhile(f, func(l input.Line) bool {
		row := mikroTikRow.FindStringSubmatch(l.Text)
		if row == nil {
			row = mikroTikOldRow.FindStringSubmatch(l.Text)
		}
		if row == nil {
			return ttl == 0 && mikroTikHeader.MatchString(l.Text) || strings.HasPrefix(strings.TrimSpace(l.Text), "-- [Q quit")
		}
		if ttl++; ttl == 1 {
			sent = integer(row[3])
		}
		if row[1] == "0" { // some versions count from there
			offset = 1
		}
		if row[1] != "" {
			ttl = integer(row[1]) + offset
		}
		if row[3] != "0" { // or else the hop has not been probed yet
			addMikroTikHop(b, l, ttl, row)
		}
		return true
	})
	return b, sent
}

func addMikroTikHop(b *parse.TraceBuilder, l input.Line, ttl int, row []string) {
	const best = 2 // after LAST and AVG
	times := strings.Fields(row[4])
	reply := measure.Reply{Addr: parse.Responder(row[2]), Unreachable: strings.Contains(row[4], "unreach") || strings.Contains(row[4], "prohibited")}
	switch {
	case row[2] == "":
		b.Probed(l.Number, ttl)
		return
	case l.Open && len(times) <= best+1:
		b.File.Note(l.Number, parse.NoticeCutOff)
		return
	case row[3] == "":
		for _, time := range times[:min(len(times), 3)] {
			reply.RTT = parse.Least(reply.RTT, parse.Millis(time))
		}
	case len(times) > best:
		reply.RTT = parse.Millis(times[best])
	}
	reply.RTT = cmp.Or(reply.RTT, parse.Millis(times[0]))
	reply.MPLS = labelsIn(row[4])
	b.Add(l.Number, ttl, reply)
}
