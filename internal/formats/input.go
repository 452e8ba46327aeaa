// Package formats reads the measurements that people already have: the output
// of other tools and of this one, as it was saved. It recognises each format
// from the content and holds one record in memory at a time.
package formats

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"time"

	"golang.org/x/text/encoding"

	"github.com/tracecluster/tracecluster/measure"
)

// Limits on input, far above what real files need.
const (
	maxLineBytes    = 4 << 20  // in one line of text
	maxRecordBytes  = 16 << 20 // in one JSON or warts record
	maxRecordValues = 500_000  // in one record, since each may be larger in memory than in the file
	maxNesting      = 32       // of JSON objects and arrays
	maxStrayLines   = 100_000  // in a row
	maxLayers       = 3        // of compression
	// Compressed input may grow to freeExpansionBytes, and beyond that to
	// maxExpansion times its size.
	freeExpansionBytes = 256 << 20
	maxExpansion       = 500
)

// An Input says how to read files. The zero value is ready to use.
type Input struct {
	// Source, Target and Time fill in what a file does not say.
	Source string
	Target netip.Addr
	Time   time.Time
	// SourceFrom chooses the name that stands in for a missing Source.
	SourceFrom Naming
	// Encoding is the code page of files without a byte-order mark, or nil for UTF-8.
	Encoding encoding.Encoding
	// Strict makes the first bad record an error.
	Strict bool
}

// Read passes yield each measurement in paths, which are files, folders or "-"
// for stdin. The measurements are valid, with canonical addresses and UTC
// times, and yield may keep them. An error from yield ends the reading and is
// returned as it is.
//
// Bad records, notices and a closing summary go to stderr. A file that is
// named in paths and is of no use is an error, returned after the other files
// have been read. One that is merely found in a folder counts as a bad record.
func (in *Input) Read(ctx context.Context, paths []string, stdin io.Reader, stderr io.Writer, yield func(measure.Measurement) error) error {
	r := &reading{Input: in, report: report{out: stderr}, yield: yield}
	return r.readAll(ctx, paths, stdin)
}

// A reading is the state of one call to Read.
type reading struct {
	*Input
	report report
	yield  func(measure.Measurement) error
	graph  *GraphSink // nil unless edge lists are wanted
	// halt is the error that ends the whole reading at once.
	halt error
}

func (r *reading) readAll(ctx context.Context, paths []string, stdin io.Reader) error {
	if r.Source != "" {
		if err := measure.ValidateHostID(r.Source); err != nil {
			return fmt.Errorf("--source: %w", err)
		}
	}
	entries, err := list(paths, r.SourceFrom)
	if err != nil {
		return err
	}
	var failures []error
	for _, entry := range entries {
		err := r.readEntry(ctx, entry, stdin)
		switch {
		case ctx.Err() != nil:
			return ctx.Err()
		case r.halt != nil:
			return r.halt
		case err == nil:
			r.report.files++
		case r.Strict:
			return err
		case entry.inFolder:
			r.report.skipFile(err)
		default:
			failures = append(failures, err)
		}
	}
	r.report.close()
	if len(failures) == 0 && r.report.files == 0 {
		return errors.New("no file has a usable record")
	}
	return errors.Join(failures...)
}

func (r *reading) readEntry(ctx context.Context, entry entry, stdin io.Reader) error {
	f := &file{reading: r, entry: entry}
	return entry.withContent(stdin, func(content io.Reader) error { return f.read(ctx, content) })
}
