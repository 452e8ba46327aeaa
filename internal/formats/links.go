package formats

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/tracecluster/tracecluster/measure"
)

const (
	noticeLinkHeader    notice = "took this line for a header"
	noticeLatencyUnused notice = "the links have latencies, which count only with --weighted"
)

// maxLatencyMS leaves room for lists whose third column is a cost in other units.
const maxLatencyMS = 1e9

// A Link is one line of an edge list.
type Link struct {
	A, B    string
	Latency time.Duration
}

// A GraphSink receives what [Input.ReadGraph] finds.
type GraphSink struct {
	// Weighted asks for the latencies, and makes a link without one a bad record.
	Weighted    bool
	Link        func(Link)
	Measurement func(measure.Measurement) error
}

// ReadGraph is [Input.Read] for files that may also be edge lists: two nodes a
// line, and perhaps a latency in milliseconds and a routing weight.
func (in *Input) ReadGraph(ctx context.Context, paths []string, stdin io.Reader, stderr io.Writer, sink GraphSink) error {
	r := &reading{Input: in, report: report{out: stderr}, yield: sink.Measurement, graph: &sink}
	return r.readAll(ctx, paths, stdin)
}

// A linkList is a table with a link in each row.
type linkList struct {
	*table
	// columns has the places of the two nodes and the latency, if a header gives them.
	columns []int
	// numbered says that the nodes are numbers, so a first line of words is a header.
	numbered bool
}

// readLinks reads the whole file as an edge list, if it starts like one.
func (f *file) readLinks() bool {
	list, ok := f.findLinks()
	if !ok {
		return false
	}
	for f.skipBlankLines() {
		l, ok := f.peek()
		if !ok {
			f.rejectUnlessDamaged(errors.New("this is JSON, not a link"))
			f.skipLine()
			continue
		}
		f.take(l)
		switch cells := list.cells(l.text); {
		case len(cells) == 0 || isComment(l.text):
		case isPromptAmongLinks(l.text) || f.kept == 0 && len(cells) != 3 && !isLink(cells): // or a title
			f.note(l.number, noticeStray)
		case f.kept == 0 && (linkColumns(cells) != nil || list.numbered && !slices.ContainsFunc(cells, isNumber)):
			f.note(l.number, noticeLinkHeader)
		default:
			if err := list.add(l.number, cells); err != nil {
				f.reject(l.number, err)
			}
		}
	}
	return true
}

// cells returns the nodes of row, and then its figures.
func (l linkList) cells(row string) []string {
	cells := l.delimiter.split(row)
	if l.columns == nil || len(cells) <= max(l.columns[0], l.columns[1]) {
		return trimEmpty(cells)
	}
	picked := make([]string, len(l.columns))
	for i, column := range l.columns {
		if column < len(cells) {
			picked[i] = cells[column]
		}
	}
	return trimEmpty(picked)
}

// findLinks returns the layout that makes the most cells of links out of the
// first lines. Half of them must be links, allowing for a title and a header.
func (f *file) findLinks() (best linkList, ok bool) {
	rows, bestFit := f.peekLinkRows(), 0
	for _, d := range delimiters {
		list := linkList{table: f.newTable(d)}
		if list.isMatrix(rows) {
			return list, false
		}
		if links, fit := list.study(rows); fit > bestFit && 2*links >= len(rows)-2 {
			best, bestFit = list, fit
		}
	}
	return best, bestFit > 0
}

// study learns the layout from rows, and counts the links among them and their cells.
func (l *linkList) study(rows []string) (links, fit int) {
	for _, row := range rows[:min(len(rows), 3)] {
		if l.columns == nil && l.delimiter != ' ' {
			l.columns = linkColumns(l.delimiter.split(row))
		}
	}
	numbers := 0
	for _, row := range rows {
		cells := l.cells(row)
		if !isLink(cells) || isPromptAmongLinks(row) {
			continue
		}
		links, fit = links+1, fit+len(cells)
		if isNumber(cells[0]) {
			numbers++
		}
		if len(cells) > 2 {
			l.decimals.learn(cells[2])
		}
	}
	l.numbered = numbers > 2 && numbers >= links-2
	return links, fit
}

