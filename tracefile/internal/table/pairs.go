package table

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/tracecluster/tracecluster/internal/input"
	"github.com/tracecluster/tracecluster/measure"
	"github.com/tracecluster/tracecluster/tracefile/internal/parse"
)

const (
	noticeNoHeader      input.Notice = "the table has no header, so it is read as source,target,rtt_ms"
	noticeUnknownHeader input.Notice = "the headings are not known, so the columns are read as source,target,rtt_ms; choose others with --columns"
)

// Pairs is a table with a pair of hosts and their RTT in each row.
var Pairs = format("pairs", matchPairs)

type pairs struct {
	*table
	source, target, rtt int // source is -1 if the file is one host's
	received, loss      int // -1 if the table lacks them
	width               int
	unitMS              float64 // the unit of the RTTs, in milliseconds
}

func matchPairs(t *table, cells []string) (parse.Match, bool) {
	p := pairs{table: t, width: len(input.TrimEmpty(cells))}
	if t.delimiter == ' ' && !p.hasRowBelow() {
		return parse.Match{}, false
	}
	h := NewHeadings(t.File, cells)
	p.received = h.Find("", "received", "rcvd", "recv")
	p.loss = h.Find("", "loss%", "losspct", "losspercent", "packetloss%", "loss", "packetloss")
	p.source, p.target = h.Ends()
	p.rtt, p.unitMS = h.RTT()
	switch _, _, hasHops := t.hopColumns(h); {
	case hasHops && !t.chosen():
		return parse.Match{}, false
	case !t.chosen() && p.target >= 0 && h.Find("hop", "hop", "hopnumber", "hopnum", "hopno") >= 0:
		return t.inDoubt("it has hops, but no known heading of their routers; name it with --columns address=HEADING, or read it with --input-format pairs")
	case p.target >= 0 && p.rtt >= 0 && (p.source >= 0 || p.isOneHosts(h)):
		return parse.ByHeader(true, func() {
			t.ReadAs("pairs, with " + h.Describe([]string{"source", "target", "rtt"}, p.source, p.target, p.rtt))
			p.read(true)
		}), true
	case t.delimiter == ' ' && !t.chosen() || !t.isNearTop():
		return parse.Match{}, false
	case len(t.Options.Columns) > 0 && !slices.ContainsFunc(cells, input.IsNumber) && p.hasRowBelow():
		return t.inDoubt("its headings, %.100q, are not those that --columns names", strings.Join(cells, ","))
	case p.source >= 0 && p.target >= 0:
		return t.inDoubt("the table has no column of RTTs; call it rtt_ms, or name it with --columns rtt=HEADING")
	}
	return p.matchByShape(input.TrimEmpty(cells))
}

// hasRowBelow reports whether a row with a number and as many cells follows, after any units.
func (p pairs) hasRowBelow() bool {
	for row := range p.below() {
		if !isUnitsRow(row) {
			return len(row) >= p.width && (p.delimiter != ' ' || len(row) <= p.width+1) && slices.ContainsFunc(row, isValue)
		}
	}
	return false
}

// isOneHosts reports whether a table without sources has only hosts that were pinged.
func (p pairs) isOneHosts(h Headings) bool {
	_, chosen := h.chosen["target"]
	if _, lacking := h.chosen["source"]; lacking {
		return false
	}
	for row := range p.below() {
		for column := range p.target { // a column of names before the targets may hold the sources
			if !isValue(cell(row, column)) && !strings.ContainsAny(cell(row, column), ":/") && !chosen {
				return false
			}
		}
		return true
	}
	return false
}

