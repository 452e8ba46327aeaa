package input

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"

	"github.com/tracecluster/tracecluster/internal/input/terminal"
)

// NoticeStray is for a title, a prompt or other text between records.
const NoticeStray Notice = "passed over text that is no part of a measurement"

const (
	noticeByFile       Notice = "the source host is named after the file; set another with --source or --source-from folder"
	noticeByFolder     Notice = "the source host is named after the folder; set another with --source or --source-from file"
	noticeByStdin      Notice = `the source host is called "stdin"; name it with --source`
	noticeSourceUnused Notice = "the file names its own source host, so --source does not apply"
	noticeSameName     Notice = "files in several archives have this name and are taken for one host; --source-from folder names each after its archive"
)

// heldRecords is how many of a file's first records wait for the verdict on the
// whole file. More would let less of a misread file through, and cost memory
// (tracefile's TestRecordsAreYieldedAsTheyArrive).
const heldRecords = 256

var errNoRecord = errors.New("no usable record")

// A File is one input while it is being read.
type File struct {
	*reading
	scanner
	entry      entry
	raw        *bufio.Reader // unpacked, but not yet taken for text
	unit       string        // what the scanner's line counts
	keys       [32][2]int    // room for an Object's, to spare each record an allocation
	kept, bad  int           // records
	held       []record      // good, but not yet used
	firstFault string        // of the first bad record
	pathHost   string        // the host that the path suggests, once it is needed
	named      bool          // the notice about the source host is given
	format     string        // of the part that is being read
	announced  []string      // the formats of which the user has been told
}

type record struct {
	kind Kind
	use  func() error
}

// close returns an error if the file was of no use.
func (f *File) close(ctx context.Context, lacks string) error {
	_, refused := errors.AsType[refusal](f.err)
	mostlyBad := f.bad > f.kept
	if !mostlyBad {
		f.release()
	}
	if !refused && !errors.Is(f.err, io.EOF) && ctx.Err() == nil {
		f.Reject(f.line, fmt.Errorf("the rest of the file is cut off or damaged: %w", withoutPath(f.err)))
	}
	switch label := f.entry.label(); {
	case f.halt != nil || ctx.Err() != nil:
		return cmp.Or(f.halt, ctx.Err())
	case refused:
		return fmt.Errorf("%s: %w", f.place(f.line), f.err)
	case f.kept == 0 && f.bad > 0:
		return fmt.Errorf("%s: %w; %s", label, errNoRecord, f.firstFault)
	case mostlyBad:
		return fmt.Errorf("%s: most of the file does not fit (%s, against %d read as %s); %s",
			label, counted(f.bad, "bad record"), f.kept, strings.Join(f.announced, " and "), f.firstFault)
	case f.kept > 0:
		return nil
	case !f.hasContent:
		return fmt.Errorf("%s: the file is empty", label)
	default:
		return fmt.Errorf("%s: %w: %s", label, errNoRecord, lacks)
	}
}

// Sample returns a file of the next [SampleRows] lines, on which a format can
// be tried without consuming anything or telling anyone. It is valid until f is
// next used. Whole is false if JSON or XML comes before the sample is full.
func (f *File) Sample() (sample *File, whole bool) {
	end, rows := 0, 0
	for l := range f.Ahead() {
		if end, rows = l.end, rows+1; rows == SampleRows {
			break
		}
	}
	after := f.head(end)
	next := end + len(after) - len(bytes.TrimLeft(after, " \t\n"))
	whole = !f.startsJSON(next) && !f.startsXML(next)

	quiet := &reading{options: f.options, report: report{out: io.Discard}}
	quiet.options.Strict = false
	sample = &File{reading: quiet, entry: f.entry, unit: f.unit, named: true}
	sample.scanner = scanner{window: f.window[:min(end, len(f.window))], line: f.line, err: io.EOF}
	return sample, whole
}

// Fit counts the lines that have been consumed since the one numbered first,
// less the bad records. Without a good record it is zero.
func (f *File) Fit(first int) int {
	if f.release(); f.kept == 0 {
		return 0
	}
	return max(f.line-first-f.bad, 1)
}

// ReadAs names the format, with any columns, of the records that follow.
func (f *File) ReadAs(format string) { f.format = format }