// isMatrix reports whether rows start with a small matrix of named hosts, whose rows look like links.
func (t *table) isMatrix(rows []string) bool {
	for i := 1; i < min(len(rows), 4); i++ {
		header := trimEmpty(t.delimiter.split(rows[i-1]))
		if m, ok := t.fitMatrix(header, t.delimiter.split(rows[i])); ok && len(m.hosts) > 2 && !slices.ContainsFunc(header, isNumber) {
			return true
		}
	}
	return false
}

// peekLinkRows returns the first lines that are no comments, or nil if a trace or JSON is among them.
func (f *file) peekLinkRows() []string {
	var rows []string
	var last line
	for last = range f.ahead() {
		if isTraceLine(last) {
			return nil
		}
		if !isComment(last.text) {
			rows = append(rows, last.text)
		}
		if len(rows) == sampleRows {
			break
		}
	}
	after := f.head(last.end)
	if f.startsJSON(last.end + len(after) - len(bytes.TrimLeft(after, " \t\n"))) {
		return nil
	}
	return rows
}

func isTraceLine(l line) bool {
	_, tracepath := parseTracepath(l.text)
	_, tracert := parseTracert(l)
	traceroute, ok := tracerouteLine{}.next(l.text)
	return tracepath || tracert || ok && traceroute.probes > 0 || startsTrace(l.text) || mtrCSVStart.MatchString(l.text)
}

// isLink reports whether cells have the shape of a link. A node's name may hold
// a comma, but a cell that ends in one was split at the wrong place.
func isLink(cells []string) bool {
	if len(cells) < 2 || len(cells) > 4 || cells[0] == "" || cells[1] == "" || strings.HasSuffix(cells[0], ",") {
		return false
	}
	return !slices.ContainsFunc(cells[2:], func(cell string) bool { return cell != "{}" && !isNumber(cell) })
}

// linkColumns returns the columns that headings name, or nil if they are no header.
func linkColumns(headings []string) []int {
	columns := []int{findColumn(headings, sourceHeadings...), findColumn(headings, targetHeadings...)}
	if len(headings) > 1 && headings[0] == headings[1] && findColumn(headings, "node", "router") == 0 {
		columns = []int{0, 1}
	}
	if slices.Contains(columns, -1) || slices.ContainsFunc(headings, isNumber) {
		return nil
	}
	latency := findColumn(headings, "latencyms", "latency", "delayms", "delay", "rttms", "rtt", "weight", "cost", "length")
	if latency >= 0 {
		columns = append(columns, latency)
	}
	return columns
}

func isComment(text string) bool {
	text = strings.TrimSpace(text)
	return strings.HasPrefix(text, "#") || strings.HasPrefix(text, "%") || strings.HasPrefix(strings.ToLower(text), "sep=")
}

// isPromptAmongLinks spares most lines the cost of isPrompt.
func isPromptAmongLinks(text string) bool {
	return strings.ContainsAny(text, "$#%>❯➜") && isPrompt(text)
}

func (l linkList) add(line int, cells []string) error {
	if !isLink(cells) {
		return fmt.Errorf("%.60q is not two nodes and, at most, a latency and a weight", strings.Join(cells, string(l.delimiter)))
	}
	if err := cmp.Or(checkUTF8(cells[0]), checkUTF8(cells[1])); err != nil {
		return err
	}
	link := Link{A: cells[0], B: cells[1]}
	switch {
	case l.graph.Weighted && len(cells) == 2:
		return errors.New("the link has no latency, which --weighted needs")
	case l.graph.Weighted:
		ms, err := l.decimals.parse(cells[2])
		if err != nil {
			return err
		}
		if ms < 0 || ms > maxLatencyMS {
			return fmt.Errorf("a latency of %v ms is not between 0 and %v ms", ms, maxLatencyMS)
		}
		link.Latency = time.Duration(math.Round(ms * float64(time.Millisecond)))
	case len(cells) > 2 && l.kept == 0:
		l.note(line, noticeLatencyUnused)
	}
	l.kept++
	l.report.links++
	l.graph.Link(link)
	return nil
}
