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

// readLinks reads the whole file as an edge list, if it starts like one.
func (f *file) readLinks() bool {
	t, sample := f.findLinks()
	if t == nil {
		return false
	}
	for _, cells := range sample {
		if len(cells) > 2 {
			t.decimals.learn(cells[2])
		}
	}
	// Among numbered nodes, any line of words is a title or a header.
	numbered := len(sample) > 2 && !slices.ContainsFunc(sample[2:], func(cells []string) bool { return !isNumber(cells[0]) })
	for f.skipBlankLines() {
		l, ok := f.peek()
		if !ok {
			f.rejectUnlessDamaged(errors.New("this is JSON, not a link"))
			f.skipLine()
			continue
		}
		f.take(l)
		switch cells := trimEmpty(t.delimiter.split(l.text)); {
		case len(cells) == 0 || isComment(l.text):
		case f.kept == 0 && (isLinkHeader(cells) || numbered && !isNumber(cells[0])):
			f.note(l.number, noticeLinkHeader)
		case (f.kept == 0 && len(cells) != 3 && !isLink(cells)) || isPromptAmongLinks(l.text):
			f.note(l.number, noticeStray)
		default:
			if err := t.addLink(l.number, cells); err != nil {
				f.reject(l.number, err)
			}
		}
	}
	return true
}

// findLinks returns the table that makes the most cells of links out of the first
// lines, and those links. It returns nil if under half of the lines are links,
// allowing for a title and a header.
func (f *file) findLinks() (*table, [][]string) {
	rows := f.peekLinkRows()
	var best *table
	var links [][]string
	bestFit := 0
	for _, d := range delimiters {
		if f.newTable(d).isMatrix(rows) {
			return nil, nil
		}
		var found [][]string
		fit := 0
		for _, row := range rows {
			if cells := trimEmpty(d.split(row)); isLink(cells) && !isPromptAmongLinks(row) {
				found, fit = append(found, cells), fit+len(cells)
			}
		}
		if fit > bestFit && 2*len(found) >= len(rows)-2 {
			best, links, bestFit = f.newTable(d), found, fit
		}
	}
	return best, links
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

func isLinkHeader(cells []string) bool {
	ends := cells[:min(len(cells), 2)]
	hasNames := findColumn(ends, sourceHeadings...) == 0 && findColumn(ends, targetHeadings...) == 1
	return hasNames || slices.Equal(ends, []string{"node", "node"}) || slices.Equal(ends, []string{"router", "router"})
}

func isComment(text string) bool {
	text = strings.TrimSpace(text)
	return strings.HasPrefix(text, "#") || strings.HasPrefix(text, "%") || strings.HasPrefix(strings.ToLower(text), "sep=")
}

// isPromptAmongLinks spares most lines the cost of isPrompt.
func isPromptAmongLinks(text string) bool {
	return strings.ContainsAny(text, "$#%>❯➜") && isPrompt(text)
}

func (t *table) addLink(line int, cells []string) error {
	if !isLink(cells) {
		return fmt.Errorf("%.60q is not two nodes and, at most, a latency and a weight", strings.Join(cells, string(t.delimiter)))
	}
	if err := cmp.Or(checkUTF8(cells[0]), checkUTF8(cells[1])); err != nil {
		return err
	}
	link := Link{A: cells[0], B: cells[1]}
	switch {
	case t.graph.Weighted && len(cells) == 2:
		return errors.New("the link has no latency, which --weighted needs")
	case t.graph.Weighted:
		ms, err := t.decimals.parse(cells[2])
		if err != nil {
			return err
		}
		if ms < 0 || ms > maxLatencyMS {
			return fmt.Errorf("a latency of %v ms is not between 0 and %v ms", ms, maxLatencyMS)
		}
		link.Latency = time.Duration(math.Round(ms * float64(time.Millisecond)))
	case len(cells) > 2 && t.kept == 0:
		t.note(line, noticeLatencyUnused)
	}
	t.kept++
	t.report.links++
	t.graph.Link(link)
	return nil
}
