// Package table reads RTTs and hops that are in rows and columns.
package table

import (
	"cmp"
	"errors"
	"fmt"
	"iter"
	"slices"
	"strings"
	"unicode"

	"github.com/tracecluster/tracecluster/internal/input"
	"github.com/tracecluster/tracecluster/measure"
	"github.com/tracecluster/tracecluster/tracefile/internal/parse"
)

const (
	noticeNoRTT input.Notice = "passed over a pair of hosts without an RTT"
	noticeSelf  input.Notice = "passed over the RTT from a host to itself"
)

const (
	// maxRemarks is how many lines of a table may be titles and footnotes. Further
	// ones are bad records, so that rows in another notation are not lost in silence.
	maxRemarks = 10
	// maxSampleCells bounds the sample of a wide table.
	maxSampleCells = 20_000
	// maxCellBytes is how far the end of a quoted cell is looked for in further lines.
	maxCellBytes = 2000
)

// A table is the part of a file that is in rows and columns.
type table struct {
	*parse.File
	first     input.Line
	delimiter input.Delimiter
	framed    bool // as in Markdown, where every row starts with the delimiter
	decimals  input.Decimals
}

// format returns a format that offers match the cells of the first line, split
// by each delimiter in turn until it makes a claim.
func format(name string, match func(t *table, cells []string) (parse.Match, bool)) parse.TextFormat {
	return parse.TextFormat{Name: name, Match: func(f *parse.File, first input.Line) parse.Match {
		for _, d := range input.Delimiters {
			if !strings.ContainsRune(first.Text, rune(d)) {
				continue
			}
			t := &table{File: f, first: first, delimiter: d, decimals: input.NewDecimals(d)}
			if d.Frames(first.Text) { // or else its first cell is empty
				below, _ := f.After(first)
				t.framed = d.Frames(below.Text) || input.IsRule(below.Text)
			}
			if cells := t.split(first.Text); len(cells) > 1 {
				if m, ok := match(t, cells); ok {
					return m
				}
			}
		}
		return parse.Match{}
	}}
}

func (t *table) split(row string) []string {
	if t.framed {
		return t.delimiter.SplitFramed(row)
	}
	return t.delimiter.Split(row)
}

// chosen reports whether the user has named the format.
func (t *table) chosen() bool { return t.Options.Format != "" }

// isNearTop reports whether a table that has only its shape to show may start
// here. Further down a long text, trying each line would take too long.
func (t *table) isNearTop() bool {
	return t.Strays < input.SampleRows && !input.IsPrompt(t.first.Text)
}

// below yields a sample of the rows below the first line, without consuming them.
func (t *table) below() iter.Seq[[]string] {
	return func(yield func([]string) bool) {
		lines, size, quoted := 0, 0, ""
		for l := range t.Ahead() {
			if lines++; lines > input.SampleRows || size > maxSampleCells && lines > 4 {
				return
			}
			if l.Number == t.first.Number || input.IsRule(l.Text) {
				continue
			}
			if t.framed && !t.delimiter.Frames(l.Text) {
				return
			}
			if l.Text = quoted + l.Text; strings.Count(l.Text, `"`)%2 == 1 && len(quoted) < maxCellBytes {
				quoted = l.Text + " "
				continue
			}
			cells := t.split(l.Text)
			if quoted, size = "", size+len(cells); len(input.TrimEmpty(cells)) > 0 && !strings.HasPrefix(l.Text, "# ") && !yield(cells) {
				return
			}
		}
	}
}

// rows consumes and yields the rows of the table, and passes over empty rows,
// comments and prompts. The table ends at a header that is not a row as fits sees them.
func (t *table) rows(fits func(cells []string) bool) iter.Seq2[input.Line, []string] {
	return func(yield func(input.Line, []string) bool) {
		remarks, misfits := 0, 0
		for l, ok := t.Peek(); ok; l, ok = t.Peek() {
			l = t.joinQuoted(l)
			cells := t.split(l.Text)
			filled, fit := input.TrimEmpty(cells), fits(cells)
			if misfits++; fit {
				misfits = 0
			}
			// Within a flood of bad rows, only words are worth trying as a header.
			mayBeHeader := !fit && (misfits < maxRemarks || !slices.ContainsFunc(cells, input.IsNumber) && len(filled) > 1)
			switch {
			case len(filled) == 0 || input.IsRule(l.Text):
				t.Take(l)
				continue
			case t.framed && !t.delimiter.Frames(l.Text) || mayBeHeader && t.AtHeader(l):
				return
			}
			t.Take(l)
			switch {
			case strings.HasPrefix(l.Text, "# ") || !fit && input.IsPrompt(l.Text) && !input.IsNumber(filled[len(filled)-1]):
				t.Note(l.Number, input.NoticeStray)
			case input.IsTotal(cells):
				t.Note(l.Number, noticeSummary)
			case !fit && remarks < maxRemarks && isRemark(filled):
				remarks++
				t.Note(l.Number, input.NoticeStray)
			case !yield(l, cells):
				return
			}
		}
	}
}

