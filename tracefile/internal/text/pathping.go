package text

import (
	"regexp"
	"slices"
	"strings"

	"github.com/tracecluster/tracecluster/internal/input"
	"github.com/tracecluster/tracecluster/measure"
	"github.com/tracecluster/tracecluster/tracefile/internal/parse"
)

var (
	// pathpingHop matches a line of the route: a number, and a host or stars.
	pathpingHop = regexp.MustCompile(`^\s*(\d{1,3})\s+(?:(\S+(?: \[\S+\])?)|\*[\s*]*)\s*$`)
	// pathpingFigures matches a hop's line of the statistics, in any language.
	pathpingFigures = regexp.MustCompile(`^\s*(\d{1,3})\s+(?:(\d+)\s?[^\s\d/]+|-+)\s+\d+/\s*\d+\s*=\s*\d+\s?%\s+\d+/\s*\d+\s*=\s*\d+\s?%(.*)`)
	pathpingLink    = regexp.MustCompile(`^\s*\d+/\s*\d+\s*=\s*\d+\s?%\s*\|?\s*$`)
)

// Pathping is the output of Windows's pathping: a route, and then the same hops with their RTTs.
var Pathping = format("pathping", func(f *parse.File, first input.Line) parse.Match {
	if isPathpingStart(first) {
		below, _ := f.After(first)
		ok := pathpingLink.MatchString(below.Text) || strings.HasSuffix(strings.TrimSpace(first.Text), "]") && pathpingHop.MatchString(below.Text)
		return parse.ByShape(ok, func() { readPathping(f.NewTrace(first.Number)) })
	}
	header, ok := findWindowsHeader(f, first, isPathpingStart)
	return parse.ByHeader(ok, func() { readPathping(header.begin(f, first)) })
})

// isPathpingStart reports whether l is hop 0, which is the host itself.
func isPathpingStart(l input.Line) bool {
	return strings.HasPrefix(strings.TrimSpace(l.Text), "0 ") && pathpingHop.MatchString(l.Text)
}

func readPathping(b *parse.TraceBuilder) {
	f := b.File
	var hosts [measure.MaxTTL + 1]string
	var rtts [measure.MaxTTL + 1]measure.RTT
	last := -1
	for l, ok := f.Peek(); ok && len(l.Text) <= maxHopLineBytes; l, ok = f.Peek() {
		l = unwrap(f, l)
		hop := pathpingHop.FindStringSubmatch(strings.Join(strings.Fields(l.Text), " "))
		if hop == nil || integer(hop[1]) <= last || integer(hop[1]) > measure.MaxTTL || l.Open && !strings.ContainsAny(l.Text, "]*") {
			break
		}
		last = integer(hop[1])
		hosts[last] = hop[2]
		f.Take(l)
	}
	skipPathpingHeadings(f)
	takeWhile(f, func(l input.Line) bool {
		figures := pathpingFigures.FindStringSubmatch(l.Text)
		if figures == nil || integer(figures[1]) > measure.MaxTTL {
			return pathpingLink.MatchString(l.Text) || wrappedAddr.MatchString(l.Text) || last < 0 && isPathpingStart(l)
		}
		ttl := integer(figures[1])
		if rtts[ttl] = parse.Millis(figures[2]); ttl > last && !l.Open {
			hosts[ttl], last = strings.TrimSpace(figures[3]), ttl
		}
		return true
	})
	skipWindowsFooter(f)
	for ttl := 1; ttl <= last; ttl++ {
		b.AddHost(b.Line, ttl, hosts[ttl], rtts[ttl])
	}
	name, _, named := strings.Cut(hosts[0], " [")
	if b.SourceAddr = parse.Responder(hosts[0]); !named {
		name = ""
	}
	b.FinishText(parse.OwnName(name))
}

// skipPathpingHeadings consumes the lines between the route and the statistics, if those follow.
func skipPathpingHeadings(f *parse.File) {
	lines := ahead(f, 7)
	end := slices.IndexFunc(lines, func(l input.Line) bool {
		return pathpingLink.MatchString(l.Text) || pathpingFigures.MatchString(l.Text)
	})
	if end > 0 {
		f.Take(lines[end-1])
	}
}
