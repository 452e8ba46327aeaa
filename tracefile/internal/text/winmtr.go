package text

import (
	"fmt"
	"net/netip"
	"regexp"
	"strings"

	"github.com/tracecluster/tracecluster/internal/input"
	"github.com/tracecluster/tracecluster/measure"
	"github.com/tracecluster/tracecluster/tracefile/internal/parse"
)

// winMTRRow matches a hop: its host, the loss, the packets sent and received, and the best RTT.
var winMTRRow = regexp.MustCompile(`^\s*\|?\s*(.*?)\s*[-–—]\s+\d+\s*\|\s*\d+\s*\|\s*(\d+)\s*\|\s*(\d+)\s*\|(?:\s*\d+\s*(?:\||$)){3}\s*$`)

// winMTRHeader matches the title, the headings or the signature.
var winMTRHeader = regexp.MustCompile(`(?i)^[\s|]*(?:WinMTR (?:statistics|v\d)|Host\s+[-–—]\s+%+\s*\|)`)

// WinMTR is the text that WinMTR copies or exports. Its hops have no numbers.
var WinMTR = format("winmtr", func(f *parse.File, first input.Line) parse.Match {
	if !strings.Contains(first.Text, "|") {
		return parse.Match{}
	}
	titled := false
	for _, l := range ahead(f, 5) {
		if winMTRRow.MatchString(l.Text) {
			// Without a title, the first row need not be the first hop.
			return parse.ByHeader(titled || f.Options.Format != "", func() { readWinMTR(f.NewTrace(first.Number)) })
		}
		if !isWinMTRFrame(l.Text) {
			break
		}
		titled = titled || !input.IsRule(l.Text)
	}
	return parse.Match{}
})

func isWinMTRFrame(text string) bool { return input.IsRule(text) || winMTRHeader.MatchString(text) }

func readWinMTR(b *parse.TraceBuilder) {
	ttl, closed := 0, false
	takeWhile(b.File, func(l input.Line) bool {
		row := winMTRRow.FindStringSubmatch(l.Text)
		switch {
		case row != nil && !closed && integer(row[2]) == 0:
			ttl++
			b.AddHost(l.Number, ttl, addrText(parse.Responder(row[1])), measure.RTT{})
		case row != nil && !closed:
			ttl++
			b.AddHost(l.Number, ttl, row[1], parse.Millis(row[3]))
		case ttl == 0:
			return isWinMTRFrame(l.Text)
		case strings.Contains(l.Text, "___") || strings.Contains(l.Text, "WinMTR v"):
			closed = true
		case closed || !strings.HasPrefix(strings.TrimSpace(l.Text), "|") || isWinMTRFrame(l.Text):
			return false
		case l.Open:
			b.File.Note(l.Number, parse.NoticeCutOff)
		default:
			b.Fail(l.Number, fmt.Errorf("cannot read the hop %.80q", strings.Join(strings.Fields(l.Text), " ")))
		}
		return true
	})
	b.FinishText("")
}

// addrText returns addr as text, which is empty if there is no address.
func addrText(addr netip.Addr) string {
	text, _ := addr.MarshalText() // cannot fail
	return string(text)
}
