package table

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"regexp"
	"slices"

	"github.com/tracecluster/tracecluster/internal/input"
	"github.com/tracecluster/tracecluster/measure"
	"github.com/tracecluster/tracecluster/tracefile/internal/parse"
)

// MTRCSV is the output of mtr --csv.
var MTRCSV = format("mtr", matchMTRCSV)

// mtrVersion matches the cell that starts each row.
var mtrVersion = regexp.MustCompile(`(?i)^MTR\.[\w.+~-]{1,40}$`)

// mtrDefaultHeadings apply where the header is missing.
var mtrDefaultHeadings = []string{"Mtr_Version", "Start_Time", "Status", "Host", "Hop", "Ip", "Loss%", "Snt", "", "Last", "Avg", "Best", "Wrst", "StDev"}

// mtrOldWidth is that of the rows of version 0.85, which have only the last RTT, in microseconds.
const mtrOldWidth = 7

type mtrCSV struct {
	*table
	headings                               []string
	version, start, target, hop, host, rtt int // start, target and rtt may be -1
	width                                  int // 0 until a row has been seen
	unitMS                                 float64
}

func matchMTRCSV(t *table, cells []string) (parse.Match, bool) {
	m := mtrCSV{table: t, version: input.FindColumn(cells, "mtrversion")}
	switch {
	case m.version >= 0 && t.delimiter != ' ':
		m.headings = input.TrimEmpty(cells)
		return parse.ByHeader(true, func() {
			t.Take(t.first)
			m.read()
		}), true
	case mtrVersion.MatchString(cells[0]) && t.delimiter != ' ':
		m.version = 0
		return parse.ByHeader(true, m.read), true
	}
	return parse.Match{}, false
}

func (m *mtrCSV) read() {
	l, cells, ok := m.peekRow()
	if !ok {
		m.RejectUnlessDamaged(errors.New("mtr's table has a header but no row of its own"))
	}
	for ; ok; l, cells, ok = m.peekRow() {
		if m.width == 0 {
			if err := m.fit(len(cells)); err != nil {
				m.Stop(input.Refuse("%w", err))
				return
			}
		}
		m.readTrace(l, cells)
	}
}

// peekRow returns the coming line if it is a row of hops, after any empty rows or units.
func (m *mtrCSV) peekRow() (input.Line, []string, bool) {
	for l, ok := m.Peek(); ok; l, ok = m.Peek() {
		l = m.joinQuoted(l)
		cells := input.TrimEmpty(m.split(l.Text))
		isRow := mtrVersion.MatchString(cell(cells, m.version)) || m.width > 0 && len(cells) == m.width && input.IsNumber(cells[m.hop])
		if !input.IsTotal(cells) && (isRow || !isUnitsRow(cells) && !input.IsRule(l.Text)) {
			return l, cells, isRow || m.width == 0 && len(cells) == len(m.headings) && slices.ContainsFunc(cells, input.IsNumber)
		}
		m.Take(l)
	}
	return input.Line{}, nil, false
}

// fit settles the layout from the headings and the width of the first row.
func (m *mtrCSV) fit(width int) error {
	headings := slices.Clone(m.headings)
	switch {
	case headings != nil:
		// Some versions have headings for columns that they do not print.
		for _, unused := range []string{"asn", ""} {
			if i := input.FindColumn(headings, unused); i >= 0 && len(headings) > width {
				headings = slices.Delete(headings, i, i+1)
			}
		}
	case width == mtrOldWidth:
		headings = slices.Concat(mtrDefaultHeadings[:mtrOldWidth-1], []string{"Last (us)"})
	default:
		headings = mtrDefaultHeadings
	}
	h := NewHeadings(m.File, headings)
	m.start, m.target, m.hop, m.host = h.Find("", "starttime"), h.Find("target", "host"), h.Find("hop", "hop"), h.Find("address", "ip")
	m.rtt, m.unitMS = h.Find("rtt", "best", "bestms", "avg", "avgms", "last", "lastms", "lastus"), 1
	if m.hop < 0 || m.host < 0 {
		return errors.New("mtr's table lacks the column Hop or Ip")
	}
	if m.rtt >= 0 {
		m.unitMS = cmp.Or(unitIn(headings[m.rtt]), 1)
	}
	m.width = len(headings)
	m.ReadAs("mtr, with " + h.Describe([]string{"target", "hop", "address", "rtt"}, m.target, m.hop, m.host, m.rtt))
	return nil
}

// readTrace reads the rows that belong with the one at first.
func (m *mtrCSV) readTrace(first input.Line, head []string) {
	b := m.NewTrace(first.Number)
	for l, cells, ok := first, head, true; ok; l, cells, ok = m.peekRow() {
		if len(cells) < m.width && l.Open && len(b.Hops) > 0 {
			m.Note(l.Number, parse.NoticeCutOff)
			m.Take(l)
			break
		}
		ttl, rtt, err := m.parse(cells)
		sameRun := cell(cells, m.start) == cell(head, m.start) && cell(cells, m.target) == cell(head, m.target)
		if err == nil && (b.Err == nil && (ttl < b.LastTTL() || !sameRun) || b.Err != nil && ttl == 1) {
			break
		}
		m.Take(l)
		switch {
		case err != nil:
			b.Fail(l.Number, err)
		case ttl == b.LastTTL():
			m.Note(l.Number, parse.NoticeOtherRouter)
		default:
			b.AddHost(l.Number, ttl, cells[m.host], rtt)
		}
	}
	parse.SetTimeText(&b.Origin, cell(head, m.start))
	b.SetTarget(netip.Addr{}, cell(head, m.target))
	b.FinishText("")
}

func (m *mtrCSV) parse(cells []string) (ttl int, rtt measure.RTT, err error) {
	if len(cells) != m.width {
		return 0, rtt, fmt.Errorf("the row has %d cells, not %d", len(cells), m.width)
	}
	hop, _ := input.ParseDecimal(input.TrimUnit(cells[m.hop]))
	if ttl = int(hop); float64(ttl) != hop || ttl < 1 {
		return 0, rtt, fmt.Errorf("%.40q is not the number of a hop", cells[m.hop])
	}
	if m.rtt < 0 {
		return ttl, rtt, nil
	}
	// Mtr prints two decimals, so a comma never sets off thousands.
	value, ok := input.ParseDecimal(input.TrimUnit(cells[m.rtt]))
	if !ok {
		return 0, rtt, fmt.Errorf("%.40q is not a number of milliseconds", cells[m.rtt])
	}
	return ttl, measure.Millis(value * m.unitMS), nil
}
