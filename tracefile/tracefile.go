// Package tracefile reads the measurements that people already have, as they
// were saved: the output of traceroute, ping, mtr and many other tools, tables
// of RTTs and of hops, and this project's own JSON, plain, compressed or in
// archives. It tells each format from the content, and reads files as streams.
// To read zstd, also import the package tracefile/zstd.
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
	"github.com/tracecluster/tracecluster/tracefile/internal/parse"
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
	// Format is the one format to read, such as "matrix", where the content leaves a doubt.
	// Its flag is --input-format.
	Format string
	// Columns names the columns of a table whose headings are not known, as in
	// "source=site,target=peer,rtt=p50". The other roles are hop and address.
	Columns string

	// Graph, if set, is given the links in edge lists, GML and GraphML. Without it those are not read.
	Graph Graph
	// Latencies asks for the latencies of links, and makes a link without one a bad record.
	Latencies bool

	// Stdin is what the path "-" stands for: any stream, by default [os.Stdin].
	Stdin io.Reader
	// Log, if set, gets lines for people: each bad record, what was assumed, and a summary.
	Log io.Writer
}

// A Graph collects the nodes and links of a network.
type Graph interface {
	// AddNode adds a node, which may have no links, or may have been added by one.
	AddNode(name string)
	// AddLink adds a link in both directions. Its routing weight is its latency
	// unless the file gives one, and both are zero unless Latencies is set. An
	// error ends the reading.
	AddLink(a, b string, latencyMS, weight float64) error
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
// the other files have been read. So is one with more bad records than good.
// One that is merely found in a folder or an archive is left out. The report holds even after an error.
func Read(ctx context.Context, paths []string, options Options, yield func(measure.Measurement) error) (Report, error) {
	opening, err := options.forInput()
	if err != nil {
		return Report{}, err
	}
	if ctx == nil || yield == nil {
		return Report{}, errors.New("reading needs a context and a function to yield the measurements to")
	}
	candidates, err := formatsFor(options)
	if err != nil {
		return Report{}, err
	}
	parsing := parse.Options{
		Source: options.Source, Target: measure.Canonical(options.Target), Time: options.Time,
		Format: options.Format, Graph: options.Graph, Latencies: options.Latencies,
	}
	if parsing.Columns, err = parseColumns(options.Columns); err != nil {
		return Report{}, err
	}
	counts, err := input.Read(ctx, paths, opening, func(f *input.File) (lacks string) {
		return parse.Read(f, candidates, parsing, yield)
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
