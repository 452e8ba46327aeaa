package tracefile

import (
	"fmt"
	"slices"
	"strings"

	"github.com/tracecluster/tracecluster/internal/input"
	"github.com/tracecluster/tracecluster/measure"
)

// maxStrayLines is how many lines in a row may be in no known format, before a
// file is given up (TestEndlessInputIsRefusedAtALimit).
const maxStrayLines = 100_000

// A file is an input that is being read as measurements.
type file struct {
	*input.File
	options Options
	yield   func(measure.Measurement) error

	strays      int    // lines in a row that no reader wanted
	scamperHost string // from the last cycle-start
	// inRecords says that the file is a stream of JSON records, where a line
	// of other text is a damaged record rather than a title.
	inRecords bool
}

// read reads the whole file, unless other, which may be nil, takes it.
func (f *file) read(other input.TextFormat) {
	if !f.readWarts() && (other == nil || !other(f.File, f.sampleOfOtherText())) {
		f.readText()
	}
}

// readText offers each part of the file to the readers in turn.
func (f *file) readText() {
	for f.SkipBlankLines() {
		if f.AtJSON() {
			f.strays = 0
			f.ReadJSON(f.readRecord)
			continue
		}
		next, ok := f.Peek()
		switch {
		case !ok:
			f.SkipLine()
		case f.readLines(next):
			f.strays, f.inRecords = 0, false
		default:
			f.passOver(next)
		}
	}
}

// readLines reads the trace or table that starts at first, if one does. Each
// reader consumes at least that line if it accepts it, and nothing otherwise.
func (f *file) readLines(first input.Line) bool {
	return f.readMTRCSV(first) || f.readMTRReport(first) || f.readTracepath(first) ||
		f.readTracert(first) || f.readTraceroute(first) || f.readTable(first)
}

// passOver consumes a line that no reader wants.
func (f *file) passOver(l input.Line) {
	switch f.strays++; {
	case f.strays > maxStrayLines:
		f.Stop(input.Refuse("more than %d lines in a row are in no known format", maxStrayLines))
		return
	case strings.Contains(l.Text, "\x00") && f.Kept() == 0:
		f.Stop(input.Refuse("this is binary data in no known format, or text in a mix of encodings"))
		return
	case input.IsPrompt(l.Text):
		f.Note(l.Number, input.NoticeStray)
	case f.inRecords || strings.Contains(l.Text, `":`):
		f.Reject(l.Number, fmt.Errorf("%.40q is not a JSON record", l.Text))
	default:
		f.Note(l.Number, input.NoticeStray)
	}
	f.Take(l)
}

// origin returns the origin of a measurement whose file names the host stated, if any.
func (f *file) origin(stated string) measure.Origin {
	return measure.Origin{Source: f.Source(stated), Time: f.options.Time.UTC()}
}

// emit hands on the measurement that starts at line, if it is valid.
func (f *file) emit(line int, m measure.Measurement) {
	if err := m.Validate(); err != nil {
		f.Reject(line, err)
		return
	}
	kind := input.Trace
	switch m.(type) {
	case measure.Ping:
		kind = input.Ping
	case measure.Alias:
		kind = input.Alias
	}
	f.Keep(kind, func() error { return f.yield(m) })
}

// sampleOfOtherText returns the first lines that are no comments, or nil if
// they hold a trace, JSON or a matrix, whose lines could pass for another format's.
func (f *file) sampleOfOtherText() []string {
	f.SkipBlankLines()
	var rows []string
	var last input.Line
	for last = range f.Ahead() {
		if isTraceLine(last) {
			return nil
		}
		if !input.IsComment(last.Text) {
			rows = append(rows, last.Text)
		}
		if len(rows) == input.SampleRows {
			break
		}
	}
	isMatrix := func(d input.Delimiter) bool { return f.newTable(d).isMatrix(rows) }
	if f.JSONFollows(last) || slices.ContainsFunc(input.Delimiters, isMatrix) {
		return nil
	}
	return rows
}

func isTraceLine(l input.Line) bool {
	_, tracepath := parseTracepath(l.Text)
	_, tracert := parseTracert(l)
	traceroute, ok := tracerouteLine{}.next(l.Text)
	return tracepath || tracert || ok && traceroute.probes > 0 || startsTrace(l.Text) || mtrCSVStart.MatchString(l.Text)
}
