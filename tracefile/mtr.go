package tracefile

import (
	"cmp"
	"errors"
	"net/netip"
	"regexp"
	"strings"
	"time"

	"github.com/tracecluster/tracecluster/internal/input"
	"github.com/tracecluster/tracecluster/measure"
)

const (
	noticeMTRCut    input.Notice = "mtr may have cut this name or address short; run it with -w"
	noticeMTROthers input.Notice = "left out a further router of the same hop, for which mtr gives no RTT of its own"
)

// mtrSilent is the name that mtr gives a hop that never answered.
const mtrSilent = "???"

// mtrTimes are the columns that may give a hop's RTT, best first.
var mtrTimes = []string{"best", "avg", "last"}

// addMTRHop notes the one reply that stands for all of a hop's.
func (b *traceBuilder) addMTRHop(line, ttl int, host string, rtt measure.RTT) {
	if host == mtrSilent {
		b.probed(line, ttl)
		return
	}
	b.add(line, ttl, measure.Reply{Addr: responder(host), RTT: rtt})
}

// ownName returns the name that a host gave itself, unless any host might have.
func ownName(name string) string {
	name = strings.TrimSpace(name)
	if short, _, _ := strings.Cut(strings.ToLower(name), "."); short == "localhost" || short == "unknownhost" {
		return ""
	}
	return name
}

// An mtrJSON is the output of mtr --json, whose numbers were strings before version 0.94.
type mtrJSON struct {
	Report struct {
		MTR struct {
			Source string `json:"src"`
			Target string `json:"dst"`
		} `json:"mtr"`
		Hubs []struct {
			Count integer `json:"count"`
			Host  string  `json:"host"`
			Best  number  `json:"Best"`
			Avg   number  `json:"Avg"`
			Last  number  `json:"Last"`
		} `json:"hubs"`
	} `json:"report"`
}

func (f *file) readMTRJSON(line int, text []byte) error {
	decoded, err := decode[mtrJSON](text)
	report := decoded.Report
	if err := cmp.Or(err, input.CheckUTF8(string(text))); err != nil {
		return err
	}
	if report.Hubs == nil {
		return errors.New(`the mtr report has no "hubs"`)
	}
	b := f.newTrace(line)
	b.Source = f.Source(ownName(report.MTR.Source))
	b.setTarget(netip.Addr{}, report.MTR.Target)
	for _, hub := range report.Hubs {
		b.addMTRHop(line, int(hub.Count), hub.Host, cmp.Or(hub.Best, hub.Avg, hub.Last).rtt())
	}
	b.finish()
	return nil
}

var (
	mtrHeader = regexp.MustCompile(`(?i)^(\s*HOST:\s+(\S.*?))((?:\s+(?:Loss%|Drop|Rcv|Snt|Last|Best|Avg|Wrst|StDev|Gmean|Jttr|Javg|Jmax|Jint))+)\s*$`)
	// mtrRow matches a hop up to the end of its host.
	mtrRow = regexp.MustCompile(`^\s*\d+\.(?:\|--|` + "`" + `\|--)?\s+(?:AS[\d?]+\s+)?(\S+(?: \(\S*)?)`)
	// mtrExtra matches the lines below a hop: other routers, and label stacks.
	mtrExtra = regexp.MustCompile(`^\s+(?:[|` + "`" + `\s]+[+|]--\s+)?(?:AS[\d?]+\s+)?(?:\[MPLS.*|[\w-]*[.:][\w.:%-]+(?: \(\S+\))?)\s*$`)
)

// mtrNameEnd is the column at which a report cuts names short, unless it is a wide one.
const mtrNameEnd = 33

// An mtrReport is the layout of the output of mtr --report.
type mtrReport struct {
	source        string
	sourceCut     bool
	columns       []string
	indent, width int
	narrow        bool
}

var mtrDefaultReport = mtrReport{columns: strings.Fields("Loss% Snt Last Avg Best Wrst StDev"), width: 76, narrow: true}

type mtrReportLine struct {
	ttl  int // 0 on a line below a hop
	host string
	rtt  measure.RTT
	cut  bool
}

// readMTRReport reads the report that starts at first, if one does.
func (f *file) readMTRReport(first input.Line) bool {
	b := f.newTrace(first.Number)
	top := first
	if start, ok := strings.CutPrefix(strings.TrimSpace(first.Text), "Start: "); ok {
		// Old versions print the time without a zone, which makes it of no use.
		if when, err := time.Parse("2006-01-02T15:04:05-0700", start); err == nil {
			b.Time = when.UTC()
		}
		for top = range f.Ahead() {
			if top.Number > first.Number {
				break
			}
		}
	}
	report, ok := parseMTRHeader(top.Text)
	if ok {
		f.Take(top)
	} else if _, isHop := report.parse(first.Text); !isHop {
		return false
	}
	if report.sourceCut {
		report.source = cmp.Or(f.options.Source, report.source)
		f.Note(top.Number, noticeMTRCut)
	}
	if err := input.CheckUTF8(report.source); err != nil {
		b.fail(top.Number, err)
	}
	report.readHops(b)
	b.finishText(report.source)
	return true
}

// parseMTRHeader returns the layout that text announces. If text is no header,
// it returns mtr's default layout and false.
func parseMTRHeader(text string) (mtrReport, bool) {
	if !startsTrace(text) || !mtrHeader.MatchString(text) {
		return mtrDefaultReport, false
	}
	header := mtrHeader.FindStringSubmatch(text)
	r := mtrReport{
		source:  ownName(header[2]),
		columns: strings.Fields(header[3]),
		indent:  len(text) - len(strings.TrimLeft(text, " \t")),
		width:   len(strings.TrimRight(text, " ")),
	}
	firstColumnEnd := len(header[1]) + strings.Index(header[3], r.columns[0]) + len(r.columns[0])
	r.narrow = firstColumnEnd-r.indent <= mtrNameEnd+len("  Loss%")
	r.sourceCut = r.narrow && len(header[1])-r.indent == mtrNameEnd
	return r, true
}

func (r mtrReport) readHops(b *traceBuilder) {
	parse := func(l input.Line) (mtrReportLine, bool) {
		if len(l.Text) <= maxHopLineBytes && len(b.Hops) > 0 && mtrExtra.MatchString(l.Text) {
			return mtrReportLine{}, true
		}
		hop, ok := r.parse(l.Text)
		return hop, ok && hop.ttl > b.lastTTL()
	}
	for l, hop := range hopLines(b, parse) {
		switch {
		case hop.cut:
			b.file.Note(l.Number, noticeMTRCut)
			b.probed(l.Number, hop.ttl)
		case hop.ttl > 0:
			b.addMTRHop(l.Number, hop.ttl, hop.host, hop.rtt)
		case !strings.Contains(l.Text, "[MPLS"):
			b.file.Note(l.Number, noticeMTROthers)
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
	if len(cells) != len(r.columns) {
		return hop, false
	}
	// What is left of a long IPv6 address may well be another address.
	fillsField := len(row[0])-r.indent == mtrNameEnd && len(strings.TrimRight(text, " ")) == r.width
	hop.host, hop.cut = row[1], r.narrow && fillsField && !strings.HasSuffix(row[1], ")")
	if column := input.FindColumn(r.columns, mtrTimes...); column >= 0 {
		ms, ok := input.ParseDecimal(cells[column])
		hop.rtt = measure.Millis(ms)
		return hop, ok
	}
	return hop, true
}