// ReadBinary reports whether the file starts with magic. If so, it calls next
// for each record, counted from 1, until that returns [io.EOF] or another error.
func (f *File) ReadBinary(magic string, next func(number int, stream io.Reader) error) bool {
	if head, _ := f.raw.Peek(len(magic)); string(head) != magic {
		return false
	}
	for f.unit, f.hasContent = "record", true; f.err == nil; f.line++ {
		if err := next(f.line, f.raw); err != nil {
			f.Stop(err)
			break
		}
	}
	return true
}

// Keep counts a good record and has use called, now or later, unless the
// reading has been ended. An error from use ends it.
func (f *File) Keep(kind Kind, use func() error) {
	if f.halt != nil {
		return
	}
	if !slices.Contains(f.announced, f.format) && len(f.announced) < maxListed {
		f.announced = append(f.announced, f.format)
		f.report.add(Notice("read as "+f.format), f.entry.label)
	}
	f.held = append(f.held, record{kind, use})
	if f.kept++; f.kept > heldRecords || f.options.Strict {
		f.release()
	}
}

// release uses the records that are held.
func (f *File) release() {
	for _, r := range f.held {
		if f.halt != nil {
			break
		}
		f.report.Kept[r.kind]++
		if err := r.use(); err != nil {
			f.abort(err)
		}
	}
	f.held = f.held[:0]
}

// Kept counts the file's good records so far.
func (f *File) Kept() int { return f.kept }

// Rejected counts the file's bad records so far.
func (f *File) Rejected() int { return f.bad }

func (f *File) place(line int) string {
	return fmt.Sprintf("%s %s %d", f.entry.label(), f.unit, line)
}

// Note gives a notice about a line.
func (f *File) Note(line int, n Notice) {
	f.report.add(n, func() string { return f.place(line) })
}

// Reject reports a bad record.
func (f *File) Reject(line int, cause error) {
	if f.halt != nil {
		return
	}
	if f.bad++; f.bad == 1 {
		f.firstFault = terminal.Text(fmt.Sprintf("%s %d: %v", f.unit, line, cause))
	}
	f.report.BadRecords++
	switch {
	case f.options.Strict:
		f.abort(fmt.Errorf("%s: %w", f.place(line), cause))
	case f.bad <= maxListed:
		f.report.print(fmt.Sprintf("%s: %v", f.place(line), cause))
	case f.bad == maxListed+1:
		f.report.print(f.place(line) + ": further bad records in this file are only counted")
	}
}

func (f *File) abort(err error) {
	f.halt = err
	f.Stop(err)
}

// Source returns the host that measured, given what the file says, if anything.
func (f *File) Source(stated string) string {
	host := cmp.Or(stated, f.options.Source)
	if host == "" {
		if f.pathHost == "" {
			f.pathHost = f.entry.host()
		}
		host = f.pathHost
	}
	var n Notice
	switch {
	case f.named || host == f.options.Source || stated != "" && f.options.Source == "":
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
	if stated == "" && f.entry.archive != "" {
		if f.archives[host] = cmp.Or(f.archives[host], f.entry.archive); f.archives[host] != f.entry.archive {
			n = noticeSameName
		}
	}
	f.named = true
	f.report.add(n, func() string { return fmt.Sprintf("%s (host %.60q)", f.entry.label(), host) })
	return host
}

// CheckUTF8 refuses to guess the code page of text that names a host.
func CheckUTF8(text string) error {
	if utf8.ValidString(text) {
		return nil
	}
	return fmt.Errorf("%.60q is not UTF-8; name the file's code page, as in --encoding windows-1252", text)
}

// NormalName returns name in the one Unicode form that hosts and nodes have,
// so that the same letters are the same host whichever system wrote them.
func NormalName(name string) string { return norm.NFC.String(name) }

// RejectUnlessDamaged rejects a record that ends too soon. If that is because
// the stream failed, the failure is reported instead, when the file is closed.
func (f *File) RejectUnlessDamaged(cause error) {
	if f.err == nil || errors.Is(f.err, io.EOF) || bytes.Contains(f.window, []byte("\n")) {
		f.Reject(f.line, cause)
	}
}
