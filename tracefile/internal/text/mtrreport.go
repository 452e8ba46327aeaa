package text

import (
	"cmp"
	"regexp"
	"strings"

	"github.com/tracecluster/tracecluster/internal/input"
	"github.com/tracecluster/tracecluster/measure"
	"github.com/tracecluster/tracecluster/tracefile/internal/parse"
)

const noticeMTRCut input.Notice = "mtr may have cut this name or address short; run it with -w"

var (
	mtrHeader = regexp.MustCompile(`(?i)^(\s*HOST(?::\s+(\S.*?))?)((?:\s+(?:Loss%|Drop|Rcv|Snt|Last|Best|Avg|Wrst|StDev|Gmean|Jttr|Javg|Jmax|Jint))+)\s*$`)
	// mtrRow matches a hop up to the end of its host.
	mtrRow = regexp.MustCompile(`^\s*\d+\.(?:\|--|` + "`" + `\|--)?\s+(?:AS[\d?]+\s+)?(\(.*\)|\S+(?: \(\S*)?)`)
	// mtrScreenTitle matches "web-1 (192.0.2.9) -> name (203.0.113.5)  time". Old versions give no target.
	mtrScreenTitle = regexp.MustCompile(`^\s*([^\s(]+) \(([^\s)]+)\)(?: -> ([^\s(]+)(?: \(([^\s)]+)\))?)?.*?(\d{4}-\d\d-\d\dT\S+)?\s*$`)
	mtrScreenHelp  = regexp.MustCompile(`^\s*(?:My traceroute\s+\[|Keys:\s+Help|Packets\s+Pings)`)
	// mtrExtra matches the lines below a hop: other routers, and label stacks.
	mtrExtra = regexp.MustCompile(`^\s+(?:[|` + "`" + `\s]+[+|]--\s+)?(?:AS[\d?]+\s+)?(?:\[MPLS.*|[\w-]*[.:][\w.:%-]+(?: \(\S+\))?)\s*$`)
)

// mtrNameEnd is the column at which a report cuts names short, unless it is a wide one.
const mtrNameEnd = 33

// An mtrReport is the layout of the output of mtr --report, or of mtr's screen.
type mtrReport struct {
	source        string
	sourceCut     bool
	columns       []string
	indent, width int
	narrow        bool
	hostEnd       int // the column at which a screen cuts hosts short, and 0 in a report
}

var mtrDefaultReport = mtrReport{columns: strings.Fields("Loss% Snt Last Avg Best Wrst StDev"), width: 76, narrow: true}

type mtrReportLine struct {
	ttl  int // 0 on a line below a hop
	host string
	rtt  measure.RTT
	cut  bool
}

// MTR is the output of mtr --report, or a copy of its screen.
var MTR = format("mtr", func(f *parse.File, first input.Line) parse.Match {
	if _, isHop := mtrDefaultReport.parse(first.Text); isHop {
		return parse.ByShape(true, func() { mtrDefaultReport.read(f.NewTrace(first.Number)) })
	}
	if _, ok := parseMTRHeader(first.Text); !ok && !isAboveMTRHeader(first.Text) {
		return parse.Match{}
	}
	lines := ahead(f, 5)
	for i, l := range lines {
		if report, ok := parseMTRHeader(l.Text); ok {
			return parse.ByHeader(true, func() {
				b := f.NewTrace(first.Number)
				report.readTitles(b, lines[:i])
				f.Take(l)
				report.read(b)
			})
		}
		if !isAboveMTRHeader(l.Text) {
			break
		}
	}
	return parse.Match{}
})

func isAboveMTRHeader(text string) bool {
	return strings.HasPrefix(strings.TrimSpace(text), "Start: ") || mtrScreenHelp.MatchString(text) ||
		strings.Contains(text, " (") && mtrScreenTitle.MatchString(text)
}

