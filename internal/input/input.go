// Package input opens the files that people name, as they were saved: in
// folders, compressed, in any encoding, amid titles and prompts. It splits them
// into lines, cells and JSON records, and reports what was kept and left out.
// What a record means is for its callers to say.
package input

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"io"

	"golang.org/x/text/encoding"
)

// Limits on input, far above what real files need. They bound the memory and
// time that a damaged file can take (tracefile's TestEndlessInputIsRefusedAtALimit).
const (
	maxLineBytes    = 4 << 20  // in one line of text
	MaxRecordBytes  = 16 << 20 // in one JSON or binary record
	MaxRecordValues = 500_000  // in one record, since each may be larger in memory than in the file
	maxNesting      = 32       // of JSON objects and arrays
	maxLayers       = 3        // of compression

	// Compressed input may grow to freeExpansionBytes, and beyond that to
	// maxExpansion times its size.
	freeExpansionBytes = 256 << 20
	maxExpansion       = 500
)

// Options are those of tracefile.Options that hold for files of any kind.
type Options struct {
	Source     string
	SourceFrom Naming
	CodePage   encoding.Encoding // nil for UTF-8
	Strict     bool
	Stdin      io.Reader
	Log        io.Writer
}

// A reading is the state of one call to Read.
type reading struct {
	options Options
	report  report
	halt    error // ends the whole reading at once
}

// Read passes read each file in paths, which are files, folders or "-". Read
// must consume the file, and returns what to say if nothing in it was of use.
//
// A file that is named in paths and is of no use is an error, returned after
// the other files have been read. One that is found in a folder is only reported.
func Read(ctx context.Context, paths []string, options Options, read func(*File) (lacks string)) (Counts, error) {
	entries, err := list(paths, options.SourceFrom)
	if err != nil {
		return Counts{}, err
	}
	r := &reading{options: options, report: report{out: options.Log}}
	var failures []error
	for _, entry := range entries {
		f := &File{reading: r, entry: entry, unit: "line"}
		err := entry.withContent(ctx, options.Stdin, func(stream *bufio.Reader) error {
			f.raw, f.src, f.line = stream, toUTF8(stream, options.CodePage), 1
			return f.close(ctx, read(f))
		})
		switch {
		case ctx.Err() != nil || r.halt != nil:
			return r.report.Counts, cmp.Or(ctx.Err(), r.halt)
		case err == nil:
			r.report.Files++
		case options.Strict:
			return r.report.Counts, err
		case entry.inFolder:
			r.report.BadFiles++
			r.report.print(err.Error())
		default:
			failures = append(failures, err)
		}
	}
	r.report.close()
	if len(failures) == 0 && r.report.Files == 0 {
		return r.report.Counts, errors.New("no file has a usable record")
	}
	return r.report.Counts, errors.Join(failures...)
}

// A TextFormat reads the whole of f if sample, its first rows, is in that
// format, and reports whether it did.
type TextFormat func(f *File, sample []string) bool

type otherFormatKey struct{}

// WithOtherFormat has tracefile.Read offer format each file that holds no
// measurements. It travels in the context, as net's internal hooks do, so that
// files of both kinds share one report while the public API names no File.
func WithOtherFormat(ctx context.Context, format TextFormat) context.Context {
	return context.WithValue(ctx, otherFormatKey{}, format)
}

// OtherFormat returns the format given to [WithOtherFormat], or nil.
func OtherFormat(ctx context.Context) TextFormat {
	format, _ := ctx.Value(otherFormatKey{}).(TextFormat)
	return format
}
