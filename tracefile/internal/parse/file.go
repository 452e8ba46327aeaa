package parse

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/tracecluster/tracecluster/internal/input"
	"github.com/tracecluster/tracecluster/measure"
)

// maxStrayLines is how many lines in a row may be in no known format, before a
// file is given up (TestEndlessInputIsRefusedAtALimit).
const maxStrayLines = 100_000

// Options are those of tracefile.Options that formats heed.
type Options struct {
	Source    string
	Target    netip.Addr
	Time      time.Time
	Format    string
	Columns   map[string]string // headings, by their role
	Graph     Graph
	Latencies bool
}

// A Graph is a tracefile.Graph.
type Graph interface {
	AddNode(name string)
	AddLink(a, b string, latencyMS, weight float64) error
}

type discard struct{}

func (discard) AddNode(string)                                 {}
func (discard) AddLink(string, string, float64, float64) error { return nil }

// A File is an input that is being read as measurements.
type File struct {
	*input.File
	Options Options

	Above     string // the line above the coming one, if no format wanted it; often the command
	Strays    int    // lines in a row that no format wanted
	CycleHost string // from scamper's last cycle-start
	TitleHost string // the host that a title gives for the output below it

	formats Formats
	yield   func(measure.Measurement) error
	headers int    // of traces and tables so far
	lacks   string // what to say if nothing is of use
	doubted bool   // lacks tells of a table in doubt
	// inRecords says that the file is a stream of JSON records, where a line
	// of other text is a damaged record rather than a title.
	inRecords bool
}

// Read passes yield the measurements in the whole of in. It returns what to say
// if there were none.
func Read(in *input.File, formats Formats, options Options, yield func(measure.Measurement) error) (lacks string) {
	f := &File{File: in, Options: options, formats: formats, yield: yield}
	for _, format := range formats.Binary {
		if f.ReadAs(format.Name); format.Read(f) {
			return "it has no trace or ping"
		}
	}
	f.readText()
	return cmp.Or(f.lacks, "it has no trace, and no RTT between two hosts")
}

// readText finds the format of each part of the file, and reads it.
func (f *File) readText() {
	for f.SkipBlankLines() {
		switch {
		case f.AtJSON():
			f.ReadJSON(f.readRecord)
		case f.AtXML():
			f.ReadXML(f.readDocument)
		default:
			next, ok := f.Peek()
			if !ok {
				f.SkipLine()
				continue
			}
			if !f.readLines(next) {
				f.passOver(next)
				continue
			}
			f.inRecords = false
		}
		f.Strays, f.Above = 0, ""
	}
}

// unknown ends a sentence about something that no format wants.
func (f *File) unknown() string {
	if f.Options.Format != "" {
		return "not in the format " + f.Options.Format
	}
	return "in no known format"
}

func (f *File) readRecord(line int, record input.Object) error {
	for _, format := range f.formats.JSON {
		if format.Match(record) {
			f.ReadAs(format.Name)
			f.inRecords = format.Stream
			err := format.Read(f, line, record)
			if _, broken := errors.AsType[*json.SyntaxError](err); broken {
				return fmt.Errorf("the record is not JSON, which allows no NaN and no comma before a bracket: %w", err)
			}
			return err
		}
	}
	return fmt.Errorf("the JSON object is %s: its members are %.100q", f.unknown(), strings.Join(record.Members(), ", "))
}

func (f *File) readDocument(x *input.XML, root *input.Element) error {
	for _, format := range f.formats.XML {
		if slices.Contains(format.Roots, root.Name) {
			f.ReadAs(format.Name)
			return format.Read(f, x, root)
		}
	}
	return fmt.Errorf("the XML document is %s: its root is %.40q", f.unknown(), root.Name)
}

// passOver consumes a line that no format wants.
func (f *File) passOver(l input.Line) {
	switch f.Strays++; {
	case f.Strays > maxStrayLines:
		f.Stop(input.Refuse("more than %d lines in a row are %s", maxStrayLines, f.unknown()))
		return
	case strings.Contains(l.Text, "\x00") && f.Kept() == 0:
		f.Stop(input.Refuse("this is binary data in no known format, or text in a mix of encodings"))
		return
	case input.IsPrompt(l.Text) || strings.HasPrefix(l.Text, "```"):
		f.Note(l.Number, input.NoticeStray)
	case f.inRecords || strings.Contains(l.Text, `":`):
		f.Reject(l.Number, fmt.Errorf("%.40q is not a JSON record", l.Text))
	default:
		f.Note(l.Number, input.NoticeStray)
		if f.lacks == "" {
			f.lacks = fmt.Sprintf("the text from line %d, %.60q, is %s", l.Number, strings.TrimSpace(l.Text), f.unknown())
		}
	}
	f.Above = l.Text
	f.Take(l)
}

// Origin returns the origin of a measurement whose file names the host stated, if any.
func (f *File) Origin(stated string) measure.Origin {
	return measure.Origin{Source: f.Source(cmp.Or(stated, f.TitleHost)), Time: f.Options.Time.UTC()}
}

// Emit hands on the measurement that starts at line, if it is valid.
func (f *File) Emit(line int, m measure.Measurement) {
	m, kind := withNormalNames(m)
	if err := m.Validate(); err != nil {
		f.Reject(line, err)
		return
	}
	f.Keep(kind, func() error { return f.yield(m) })
}

func withNormalNames(m measure.Measurement) (measure.Measurement, input.Kind) {
	switch m := m.(type) {
	case measure.Ping:
		m.Source, m.TargetHost, m.Network = input.NormalName(m.Source), input.NormalName(m.TargetHost), input.NormalName(m.Network)
		return m, input.Ping
	case measure.Alias:
		m.Source, m.Network = input.NormalName(m.Source), input.NormalName(m.Network)
		return m, input.Alias
	case measure.Trace:
		m.Source, m.Network = input.NormalName(m.Source), input.NormalName(m.Network)
		return m, input.Trace
	}
	return m, input.Trace
}
