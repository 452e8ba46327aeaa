package tracefile

import (
	"cmp"
	"errors"
	"fmt"
	"iter"
	"slices"
	"strings"

	"github.com/tracecluster/tracecluster/internal/input"
	"github.com/tracecluster/tracecluster/measure"
)

const (
	noticeNoHeader input.Notice = "the table has no header, so it is read as source,target,rtt_ms"
	noticeNoRTT    input.Notice = "passed over a pair of hosts without an RTT"
	noticeSelf     input.Notice = "passed over the RTT from a host to itself"
)

// A table is the part of a file that is in rows and columns.
type table struct {
	*file
	delimiter input.Delimiter
	decimals  input.Decimals
}

func (f *file) newTable(d input.Delimiter) *table {
	return &table{file: f, delimiter: d, decimals: input.NewDecimals(d)}
}

// readTable reads the RTT table that starts at first, if one does.
func (f *file) readTable(first input.Line) bool {
	for _, d := range input.Delimiters {
		cells := d.Split(first.Text)
		if len(cells) < 2 {
			continue
		}
		t := f.newTable(d)
		if columns, ok := findPairColumns(cells); ok {
			f.Take(first)
			t.readPairs(columns)
			return true
		}
		if input.IsPrompt(first.Text) {
			continue
		}
		if d != ' ' && input.FindColumn(cells, input.SourceHeadings...) >= 0 && input.FindColumn(cells, input.TargetHeadings...) >= 0 {
			f.Stop(input.Refuse("the table has no column of RTTs; call it rtt_ms"))
			return true
		}
		if t.startsNamelessMatrix(cells) {
			f.Stop(input.Refuse("the matrix does not name its hosts; put their names in a first row"))
			return true
		}
		if t.startsBarePairs() {
			f.Note(first.Number, noticeNoHeader)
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
func (t *table) rows() iter.Seq2[input.Line, []string] {
	return func(yield func(input.Line, []string) bool) {
		for l, ok := t.Peek(); ok; l, ok = t.Peek() {
			cells := t.delimiter.Split(l.Text)
			if !slices.ContainsFunc(cells, input.IsNumber) && t.isHeader(l, cells) {
				return
			}
			t.Take(l)
			switch filled := input.TrimEmpty(cells); {
			case len(filled) == 0:
			case isRemark(l.Text, filled):
				t.Note(l.Number, input.NoticeStray)
			case !yield(l, cells):
				return
			}
		}
	}
}

// isHeader reports whether another table or a trace starts at l.
func (t *table) isHeader(l input.Line, cells []string) bool {
	_, pairs := findPairColumns(cells)
	m, matrix := t.findMatrix(l)
	return pairs || matrix && m.labelled && !slices.ContainsFunc(m.hosts, isCell) || startsTrace(l.Text) || mtrCSVStart.MatchString(l.Text)
}

// isRemark reports whether a line within a table is a title, a comment or a prompt.
func isRemark(text string, cells []string) bool {
	if len(cells) == 1 {
		return !strings.Contains(text, `"`) && !strings.ContainsAny(cells[0], "\t;,") || input.IsPrompt(text)
	}
	return !input.IsNumber(cells[len(cells)-1]) && input.IsPrompt(text) || strings.HasPrefix(text, "# ")
}

// pairColumns is the layout of a table with a pair of hosts in each row.
type pairColumns struct {
	source, target, rtt int
	width               int
	unitMS              float64 // the unit of the RTTs, in milliseconds
}

func findPairColumns(headings []string) (pairColumns, bool) {
	c := pairColumns{
		source: input.FindColumn(headings, input.SourceHeadings...),
		target: input.FindColumn(headings, input.TargetHeadings...),
		width:  len(input.TrimEmpty(headings)),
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
			if c.rtt, c.unitMS = input.FindColumn(headings, name+unit.suffix), unit.ms; c.rtt >= 0 {
				return c, true
			}
		}
	}
	c.rtt, c.unitMS = input.FindColumn(headings, "ms"), 1
	return c, c.rtt >= 0
}

// startsBarePairs reports whether pairs without a header come next. One line
// is not enough to tell them from a title, unless it is all there is. Columns
// set off by spaces do not count, since that is how lists of links are written.
func (t *table) startsBarePairs() bool {
	isPair := func(row string) bool {
		cells := input.TrimEmpty(t.delimiter.Split(row))
		return len(cells) == 3 && cells[0] != "" && cells[1] != "" && input.IsNumber(cells[2])
	}
	if t.delimiter == ' ' || !isPair(t.PeekLines(1)[0]) {
		return false
	}
	rows := t.PeekLines(2)
	if len(rows) == 1 {
		return t.Kept() == 0
	}
	// The matrix of two numbered hosts starts "host,1,2" and "1,0,9.5".
	first, second := t.delimiter.Split(rows[0]), t.delimiter.Split(rows[1])
	return isPair(rows[1]) && (input.IsNumber(first[0]) || first[1] != second[0] || !isDiagonal(second[1]))
}

func (t *table) readPairs(c pairColumns) {
	if !t.SkipBlankLines() && t.Kept() == 0 {
		t.RejectUnlessDamaged(errors.New("the table has a header but no rows"))
	}
	for _, row := range t.PeekLines(input.SampleRows) {
		if cells := t.delimiter.Split(row); c.rtt < len(cells) {
			t.decimals.Learn(cells[c.rtt])
		}
	}
	for l, cells := range t.rows() {
		switch width := len(input.TrimEmpty(cells)); {
		case width > c.width:
			t.Reject(l.Number, fmt.Errorf("the row has %d cells, not %d; put quotes around a cell that contains %q", width, c.width, t.delimiter))
		case len(cells) <= max(c.source, c.target, c.rtt):
			t.Reject(l.Number, fmt.Errorf("the row has %d of %d cells; it needs a source, a target and an RTT", len(cells), c.width))
		case input.IsBlank(cells[c.rtt]):
			t.Note(l.Number, noticeNoRTT)
		case cells[c.source] == cells[c.target] && cells[c.source] != "":
			t.Note(l.Number, noticeSelf)
		default:
			if err := t.addPair(l.Number, cells[c.source], cells[c.target], cells[c.rtt], c.unitMS); err != nil {
				t.Reject(l.Number, err)
			}
		}
	}
}

func (t *table) addPair(line int, source, target, rtt string, unitMS float64) error {
	if source == "" || target == "" {
		return errors.New("the source or the target is empty")
	}
	value, err := t.decimals.Parse(rtt)
	if err := cmp.Or(input.CheckUTF8(source), input.CheckUTF8(target), err); err != nil {
		return err
	}
	t.emit(line, measure.Ping{Origin: t.origin(source), TargetHost: target, MinRTT: measure.Millis(value * unitMS)})
	return nil
}
