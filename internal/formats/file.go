package formats

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strings"
	"unicode/utf8"

	"github.com/tracecluster/tracecluster/internal/cli"
	"github.com/tracecluster/tracecluster/measure"
)

const (
	noticeStray        notice = "passed over text that is no part of a measurement"
	noticeByFile       notice = "the source host is named after the file; set another with --source or --source-from folder"
	noticeByFolder     notice = "the source host is named after the folder; set another with --source or --source-from file"
	noticeByStdin      notice = `the source host is called "stdin"; name it with --source`
	noticeSourceUnused notice = "the file names its own source host, so --source does not apply"
)

// A file is one input while it is being read.
type file struct {
	*reading
	scanner
	entry entry
	unit  string // what the scanner's line counts

	kept, bad  int    // records
	firstFault string // of the first bad record
	strays     int    // lines in a row that no reader wanted

	scamperHost string // from the last cycle-start
	named       bool   // the notice about the source host is given
	// inRecords says that the file is a stream of JSON records, where a line
	// of other text is a damaged record rather than a title.
	inRecords bool
}

// read reads the whole file, and returns an error if it is of no use.
func (f *file) read(ctx context.Context, content io.Reader) error {
	stream, err := unpack(ctx, content)
	if err != nil {
		return fmt.Errorf("%s: %w", f.entry.label(), err)
	}
	f.line, f.unit = 1, "line"
	empty := false
	if magic, _ := stream.Peek(len(wartsMagic)); string(magic) == wartsMagic {
		f.readWarts(stream)
	} else {
		f.src = toUTF8(stream, f.Encoding)
		empty = !f.skipBlankLines()
		if f.graph == nil || !f.readLinks() {
			f.readText()
		}
	}
	if f.halt != nil || ctx.Err() != nil {
		return cmp.Or(f.halt, ctx.Err())
	}
	if _, refused := errors.AsType[refusal](f.err); refused {
		return fmt.Errorf("%s: %w", f.place(f.line), f.err)
	}
	if !errors.Is(f.err, io.EOF) {
		f.reject(f.line, fmt.Errorf("the rest of the file is cut off or damaged: %w", withoutPath(f.err)))
	}
	switch {
	case f.kept > 0:
		return nil
	case f.bad > 0:
		return fmt.Errorf("%s: no usable record; %s", f.entry.label(), f.firstFault)
	case empty:
		return fmt.Errorf("%s: the file is empty", f.entry.label())
	default:
		return fmt.Errorf("%s: no usable record: it has no trace in a known format, nor a table "+
			"with the header source,target,rtt_ms or with the same hosts in its first row and column", f.entry.label())
	}
}

// readText offers each part of the file to the readers in turn.
func (f *file) readText() {
	for f.skipBlankLines() {
		if f.startsJSON(0) {
			f.strays = 0
			f.readJSON()
			continue
		}
		next, ok := f.peek()
		switch {
		case !ok:
			f.skipLine()
		case f.readLines(next):
			f.strays, f.inRecords = 0, false
		default:
			f.passOver(next)
		}
	}
}

// readLines reads the trace or table that starts at first, if one does. Each
// reader consumes at least that line if it accepts it, and nothing otherwise.
func (f *file) readLines(first line) bool {
	return f.readMTRCSV(first) || f.readMTRReport(first) || f.readTracepath(first) ||
		f.readTracert(first) || f.readTraceroute(first) || f.readTable(first)
}

// skipLine consumes the rest of the line.
func (f *file) skipLine() {
	end, ok := f.lineEnd(0)
	if !ok {
		end = len(f.window)
	}
	f.consume(end)
}

// prompt matches a comment, or the prompt of a common shell.
var prompt = regexp.MustCompile(`^\s*(?:#|//|[$%>❯➜](?:\s|$)|(?:PS )?[A-Z]:\\.*>|PS .*>|(?:\(\S+\) )?\[?[\w.-]+@[\w.-]+[: ].*[$#%>](?:\s|$)|[\w.()~/:-]+[$#](?:\s|$))`)

func isPrompt(text string) bool { return prompt.MatchString(text[:min(len(text), 512)]) }

// passOver consumes a line that no reader wants.
func (f *file) passOver(l line) {
	switch f.strays++; {
	case f.strays > maxStrayLines:
		f.stop(refuse("more than %d lines in a row are in no known format", maxStrayLines))
		return
	case strings.Contains(l.text, "\x00") && f.kept == 0:
		f.stop(refuse("this is binary data in no known format, or text in a mix of encodings"))
		return
	case isPrompt(l.text):
		f.note(l.number, noticeStray)
	case f.inRecords || strings.Contains(l.text, `":`):
		f.reject(l.number, fmt.Errorf("%.40q is not a JSON record", l.text))
	default:
		f.note(l.number, noticeStray)
	}
	f.take(l)
}

func (f *file) place(line int) string {
	return fmt.Sprintf("%s %s %d", f.entry.label(), f.unit, line)
}

func (f *file) note(line int, n notice) {
	f.report.note(n, func() string { return f.place(line) })
}

// reject reports a bad record.
func (f *file) reject(line int, cause error) {
	if f.halt != nil {
		return
	}
	if f.bad++; f.bad == 1 {
		f.firstFault = cli.TerminalText(fmt.Sprintf("%s %d: %v", f.unit, line, cause))
	}
	f.report.badRecords++
	switch {
	case f.Strict:
		f.abort(fmt.Errorf("%s: %w", f.place(line), cause))
	case f.bad <= maxListed:
		f.report.print(fmt.Sprintf("%s: %v", f.place(line), cause))
	case f.bad == maxListed+1:
		f.report.print(f.place(line) + ": further bad records in this file are only counted")
	}
}

func (f *file) abort(err error) {
	f.halt = err
	f.stop(err)
}

// emit hands on the measurement that starts at line, if it is valid.
func (f *file) emit(line int, m measure.Measurement) {
	if err := m.Validate(); err != nil {
		f.reject(line, err)
	} else if f.halt == nil {
		f.kept++
		f.report.count(m)
		if err := f.yield(m); err != nil {
			f.abort(err)
		}
	}
}

// source returns the host that measured, given what the file says, if anything.
func (f *file) source(stated string) string {
	host := cmp.Or(stated, f.Source)
	if host == "" {
		host = f.entry.host()
	}
	var n notice
	switch {
	case f.named || host == f.Source || stated != "" && f.Source == "":
		return host
	case stated != "":
		n = noticeSourceUnused
	case f.entry.isStdin():
		n = noticeByStdin
	case f.entry.naming == ByFolder:
		n = noticeByFolder
	default:
		n = noticeByFile
	}
	f.named = true
	f.report.note(n, func() string { return fmt.Sprintf("%s (host %.60q)", f.entry.label(), host) })
	return host
}

// origin returns the origin of a measurement whose file names the host stated, if any.
func (f *file) origin(stated string) measure.Origin {
	return measure.Origin{Source: f.source(stated), Time: f.Time.UTC()}
}

// checkUTF8 refuses to guess the code page of text that names a host.
func checkUTF8(text string) error {
	if utf8.ValidString(text) {
		return nil
	}
	return fmt.Errorf("%.60q is not UTF-8; name the file's code page, as in --encoding windows-1252", text)
}

// rejectUnlessDamaged rejects a record that ends too soon. If that is because
// the stream failed, the failure is reported instead, when the file is closed.
func (f *file) rejectUnlessDamaged(cause error) {
	if f.err == nil || errors.Is(f.err, io.EOF) || bytes.Contains(f.window, []byte("\n")) {
		f.reject(f.line, cause)
	}
}
