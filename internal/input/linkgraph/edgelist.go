package linkgraph

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/tracecluster/tracecluster/internal/input"
	"github.com/tracecluster/tracecluster/measure"
	"github.com/tracecluster/tracecluster/tracefile"
)

const (
	noticeLinkHeader    input.Notice = "took this line for a header"
	noticeLatencyUnused input.Notice = "the links have latencies, which count only with --weighted"
)

// maxLatencyMS leaves room for lists whose third column is a cost in other units.
const maxLatencyMS = 1e9

// Read builds a graph from files of traces, and from edge lists: two nodes a
// line, and perhaps a latency in milliseconds and a routing weight. Weighted
// asks for the latencies, and makes a link without one a bad record.
func Read(ctx context.Context, paths []string, options tracefile.Options, weighted bool) (*Graph, error) {
	g := &Graph{}
	ctx = input.WithOtherFormat(ctx, func(f *input.File, sample []string) bool {
		list, ok := edgeList{File: f, graph: g, weighted: weighted}.withLayoutOf(sample)
		if ok {
			list.read()
		}
		return ok
	})
	_, err := tracefile.Read(ctx, paths, options, func(m measure.Measurement) error {
		trace, isTrace := m.(measure.Trace)
		if isTrace && weighted {
			return errors.New("--weighted needs an edge list: the difference between two hops' RTTs is not the latency of a link")
		}
		if isTrace {
			g.AddTrace(trace)
		}
		return nil
	})
	return g, err
}

// An edgeList is a file with a link in each row.
type edgeList struct {
	*input.File
	graph    *Graph
	weighted bool

	delimiter input.Delimiter
	decimals  input.Decimals
	// columns has the places of the two nodes and the latency, if a header gives them.
	columns []int
	// numbered says that the nodes are numbers, so a first line of words is a header.
	numbered bool
}

// withLayoutOf returns the layout that makes the most cells of links out of
// rows. Half of them must be links, allowing for a title and a header.
func (e edgeList) withLayoutOf(rows []string) (best edgeList, ok bool) {
	bestFit := 0
	for _, d := range input.Delimiters {
		list := e
		list.delimiter, list.decimals = d, input.NewDecimals(d)
		if links, fit := list.learnLayout(rows); fit > bestFit && 2*links >= len(rows)-2 {
			best, bestFit = list, fit
		}
	}
	return best, bestFit > 0
}

func (e edgeList) read() {
	for e.SkipBlankLines() {
		l, ok := e.Peek()
		if !ok {
			e.RejectUnlessDamaged(errors.New("this is JSON, not a link"))
			e.SkipLine()
			continue
		}
		e.Take(l)
		switch cells := e.cells(l.Text); {
		case len(cells) == 0 || input.IsComment(l.Text):
		case isPromptAmongLinks(l.Text) || e.Kept() == 0 && len(cells) != 3 && !isLink(cells): // or a title
			e.Note(l.Number, input.NoticeStray)
		case e.Kept() == 0 && (linkColumns(cells) != nil || e.numbered && !slices.ContainsFunc(cells, input.IsNumber)):
			e.Note(l.Number, noticeLinkHeader)
		default:
			if err := e.add(l.Number, cells); err != nil {
				e.Reject(l.Number, err)
			}
		}
	}
}

// cells returns the nodes of row, and then its figures.
func (e edgeList) cells(row string) []string {
	cells := e.delimiter.Split(row)
	if e.columns == nil || len(cells) <= max(e.columns[0], e.columns[1]) {
		return input.TrimEmpty(cells)
	}
	picked := make([]string, len(e.columns))
	for i, column := range e.columns {
		if column < len(cells) {
			picked[i] = cells[column]
		}
	}
	return input.TrimEmpty(picked)
}

// learnLayout also counts the links among rows and their cells.
func (e *edgeList) learnLayout(rows []string) (links, fit int) {
	for _, row := range rows[:min(len(rows), 3)] {
		if e.columns == nil && e.delimiter != ' ' {
			e.columns = linkColumns(e.delimiter.Split(row))
		}
	}
	numbers := 0
	for _, row := range rows {
		cells := e.cells(row)
		if !isLink(cells) || isPromptAmongLinks(row) {
			continue
		}
		links, fit = links+1, fit+len(cells)
		if input.IsNumber(cells[0]) {
			numbers++
		}
		if len(cells) > 2 {
			e.decimals.Learn(cells[2])
		}
	}
	e.numbered = numbers > 2 && numbers >= links-2
	return links, fit
}

// isLink reports whether cells have the shape of a link. A node's name may hold
// a comma, but a cell that ends in one was split at the wrong place.
func isLink(cells []string) bool {
	if len(cells) < 2 || len(cells) > 4 || cells[0] == "" || cells[1] == "" || strings.HasSuffix(cells[0], ",") {
		return false
	}
	return !slices.ContainsFunc(cells[2:], func(cell string) bool { return cell != "{}" && !input.IsNumber(cell) })
}

// linkColumns returns the columns that headings name, or nil if they are no header.
func linkColumns(headings []string) []int {
	columns := []int{input.FindColumn(headings, input.SourceHeadings...), input.FindColumn(headings, input.TargetHeadings...)}
	if len(headings) > 1 && headings[0] == headings[1] && input.FindColumn(headings, "node", "router") == 0 {
		columns = []int{0, 1}
	}
	if slices.Contains(columns, -1) || slices.ContainsFunc(headings, input.IsNumber) {
		return nil
	}
	latency := input.FindColumn(headings, "latencyms", "latency", "delayms", "delay", "rttms", "rtt", "weight", "cost", "length")
	if latency >= 0 {
		columns = append(columns, latency)
	}
	return columns
}

// isPromptAmongLinks spares most lines the cost of input.IsPrompt.
func isPromptAmongLinks(text string) bool {
	return strings.ContainsAny(text, "$#%>❯➜") && input.IsPrompt(text)
}

func (e edgeList) add(line int, cells []string) error {
	if !isLink(cells) {
		return fmt.Errorf("%.60q is not two nodes and, at most, a latency and a weight", strings.Join(cells, string(e.delimiter)))
	}
	if err := cmp.Or(input.CheckUTF8(cells[0]), input.CheckUTF8(cells[1])); err != nil {
		return err
	}
	var latency time.Duration
	switch {
	case e.weighted && len(cells) == 2:
		return errors.New("the link has no latency, which --weighted needs")
	case e.weighted:
		ms, err := e.decimals.Parse(cells[2])
		if err != nil {
			return err
		}
		if ms < 0 || ms > maxLatencyMS {
			return fmt.Errorf("a latency of %v ms is not between 0 and %v ms", ms, maxLatencyMS)
		}
		latency = time.Duration(math.Round(ms * float64(time.Millisecond)))
	case len(cells) > 2 && e.Kept() == 0:
		e.Note(line, noticeLatencyUnused)
	}
	e.Keep(input.Link, func() error {
		e.graph.AddLink(cells[0], cells[1], latency)
		return nil
	})
	return nil
}
