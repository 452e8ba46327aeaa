// Package input opens the files that people name, as they were saved: in
// folders and archives, compressed, in any encoding, amid titles and prompts. It
// splits them into lines, cells, JSON records and XML elements, and reports what
// was kept and left out. What a record means is for its callers to say.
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
	maxRowCells     = 200_000  // in one row of a table
	MaxRecordBytes  = 16 << 20 // in one JSON, XML or binary record
	MaxRecordValues = 500_000  // in one record, since each may be larger in memory than in the file
	MaxNesting      = 32       // of JSON values, XML elements and GML lists
	maxLayers       = 3        // of compression and archives
	maxMembers      = 100_000  // of an archive, with those of the archives in it
	maxIndexBytes   = 32 << 20 // in the list of an archive's members

	// MaxWindowBytes is the most history that xz and zstd may need: enough for
	// their highest levels.
	MaxWindowBytes = 128 << 20

	// Packed input may grow to freeExpansionBytes, and beyond that to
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
	options  Options
	report   report
	halt     error   // ends the whole reading at once
	failures []error // of files that were named
	// archives has the archive whose member first gave each host its name.
	archives map[string]string
}

// Read passes read each file in paths, which are files, folders, archives or
// "-". Read must consume the file, and returns what to say if nothing in it
// was of use.
//
// A file that is named in paths and is of no use is an error, returned after
// the other files have been read. One that is found in a folder or an archive
// is only reported.
func Read(ctx context.Context, paths []string, options Options, read func(*File) (lacks string)) (Counts, error) {
	entries, err := list(paths, options.SourceFrom)
	if err != nil {
		return Counts{}, err
	}
	r := &reading{options: options, report: report{out: options.Log}, archives: make(map[string]string)}
	readFile := func(e entry, stream *bufio.Reader) error {
		f := &File{reading: r, entry: e, unit: "line", raw: stream}
		f.src, f.line = toUTF8(stream, options.CodePage), 1
		err := f.close(ctx, read(f))
		if err == nil {
			r.report.Files++
		}
		return err
	}
	settle := func(e entry, err error) error { return r.settle(ctx, e, err) }
	for _, e := range entries {
		u := unpacker{naming: options.SourceFrom, read: readFile, settle: settle}
		if err := settle(e, u.open(ctx, e, options.Stdin)); err != nil {
			return r.report.Counts, err
		}
	}
	r.report.close()
	if len(r.failures) == 0 && r.report.Files == 0 {
		return r.report.Counts, errors.New("no file has a usable record")
	}
	return r.report.Counts, errors.Join(r.failures...)
}

// settle takes note of how the reading of e ended, and returns an error if no
// more is to be read.
func (r *reading) settle(ctx context.Context, e entry, err error) error {
	switch {
	case ctx.Err() != nil || r.halt != nil:
		return cmp.Or(ctx.Err(), r.halt)
	case err == nil:
	case r.options.Strict && (!e.sheet || !errors.Is(err, errNoRecord)): // workbooks have sheets of notes
		return err
	case e.inFolder:
		r.report.BadFiles++
		r.report.print(err.Error())
	default:
		r.failures = append(r.failures, err)
	}
	return nil
}
