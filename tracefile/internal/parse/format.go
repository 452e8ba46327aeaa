// Package parse has what the readers of all formats share: the choice of a
// format for each part of a file, the building of traces, and common values.
package parse

import (
	"fmt"
	"reflect"
	"slices"
	"strings"

	"github.com/tracecluster/tracecluster/internal/input"
	"github.com/tracecluster/tracecluster/measure"
)

// Formats are those that a file may be in. Their names are the values of --input-format.
type Formats struct {
	Binary []BinaryFormat
	Text   []TextFormat
	JSON   []JSONFormat // the first that matches a record reads it
	XML    []XMLFormat
}

// A BinaryFormat reads a whole file that starts with its magic number, and reports whether it did.
type BinaryFormat struct {
	Name string
	Read func(*File) bool
}

// A TextFormat is read line by line.
type TextFormat struct {
	Name string
	// Match says whether a trace or table starts at first, which is the next
	// line. It may look ahead, and must consume nothing.
	Match func(f *File, first input.Line) Match
}

// A JSONFormat is told by the names of a record's members.
type JSONFormat struct {
	Name string
	// Stream says that its files hold nothing but records, so that other text is damage.
	Stream bool
	Match  func(input.Object) bool
	Read   func(f *File, line int, record input.Object) error
}

// An XMLFormat is told by the root of a document.
type XMLFormat struct {
	Name  string
	Roots []string
	Read  func(f *File, x *input.XML, root *input.Element) error
}

// Names returns the names of the formats, in order.
func (all Formats) Names() []string {
	var names []string
	all.Filter(func(name string) bool {
		names = append(names, name)
		return true
	})
	slices.Sort(names)
	return slices.Compact(names)
}

// Filter returns the formats whose names keep accepts.
func (all Formats) Filter(keep func(name string) bool) Formats {
	return Formats{
		slices.DeleteFunc(slices.Clone(all.Binary), func(f BinaryFormat) bool { return !keep(f.Name) }),
		slices.DeleteFunc(slices.Clone(all.Text), func(f TextFormat) bool { return !keep(f.Name) }),
		slices.DeleteFunc(slices.Clone(all.JSON), func(f JSONFormat) bool { return !keep(f.Name) }),
		slices.DeleteFunc(slices.Clone(all.XML), func(f XMLFormat) bool { return !keep(f.Name) }),
	}
}

// A Match is a format's claim to the coming lines. The zero value claims nothing.
type Match struct {
	evidence evidence
	read     func() // consumes at least the first line
}

// Evidence is what a claim rests on. Stronger evidence outranks any fit.
type evidence int

const (
	none evidence = iota
	doubt
	shape
	header
)

// ByHeader claims, if ok, lines that say what they are.
func ByHeader(ok bool, read func()) Match { return claim(ok, header, read) }

// ByShape claims, if ok, lines that only look right.
func ByShape(ok bool, read func()) Match { return claim(ok, shape, read) }

// InDoubt claims lines that cannot be read without the user's help. If no
// other format claims them, skip consumes them and the user is told why.
func (f *File) InDoubt(first input.Line, why string, skip func()) Match {
	return Match{doubt, func() {
		f.Note(first.Number, input.Notice("passed over a table: "+why))
		if !f.doubted {
			f.lacks, f.doubted = fmt.Sprintf("line %d: %s", first.Number, why), true
		}
		skip()
	}}
}

func claim(ok bool, e evidence, read func()) Match {
	if !ok {
		return Match{}
	}
	return Match{e, read}
}

// AtHeader reports whether l, which is the next line, is the header of a trace or a table.
func (f *File) AtHeader(l input.Line) bool {
	return slices.ContainsFunc(f.formats.Text, func(t TextFormat) bool { return t.Match(f, l).evidence == header })
}

type candidate struct {
	TextFormat
	match Match
}

// readLines reads the trace or table that starts at first, if one does.
func (f *File) readLines(first input.Line) bool {
	var best []candidate
	for _, format := range f.formats.Text {
		switch m := format.Match(f, first); {
		case m.evidence == none:
		case len(best) == 0 || m.evidence > best[0].match.evidence:
			best = append(best[:0], candidate{format, m})
		case m.evidence == best[0].match.evidence:
			best = append(best, candidate{format, m})
		}
	}
	if len(best) > 1 {
		best = f.fittest(best)
	}
	switch len(best) {
	case 0:
		return false
	case 1:
		if best[0].match.evidence == header {
			f.headers++
		}
		f.ReadAs(best[0].Name)
		best[0].match.read()
	default:
		var names []string
		for _, c := range best {
			names = append(names, c.Name)
		}
		f.Stop(input.Refuse("this fits %s equally well; choose one with --input-format", strings.Join(names, " and ")))
	}
	return true
}

// fittest tries each candidate on a sample, and returns those that read the
// most of it. Of those that read it alike, one stands for all.
func (f *File) fittest(candidates []candidate) []candidate {
	var best []candidate
	var bestFit int
	var bestResult []measure.Measurement
	for _, c := range candidates {
		var result []measure.Measurement
		sample, _ := f.sample(func(m measure.Measurement) { result = append(result, m) })
		first, _ := sample.Peek()
		if m := c.Match(sample, first); m.evidence != none {
			m.read()
		}
		switch fit := sample.Fit(first.Number); {
		case best == nil || fit > bestFit:
			best, bestFit, bestResult = []candidate{c}, fit, result
		case fit == bestFit && !reflect.DeepEqual(result, bestResult):
			best = append(best, c)
		}
	}
	return best
}

// sample returns the coming lines as a file of their own; see [input.File.Sample].
func (f *File) sample(yield func(measure.Measurement)) (sample *File, whole bool) {
	sample = new(*f)
	sample.File, whole = f.Sample()
	if f.Options.Graph != nil {
		sample.Options.Graph = discard{}
	}
	sample.yield = func(m measure.Measurement) error {
		yield(m)
		return nil
	}
	return sample, whole
}

// OthersFitAhead reports whether any format but the one named finds a record
// among the coming lines. A format that almost any line fits yields to those.
func (f *File) OthersFitAhead(name string) bool {
	sample, whole := f.sample(func(measure.Measurement) {})
	sample.formats = f.formats.Filter(func(other string) bool { return other != name })
	sample.readText()
	return !whole || sample.Kept() > 0 || sample.headers > f.headers
}