// matchByShape claims rows of two hosts and a number. Columns set off by spaces
// do not count, since that is how lists of links are written.
func (p pairs) matchByShape(first []string) (parse.Match, bool) {
	header := len(first) >= 3 && !slices.ContainsFunc(first, input.IsNumber) && !isBarePair(first) && !slices.Contains(first, "")
	if !header && !isBarePair(first) {
		return parse.Match{}, false
	}
	rows, fit, timed := 0, 0, 0
	for row := range p.below() {
		switch rows++; {
		case header && len(first) > 3 && len(row) >= len(first) && p.rtt >= 0 && isTime(cell(row, p.rtt)):
			return p.inDoubt("it has RTTs, but no known headings of hosts; name them with --columns source=HEADING,target=HEADING, or only the target if one host measured")
		case header && rows == 1 && isTime(cell(row, 1)) && !isTime(row[0]): // a name and its figures
			return parse.Match{}, false
		case isBarePair(input.TrimEmpty(row)) && len(first) <= 3:
			if fit++; isTime(cell(row, 2)) {
				timed++
			}
		case rows == 1: // which makes the first line a title
			return parse.Match{}, false
		}
	}
	rttColumn := p.rtt
	p.source, p.target, p.rtt, p.width, p.received, p.loss = 0, 1, 2, 3, -1, -1
	switch {
	case 2*fit < rows || timed == 0 && (rows > 0 || !isTime(cell(first, 2)) || !p.isAlone()):
		return parse.Match{}, false
	case !header && p.startsNamelessMatrix(first):
		return parse.Match{}, false
	case !header:
		return parse.ByShape(true, func() {
			p.Note(p.first.Number, noticeNoHeader)
			p.read(false)
		}), true
	case rttColumn != 2 && (rttColumn >= 0 || slices.ContainsFunc(first, isOtherQuantity)) && !p.chosen():
		return p.inDoubt("its headings, %.100q, are not those of two hosts and an RTT; name them with --columns", strings.Join(first, ","))
	}
	return parse.ByShape(true, func() {
		p.Note(p.first.Number, noticeUnknownHeader)
		p.ReadAs("pairs, with " + NewHeadings(p.File, first).Describe([]string{"source", "target", "rtt"}, 0, 1, 2))
		p.unitMS = unitIn(first[2])
		p.read(true)
	}), true
}

// isAlone reports whether the first line is all there is. Otherwise one line is
// not enough to tell a pair from a title.
func (p pairs) isAlone() bool {
	_, whole := p.Sample()
	return whole && p.Kept() == 0
}

// isBarePair reports whether cells are two hosts and perhaps their RTT.
func isBarePair(cells []string) bool {
	isHost := func(cell string) bool {
		return cell != "" && (!isTime(cell) || strings.Trim(cell, "0123456789") == "")
	}
	return (len(cells) == 2 || len(cells) == 3 && isValue(cells[2])) && isHost(cells[0]) && isHost(cells[1])
}

func (p pairs) read(header bool) {
	p.learnDecimals(p.rtt)
	for row := range p.below() {
		if isUnitsRow(row) {
			p.unitMS = cmp.Or(p.unitMS, unitIn(cell(row, p.rtt)))
		}
		break
	}
	if header {
		p.Take(p.first)
	} else {
		p.decimals.Learn(cell(p.split(p.first.Text), p.rtt))
	}
	if !p.SkipBlankLines() && p.Kept() == 0 {
		p.RejectUnlessDamaged(errors.New("the table has a header but no rows"))
	}
	fits := func(cells []string) bool {
		return p.rtt < len(cells) && isValue(cells[p.rtt]) && cell(cells, p.target) != ""
	}
	for l, cells := range p.rows(fits) {
		if err := p.readRow(l.Number, cells); err != nil {
			p.Reject(l.Number, err)
		}
	}
}

func (p pairs) readRow(line int, cells []string) error {
	if p.delimiter == ' ' && len(cells) > p.rtt+1 && unitsMS[cells[p.rtt+1]] > 0 {
		cells = slices.Replace(cells, p.rtt, p.rtt+2, cells[p.rtt]+cells[p.rtt+1])
	}
	if width := len(input.TrimEmpty(cells)); width > p.width {
		return fmt.Errorf("the row has %d cells, not %d; put quotes around a cell that contains %q", width, p.width, p.delimiter)
	}
	if len(cells) <= max(p.source, p.target, p.rtt) {
		return fmt.Errorf("the row has %d of %d cells, separated by %q; it needs a source, a target and an RTT", len(cells), p.width, p.delimiter)
	}
	source, target := cell(cells, p.source), cells[p.target]
	loss, _ := input.ParseDecimal(strings.TrimSuffix(cell(cells, p.loss), "%"))
	switch {
	case isUnmeasured(cells[p.rtt]) || (cell(cells, p.received) == "0" || loss == 100) && isZero(cells[p.rtt]):
		p.Note(line, noticeNoRTT)
	case source != "" && input.NormalName(source) == input.NormalName(target):
		p.Note(line, noticeSelf)
	case p.source < 0:
		rtt, err := p.table.rtt(cells[p.rtt], cmp.Or(p.unitMS, 1))
		if err != nil {
			return err
		}
		ping := measure.Ping{Origin: p.Origin(""), MinRTT: rtt}
		if ping.Target, _ = parse.Addr(target); !ping.Target.IsValid() {
			ping.TargetHost = target
		}
		p.Emit(line, ping)
	default:
		return p.addPair(line, source, target, cells[p.rtt], cmp.Or(p.unitMS, 1))
	}
	return nil
}