// joinQuoted joins the lines of a row that has a line break within quotes.
func (t *table) joinQuoted(l input.Line) input.Line {
	if strings.Count(l.Text, `"`)%2 == 0 {
		return l
	}
	var text strings.Builder
	for next := range t.Ahead() {
		text.WriteString(next.Text + " ")
		if next.Number > l.Number && strings.Count(next.Text, `"`)%2 == 1 && len(t.split(text.String())) > 1 {
			return l.Joined(next, text.String())
		}
		if text.Len() > maxCellBytes || next.Number > l.Number && strings.Contains(next.Text, `"`) {
			break
		}
	}
	return l
}

// isRemark reports whether a row is a title or a footnote, or gives the columns' units.
func isRemark(cells []string) bool {
	if len(cells) == 1 {
		return !strings.ContainsAny(cells[0], "\t;,\"")
	}
	return isUnitsRow(cells)
}

func isUnitsRow(cells []string) bool {
	if slices.ContainsFunc(cells, input.IsNumber) {
		return false
	}
	isUnit := func(cell string) bool { return unitsMS[input.ColumnName(cell)] > 0 }
	isFilled := func(cell string) bool { return !input.IsBlank(cell) }
	return slices.ContainsFunc(cells, isUnit) || !slices.ContainsFunc(cells, isFilled)
}

// inDoubt passes over the table, and tells the user why.
func (t *table) inDoubt(why string, args ...any) (parse.Match, bool) {
	return t.InDoubt(t.first, fmt.Sprintf(why, args...), func() {
		t.Take(t.first)
		for l, ok := t.Peek(); ok && strings.ContainsRune(l.Text, rune(t.delimiter)); l, ok = t.Peek() {
			if !slices.ContainsFunc(t.split(l.Text), input.IsNumber) && t.AtHeader(l) {
				return
			}
			t.Take(l)
		}
	}), true
}

// cell returns the cell in a column, which the row may lack.
func cell(cells []string, column int) string {
	if column < 0 || column >= len(cells) {
		return ""
	}
	return cells[column]
}

// learnDecimals takes note of how the sample writes the numbers in columns.
func (t *table) learnDecimals(columns ...int) {
	for row := range t.below() {
		for _, column := range columns {
			t.decimals.Learn(cell(row, column))
		}
	}
}

// cutUnit splits the unit off a time such as "350 us". It returns 0 if there is none.
func cutUnit(cell string) (number string, unitMS float64) {
	if !strings.HasSuffix(cell, "s") && !strings.HasSuffix(cell, "S") && !strings.HasSuffix(cell, "c") {
		return cell, 0
	}
	number = strings.TrimRightFunc(cell, unicode.IsLetter)
	if unitMS = unitsMS[input.ColumnName(cell[len(number):])]; unitMS == 0 {
		return cell, 0
	}
	return strings.TrimSpace(number), unitMS
}

// rtt reads a time, which is in unitMS milliseconds unless it has a unit of its own.
func (t *table) rtt(cell string, unitMS float64) (measure.RTT, error) {
	number, own := cutUnit(cell)
	number, below := strings.CutPrefix(number, "<")
	value, err := t.decimals.Parse(number)
	if below {
		value /= 2 // as tracert's "<1 ms" is
	}
	return measure.Millis(value * cmp.Or(own, unitMS)), err
}

// isUnmeasured reports whether cell is one of the fillers that tables have for a missing RTT.
func isUnmeasured(cell string) bool {
	switch strings.ToLower(cell) {
	case "-1", "-1.0", "-1.00", "-1.000", "-1,0", "nan", "inf", "timeout", "timed out", "unreachable":
		return true
	}
	return input.IsBlank(cell)
}

func isTime(cell string) bool {
	number, _ := cutUnit(cell)
	return input.IsNumber(strings.TrimPrefix(number, "<"))
}

// isValue reports whether cell may stand in a column of RTTs.
func isValue(cell string) bool { return isTime(cell) || isUnmeasured(cell) }

// addPair emits the RTT between two hosts.
func (t *table) addPair(line int, source, target, rtt string, unitMS float64) error {
	if source == "" || target == "" {
		return errors.New("the source or the target is empty")
	}
	value, err := t.rtt(rtt, unitMS)
	if err := cmp.Or(input.CheckUTF8(source), input.CheckUTF8(target), err); err != nil {
		return err
	}
	t.Emit(line, measure.Ping{Origin: t.Origin(source), TargetHost: target, MinRTT: value})
	return nil
}