// readTitles takes in the lines above the header. Old versions print the time
// without a zone, which makes it of no use.
func (r *mtrReport) readTitles(b *parse.TraceBuilder, lines []input.Line) {
	for _, l := range lines {
		if start, ok := strings.CutPrefix(strings.TrimSpace(l.Text), "Start: "); ok {
			parse.SetTimeText(&b.Origin, start)
		} else if title := mtrScreenTitle.FindStringSubmatch(l.Text); title != nil && r.hostEnd > 0 {
			r.source = parse.OwnName(title[1])
			if addr, _ := parse.Addr(title[2]); !addr.IsUnspecified() {
				b.SourceAddr = addr
			}
			target, _ := parse.Addr(title[4])
			b.SetTarget(target, title[3])
			parse.SetTimeText(&b.Origin, title[5])
		}
	}
}

func (r mtrReport) read(b *parse.TraceBuilder) {
	if r.sourceCut {
		r.source = cmp.Or(b.File.Options.Source, r.source)
		b.File.Note(b.Line, noticeMTRCut)
	}
	r.readHops(b)
	b.FinishText(r.source)
}

// parseMTRHeader returns the layout that text announces. If text is no header,
// it returns mtr's default layout and false.
func parseMTRHeader(text string) (mtrReport, bool) {
	if len(text) > maxHopLineBytes || !containsFold(text, "host") || !mtrHeader.MatchString(text) {
		return mtrDefaultReport, false
	}
	header := mtrHeader.FindStringSubmatch(text)
	r := mtrReport{
		source:  parse.OwnName(header[2]),
		columns: strings.Fields(header[3]),
		indent:  len(text) - len(strings.TrimLeft(text, " \t")),
		width:   len(strings.TrimRight(text, " ")),
	}
	firstColumnEnd := len(header[1]) + strings.Index(header[3], r.columns[0]) + len(r.columns[0])
	r.narrow = firstColumnEnd-r.indent <= mtrNameEnd+len("  Loss%")
	r.sourceCut = r.narrow && len(header[1])-r.indent == mtrNameEnd
	if !strings.Contains(header[1], ":") {
		r.narrow, r.sourceCut, r.hostEnd = false, false, firstColumnEnd-len(" Loss%")
		return r, !strings.Contains(text, "\t") && len(r.columns) > 1 // or else it is a table's
	}
	return r, true
}

func (r mtrReport) readHops(b *parse.TraceBuilder) {
	parseHop := func(l input.Line) (mtrReportLine, bool) {
		if len(l.Text) <= maxHopLineBytes && len(b.Hops) > 0 && mtrExtra.MatchString(l.Text) {
			return mtrReportLine{}, true
		}
		hop, ok := r.parse(l.Text)
		return hop, ok && hop.ttl > b.LastTTL()
	}
	for l, hop := range hopLines(b, parseHop) {
		switch {
		case hop.cut:
			b.File.Note(l.Number, noticeMTRCut)
			b.Probed(l.Number, hop.ttl)
		case hop.ttl > 0:
			b.AddHost(l.Number, hop.ttl, hop.host, hop.rtt)
		case !strings.Contains(l.Text, "[MPLS"):
			b.File.Note(l.Number, parse.NoticeOtherRouter)
		}
	}
}

func (r mtrReport) parse(text string) (hop mtrReportLine, ok bool) {
	if hop.ttl, _, ok = hopNumber(text); !ok {
		return hop, false
	}
	row := mtrRow.FindStringSubmatch(text)
	if row == nil {
		return hop, false
	}
	cells := strings.Fields(text[len(row[0]):])
	// The screen has "(waiting for reply)" or "???", and no figures.
	if len(cells) == 0 && (row[1] == "???" && r.hostEnd > 0 || row[1][0] == '(' && strings.Contains(row[1], " ")) {
		return hop, true
	}
	if len(cells) != len(r.columns) {
		return hop, false
	}
	// What is left of a long IPv6 address may well be another address.
	fillsField := len(row[0])-r.indent == mtrNameEnd && len(strings.TrimRight(text, " ")) == r.width
	hop.host, hop.cut = row[1], r.narrow && fillsField && !strings.HasSuffix(row[1], ")")
	hop.cut = hop.cut || r.hostEnd > 0 && len(row[0]) == r.hostEnd && strings.Contains(row[1], ":") && !strings.HasSuffix(row[1], ")")
	if column := input.FindColumn(r.columns, "best", "avg", "last"); column >= 0 {
		ms, ok := input.ParseDecimal(cells[column])
		hop.rtt = measure.Millis(ms)
		return hop, ok
	}
	return hop, true
}
