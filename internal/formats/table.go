package formats

import (
	"cmp"
	"errors"
	"fmt"
	"iter"
	"slices"
	"strings"

	"github.com/tracecluster/tracecluster/measure"
)

const (
	noticeNoHeader notice = "the table has no header, so it is read as source,target,rtt_ms"
	noticeNoRTT    notice = "passed over a pair of hosts without an RTT"
	noticeSelf     notice = "passed over the RTT from a host to itself"
)

// sampleRows is how many rows are looked at to learn how a table is written.
const sampleRows = 200

// The headings that name the two ends of a pair, best first.
var (
	sourceHeadings = []string{"source", "src", "from", "sourcehost", "srchost", "origin", "hosta", "host1", "node1", "host"}
	targetHeadings = []string{"target", "dst", "to", "targethost", "dsthost", "destination", "dest", "hostb", "host2", "node2", "peer"}
)

// A table is the part of a file that is in rows and columns.
type table struct {
	*file
	delimiter delimiter
	decimals  decimals
}

func (f *file) newTable(d delimiter) *table {
	return &table{file: f, delimiter: d, decimals: decimals{semicolons: d == ';'}}
}

// readTable reads the RTT table that starts at first, if one does.
func (f *file) readTable(first line) bool {
	for _, d := range delimiters {
		cells := d.split(first.text)
		if len(cells) < 2 {
			continue
		}
		t := f.newTable(d)
		if columns, ok := findPairColumns(cells); ok {
			f.take(first)
			t.readPairs(columns)
			return true
		}
		if isPrompt(first.text) {
			continue
		}
		if d != ' ' && findColumn(cells, sourceHeadings...) >= 0 && findColumn(cells, targetHeadings...) >= 0 {
			f.stop(refuse("the table has no column of RTTs; call it rtt_ms"))
			return true
		}
		if t.startsNamelessMatrix(cells) {
			f.stop(refuse("the matrix does not name its hosts; put their names in a first row"))
			return true
		}
		if t.startsBarePairs() {
			f.note(first.number, noticeNoHeader)
			t.readPairs(pairColumns{source: 0, target: 1, rtt: 2, width: 3, unitMS: 1})
			return true
		}
		if t.readMatrix(first) {
			return true
		}
	}
	return false
}

// rows consumes and yields the rows of the table up to the next header,
// and passes over empty rows, comments and prompts.
func (t *table) rows() iter.Seq2[line, []string] {
	return func(yield func(line, []string) bool) {
		for l, ok := t.peek(); ok; l, ok = t.peek() {
			cells := t.delimiter.split(l.text)
			if !slices.ContainsFunc(cells, isNumber) && t.isHeader(l, cells) {
				return
			}
			t.take(l)
			switch filled := trimEmpty(cells); {
			case len(filled) == 0:
			case isRemark(l.text, filled):
				t.note(l.number, noticeStray)
			case !yield(l, cells):
				return
			}
		}
	}
}

// isHeader reports whether another table or a trace starts at l.
func (t *table) isHeader(l line, cells []string) bool {
	_, pairs := findPairColumns(cells)
	m, matrix := t.findMatrix(l)
	return pairs || matrix && m.labelled && !slices.ContainsFunc(m.hosts, isCell) || startsTrace(l.text) || mtrCSVStart.MatchString(l.text)
}

// isRemark reports whether a line within a table is a title, a comment or a prompt.
func isRemark(text string, cells []string) bool {
	if len(cells) == 1 {
		return !strings.Contains(text, `"`) && !strings.ContainsAny(cells[0], "\t;,") || isPrompt(text)
	}
	return !isNumber(cells[len(cells)-1]) && isPrompt(text) || strings.HasPrefix(text, "# ")
}

// pairColumns is the layout of a table with a pair of hosts in each row.
type pairColumns struct {
	source, target, rtt int
	width               int
	unitMS              float64 // the unit of the RTTs, in milliseconds
}

func findPairColumns(headings []string) (pairColumns, bool) {
	c := pairColumns{
		source: findColumn(headings, sourceHeadings...),
		target: findColumn(headings, targetHeadings...),
		width:  len(trimEmpty(headings)),
	}
	if c.source < 0 || c.target < 0 {
		return c, false
	}
	units := []struct {
		suffix string
		ms     float64
	}{{"ms", 1}, {"", 1}, {"us", 1e-3}, {"µs", 1e-3}, {"s", 1e3}}
	for _, name := range []string{"minrtt", "rttmin", "rtt", "latency", "ping", "delay", "avgrtt", "meanrtt"} {
		for _, unit := range units {
			if c.rtt, c.unitMS = findColumn(headings, name+unit.suffix), unit.ms; c.rtt >= 0 {
				return c, true
			}
		}
	}
	c.rtt, c.unitMS = findColumn(headings, "ms"), 1
	return c, c.rtt >= 0
}

// startsBarePairs reports whether pairs without a header come next. One line
// is not enough to tell them from a title, unless it is all there is. Columns
// set off by spaces do not count, since that is how lists of links are written.
func (t *table) startsBarePairs() bool {
	isPair := func(row string) bool {
		cells := trimEmpty(t.delimiter.split(row))
		return len(cells) == 3 && cells[0] != "" && cells[1] != "" && isNumber(cells[2])
	}
	if t.delimiter == ' ' || !isPair(t.peekLines(1)[0]) {
		return false
	}
	rows := t.peekLines(2)
	if len(rows) == 1 {
		return t.kept == 0
	}
	// The matrix of two numbered hosts starts "host,1,2" and "1,0,9.5".
	first, second := t.delimiter.split(rows[0]), t.delimiter.split(rows[1])
	return isPair(rows[1]) && (isNumber(first[0]) || first[1] != second[0] || !isDiagonal(second[1]))
}

func (t *table) readPairs(c pairColumns) {
	if !t.skipBlankLines() && t.kept == 0 {
		t.rejectUnlessDamaged(errors.New("the table has a header but no rows"))
	}
	for _, row := range t.peekLines(sampleRows) {
		if cells := t.delimiter.split(row); c.rtt < len(cells) {
			t.decimals.learn(cells[c.rtt])
		}
	}
	for l, cells := range t.rows() {
		switch width := len(trimEmpty(cells)); {
		case width > c.width:
			t.reject(l.number, fmt.Errorf("the row has %d cells, not %d; put quotes around a cell that contains %q", width, c.width, t.delimiter))
		case len(cells) <= max(c.source, c.target, c.rtt):
			t.reject(l.number, fmt.Errorf("the row has %d of %d cells; it needs a source, a target and an RTT", len(cells), c.width))
		case isBlank(cells[c.rtt]):
			t.note(l.number, noticeNoRTT)
		case cells[c.source] == cells[c.target] && cells[c.source] != "":
			t.note(l.number, noticeSelf)
		default:
			if err := t.addPair(l.number, cells[c.source], cells[c.target], cells[c.rtt], c.unitMS); err != nil {
				t.reject(l.number, err)
			}
		}
	}
}

func (t *table) addPair(line int, source, target, rtt string, unitMS float64) error {
	if source == "" || target == "" {
		return errors.New("the source or the target is empty")
	}
	value, err := t.decimals.parse(rtt)
	if err := cmp.Or(checkUTF8(source), checkUTF8(target), err); err != nil {
		return err
	}
	t.emit(line, measure.Ping{Origin: t.origin(source), TargetHost: target, MinRTT: measure.Millis(value * unitMS)})
	return nil
}
