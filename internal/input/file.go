package input

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"unicode/utf8"

	"github.com/tracecluster/tracecluster/internal/input/terminal"
)

// NoticeStray is for a title, a prompt or other text between records.
const NoticeStray Notice = "passed over text that is no part of a measurement"

const (
	noticeByFile       Notice = "the source host is named after the file; set another with --source or --source-from folder"
	noticeByFolder     Notice = "the source host is named after the folder; set another with --source or --source-from file"
	noticeByStdin      Notice = `the source host is called "stdin"; name it with --source`
	noticeSourceUnused Notice = "the file names its own source host, so --source does not apply"
)

// A File is one input while it is being read.
type File struct {
	*reading
	scanner
	entry      entry
	raw        *bufio.Reader // unpacked, but not yet taken for text
	unit       string        // what the scanner's line counts
	keys       [32][2]int    // room for an Object's, to spare each record an allocation
	kept, bad  int           // records
	firstFault string        // of the first bad record
	named      bool          // the notice about the source host is given
}

// close returns an error if the file was of no use.
func (f *File) close(ctx context.Context, lacks string) error {
	if f.halt != nil || ctx.Err() != nil {
		return cmp.Or(f.halt, ctx.Err())
	}
	if _, refused := errors.AsType[refusal](f.err); refused {
		return fmt.Errorf("%s: %w", f.place(f.line), f.err)
	}
	if !errors.Is(f.err, io.EOF) {
		f.Reject(f.line, fmt.Errorf("the rest of the file is cut off or damaged: %w", withoutPath(f.err)))
	}
	switch {
	case f.kept > 0:
		return nil
	case f.bad > 0:
		return fmt.Errorf("%s: no usable record; %s", f.entry.label(), f.firstFault)
	case !f.hasContent:
		return fmt.Errorf("%s: the file is empty", f.entry.label())
	default:
		return fmt.Errorf("%s: no usable record: %s", f.entry.label(), lacks)
	}
}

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

// Keep counts a good record and calls use, unless the reading has been ended.
// An error from use ends it.
func (f *File) Keep(kind Kind, use func() error) {
	if f.halt != nil {
		return
	}
	f.kept++
	f.report.Kept[kind]++
	if err := use(); err != nil {
		f.abort(err)
	}
}

// Kept counts the file's good records so far.
func (f *File) Kept() int { return f.kept }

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
		host = f.entry.host()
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

// RejectUnlessDamaged rejects a record that ends too soon. If that is because
// the stream failed, the failure is reported instead, when the file is closed.
func (f *File) RejectUnlessDamaged(cause error) {
	if f.err == nil || errors.Is(f.err, io.EOF) || bytes.Contains(f.window, []byte("\n")) {
		f.Reject(f.line, cause)
	}
}
