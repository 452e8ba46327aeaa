// Package tracefile reads the measurements that people already have, as they
// were saved: the output of traceroute, tracepath, tracert, mtr, scamper and
// RIPE Atlas, tables of RTTs, and this project's own JSON, plain or compressed
// with gzip or bzip2. It tells each format from the content, and holds one
// record in memory at a time.
package tracefile

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"os"
	"time"

	"github.com/tracecluster/tracecluster/internal/input"
	"github.com/tracecluster/tracecluster/measure"
)

// Options say how to read files. The zero value is ready to use. Messages name
// a field by tracecluster's flag for it: --source-from for SourceFrom.
type Options struct {
	// Source, Target and Time fill in what a file does not say.
	Source string
	Target netip.Addr
	Time   time.Time
	// SourceFrom chooses the name that stands in for a missing Source.
	SourceFrom Naming
	// Encoding names the code page of files that are not Unicode, such as "windows-1252".
	Encoding string
	// Strict makes the first bad record an error.
	Strict bool

	// Stdin is what the path "-" stands for: any stream, by default [os.Stdin].
	Stdin io.Reader
	// Log, if set, gets lines for people: each bad record, what was assumed, and a summary.
	Log io.Writer
}

// A Naming says which name a host takes when nothing else names it. The zero
// value takes the folder's name where the layout suggests a folder for each
// host, and the file's otherwise.
type Naming string

// The namings that can be asked for.
const (
	ByFile   Naming = "file"
	ByFolder Naming = "folder"
)

// A Report counts what [Read] took and what it left out.
type Report struct {
	// Measurements were yielded, and came from so many Files.
	Measurements, Files int
	// BadRecords were left out, and so were BadFiles that were found in folders.
	BadRecords, BadFiles int
}

// Read passes yield each measurement in paths, which are files, folders or "-".
// The measurements are valid, with canonical addresses and UTC times, and yield
// may keep them. An error from yield ends the reading and is returned as it is.
//
// A file that is named in paths and is of no use is an error, returned after
// the other files have been read. One that is merely found in a folder is left
// out. The report holds even after an error.
func Read(ctx context.Context, paths []string, options Options, yield func(measure.Measurement) error) (Report, error) {
	opening, err := options.forInput()
	if err != nil {
		return Report{}, err
	}
	if ctx == nil || yield == nil {
		return Report{}, errors.New("reading needs a context and a function to yield the measurements to")
	}
	options.Target = measure.Canonical(options.Target)
	counts, err := input.Read(ctx, paths, opening, func(opened *input.File) (lacks string) {
		f := &file{File: opened, options: options, yield: yield}
		f.read(input.OtherFormat(ctx))
		return "it has no trace in a known format, nor a table " +
			"with the header source,target,rtt_ms or with the same hosts in its first row and column"
	})
	measurements := counts.Kept[input.Trace] + counts.Kept[input.Ping] + counts.Kept[input.Alias]
	return Report{measurements, counts.Files, counts.BadRecords, counts.BadFiles}, err
}

// forInput checks the options, and returns those for opening files.
func (o Options) forInput() (in input.Options, err error) {
	in = input.Options{
		Source: o.Source, SourceFrom: input.Naming(o.SourceFrom), Strict: o.Strict,
		Stdin: cmp.Or(o.Stdin, io.Reader(os.Stdin)), Log: cmp.Or(o.Log, io.Discard),
	}
	if err := measure.ValidateHostID(o.Source); o.Source != "" && err != nil {
		return in, fmt.Errorf("--source: %w", err)
	}
	if o.SourceFrom != "" && o.SourceFrom != ByFile && o.SourceFrom != ByFolder {
		return in, fmt.Errorf("--source-from is file or folder, not %.40q", o.SourceFrom)
	}
	if o.Encoding != "" {
		if in.CodePage, err = input.CodePage(o.Encoding); err != nil {
			return in, fmt.Errorf("--encoding %.40q: %w", o.Encoding, err)
		}
	}
	return in, nil
}
