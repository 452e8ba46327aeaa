package tracefile

import (
	"fmt"
	"net/netip"
	"regexp"
	"slices"

	"github.com/tracecluster/tracecluster/internal/input"
	"github.com/tracecluster/tracecluster/measure"
)

// The columns that every version of mtr --csv starts with.
const (
	mtrStartColumn  = 1
	mtrTargetColumn = 3
	mtrHopColumn    = 4
	mtrHostColumn   = 5
)

// mtrCSVStart matches the start of a header or of a row, up to the delimiter.
var mtrCSVStart = regexp.MustCompile(`(?i)^\s*"?(?:(Mtr_Version)|MTR\.[\w.+~-]{1,40})"?\s?([,;\t|])`)

// mtrDefaultHeadings apply where the header is missing.
var mtrDefaultHeadings = []string{"Mtr_Version", "Start_Time", "Status", "Host", "Hop", "Ip", "Loss%", "Snt", "", "Last", "Avg", "Best", "Wrst", "StDev"}

// An mtrCSV is the layout of the output of mtr --csv.
type mtrCSV struct {
	*table
	width, rtt int // rtt is -1 if no column has one
	unitMS     float64
}

// readMTRCSV reads the traces that start at first, if they do.
func (f *file) readMTRCSV(first input.Line) bool {
	start := mtrCSVStart.FindStringSubmatch(first.Text)
	if start == nil {
		return false
	}
	m := mtrCSV{table: f.newTable(input.Delimiter(start[2][0]))}
	var headings []string
	if start[1] != "" {
		headings = input.TrimEmpty(m.delimiter.Split(first.Text))
		f.Take(first)
	}
	for l, cells, ok := m.peekRow(); ok; l, cells, ok = m.peekRow() {
		if m.width == 0 {
			m.fit(headings, len(cells))
		}
		m.readTrace(l, cells)
	}
	return true
}

// peekRow returns the coming line if it is a row of hops, after any empty rows.
func (m *mtrCSV) peekRow() (input.Line, []string, bool) {
	for l, ok := m.Peek(); ok; l, ok = m.Peek() {
		if cells := input.TrimEmpty(m.delimiter.Split(l.Text)); len(cells) > 0 {
			start := mtrCSVStart.FindStringSubmatch(l.Text)
			return l, cells, start != nil && start[1] == ""
		}
		m.Take(l)
	}
	return input.Line{}, nil, false
}

// fit settles the layout from the headings and the width of the first row.
func (m *mtrCSV) fit(headings []string, width int) {
	m.unitMS = 1
	switch {
	case headings != nil:
		// Some versions have headings for columns that they do not print.
		for _, unused := range []string{"asn", ""} {
			if i := input.FindColumn(headings, unused); i >= 0 && len(headings) > width {
				headings = slices.Delete(headings, i, i+1)
			}
		}
	case width == mtrHostColumn+2: // version 0.85 has only the last RTT, in microseconds
		headings, m.unitMS = slices.Concat(mtrDefaultHeadings[:mtrHostColumn+1], []string{"Last"}), 1e-3
	default:
		headings = mtrDefaultHeadings
	}
	m.width, m.rtt = max(len(headings), mtrHostColumn+1), input.FindColumn(headings, mtrTimes...)
}

// readTrace reads the rows that belong with the one at first.
func (m *mtrCSV) readTrace(first input.Line, head []string) {
	b := m.newTrace(first.Number)
	for l, cells, ok := first, head, true; ok; l, cells, ok = m.peekRow() {
		if len(cells) < m.width && l.Open && len(b.Hops) > 0 {
			m.Note(l.Number, noticeCutOff)
			m.Take(l)
			break
		}
		ttl, rtt, err := m.parse(cells)
		if err == nil && b.err == nil && (ttl < b.lastTTL() || !sameRun(cells, head)) {
			break
		}
		if err == nil && b.err != nil && ttl == 1 {
			break
		}
		m.Take(l)
		switch {
		case err != nil:
			b.fail(l.Number, err)
		case ttl == b.lastTTL():
			m.Note(l.Number, noticeMTROthers)
		default:
			b.addMTRHop(l.Number, ttl, cells[mtrHostColumn], rtt)
		}
	}
	if b.err == nil {
		seconds, _ := input.ParseDecimal(head[mtrStartColumn])
		setTime(&b.Origin, int64(seconds), 0)
		b.setTarget(netip.Addr{}, head[mtrTargetColumn])
	}
	b.finishText("")
}

func sameRun(a, b []string) bool {
	return a[mtrStartColumn] == b[mtrStartColumn] && a[mtrTargetColumn] == b[mtrTargetColumn]
}

func (m *mtrCSV) parse(cells []string) (ttl int, rtt measure.RTT, err error) {
	if len(cells) != m.width {
		return 0, rtt, fmt.Errorf("the row has %d cells, not %d", len(cells), m.width)
	}
	hop, _ := input.ParseDecimal(cells[mtrHopColumn])
	if ttl = int(hop); float64(ttl) != hop || ttl < 1 {
		return 0, rtt, fmt.Errorf("%.40q is not the number of a hop", cells[mtrHopColumn])
	}
	if m.rtt < 0 {
		return ttl, rtt, nil
	}
	// Mtr prints two decimals, so a comma never sets off thousands.
	value, ok := input.ParseDecimal(cells[m.rtt])
	if !ok {
		return 0, rtt, fmt.Errorf("%.40q is not a number of milliseconds", cells[m.rtt])
	}
	return ttl, measure.Millis(value * m.unitMS), nil
}
