package formats

import (
	"fmt"
	"net/netip"
	"regexp"
	"slices"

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
func (f *file) readMTRCSV(first line) bool {
	start := mtrCSVStart.FindStringSubmatch(first.text)
	if start == nil {
		return false
	}
	m := mtrCSV{table: f.newTable(delimiter(start[2][0]))}
	var headings []string
	if start[1] != "" {
		headings = trimEmpty(m.delimiter.split(first.text))
		f.take(first)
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
func (m *mtrCSV) peekRow() (line, []string, bool) {
	for l, ok := m.peek(); ok; l, ok = m.peek() {
		if cells := trimEmpty(m.delimiter.split(l.text)); len(cells) > 0 {
			start := mtrCSVStart.FindStringSubmatch(l.text)
			return l, cells, start != nil && start[1] == ""
		}
		m.take(l)
	}
	return line{}, nil, false
}

// fit settles the layout from the headings and the width of the first row.
func (m *mtrCSV) fit(headings []string, width int) {
	m.unitMS = 1
	switch {
	case headings != nil:
		// Some versions have headings for columns that they do not print.
		for _, unused := range []string{"asn", ""} {
			if i := findColumn(headings, unused); i >= 0 && len(headings) > width {
				headings = slices.Delete(headings, i, i+1)
			}
		}
	case width == mtrHostColumn+2: // version 0.85 has only the last RTT, in microseconds
		headings, m.unitMS = slices.Concat(mtrDefaultHeadings[:mtrHostColumn+1], []string{"Last"}), 1e-3
	default:
		headings = mtrDefaultHeadings
	}
	m.width, m.rtt = max(len(headings), mtrHostColumn+1), findColumn(headings, mtrTimes...)
}

// readTrace reads the rows that belong with the one at first.
func (m *mtrCSV) readTrace(first line, head []string) {
	d := m.newDraft(first.number)
	for l, cells, ok := first, head, true; ok; l, cells, ok = m.peekRow() {
		if len(cells) < m.width && l.open && len(d.Hops) > 0 {
			m.note(l.number, noticeCutOff)
			m.take(l)
			break
		}
		ttl, rtt, err := m.parse(cells)
		if err == nil && d.err == nil && (ttl < d.lastTTL() || !sameRun(cells, head)) {
			break
		}
		if err == nil && d.err != nil && ttl == 1 {
			break
		}
		m.take(l)
		switch {
		case err != nil:
			d.fail(l.number, err)
		case ttl == d.lastTTL():
			m.note(l.number, noticeMTROthers)
		default:
			d.addMTRHop(l.number, ttl, cells[mtrHostColumn], rtt)
		}
	}
	if d.err == nil {
		seconds, _ := parseDecimal(head[mtrStartColumn])
		setTime(&d.Origin, int64(seconds), 0)
		d.setTarget(netip.Addr{}, head[mtrTargetColumn])
	}
	d.finishText("")
}

func sameRun(a, b []string) bool {
	return a[mtrStartColumn] == b[mtrStartColumn] && a[mtrTargetColumn] == b[mtrTargetColumn]
}

func (m *mtrCSV) parse(cells []string) (ttl int, rtt measure.RTT, err error) {
	if len(cells) != m.width {
		return 0, rtt, fmt.Errorf("the row has %d cells, not %d", len(cells), m.width)
	}
	hop, _ := parseDecimal(cells[mtrHopColumn])
	if ttl = int(hop); float64(ttl) != hop || ttl < 1 {
		return 0, rtt, fmt.Errorf("%.40q is not the number of a hop", cells[mtrHopColumn])
	}
	if m.rtt < 0 {
		return ttl, rtt, nil
	}
	// Mtr prints two decimals, so a comma never sets off thousands.
	value, ok := parseDecimal(cells[m.rtt])
	if !ok {
		return 0, rtt, fmt.Errorf("%.40q is not a number of milliseconds", cells[m.rtt])
	}
	return ttl, measure.Millis(value * m.unitMS), nil
}
