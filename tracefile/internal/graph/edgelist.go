package graph

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/tracecluster/tracecluster/internal/input"
	"github.com/tracecluster/tracecluster/tracefile/internal/parse"
	"github.com/tracecluster/tracecluster/tracefile/internal/table"
)

const noticeLinkHeader input.Notice = "took this line for a header"

// EdgeList is a whole file with a link in each row: two nodes, and perhaps a
// latency in milliseconds and a routing weight.
var EdgeList = parse.TextFormat{Name: "edges", Match: matchEdgeList}

type edgeList struct {
	*parse.File
	delimiter input.Delimiter
	decimals  input.Decimals
	// columns has the places of the nodes, the latency and the weight, if a header gives them.
	columns   []int
	unitMS    float64
	described string
	start     int // the number of the first line below any title and header
	header    int // the number of the header's line, or 0
}

// otherNotation matches the keywords of GML and of Pajek, most of whose lines look like links.
var otherNotation = regexp.MustCompile(`(?i)^\s*(?:(?:node|edge)\s*\[|\*vertices\s)`)

func matchEdgeList(f *parse.File, first input.Line) parse.Match {
	if f.Options.Graph == nil || f.Strays+f.Kept()+f.Rejected() > 0 {
		return parse.Match{}
	}
	var rows []input.Line
	for l := range f.Ahead() {
		if otherNotation.MatchString(l.Text) && f.Options.Format == "" {
			return parse.Match{}
		}
		if !input.IsComment(l.Text) && !input.IsRule(l.Text) {
			rows = append(rows, l)
		}
		if len(rows) == input.SampleRows {
			break
		}
	}
	var best edgeList
	bestFit := 0
	for _, d := range input.Delimiters {
		list := edgeList{File: f, delimiter: d, decimals: input.NewDecimals(d), unitMS: 1, start: first.Number}
		// Half of the rows must be links, allowing for a title and a header.
		if links, fit := list.learnLayout(rows); fit > bestFit && (2*links >= len(rows)-2 || list.described != "" || f.Options.Format != "") {
			best, bestFit = list, fit
		}
	}
	return parse.ByHeader(bestFit > 0 && !f.OthersFitAhead("edges"), best.read)
}

// learnLayout also counts the links among rows and their cells.
func (e *edgeList) learnLayout(rows []input.Line) (links, fit int) {
	const titles = 10 // that may stand above a header
	for i, row := range rows[:min(len(rows), titles)] {
		if e.readHeader(e.split(row.Text), i == 0) {
			fit++ // so that rows which are all bad are blamed on this format
			e.header, e.start, rows = row.Number, row.Number+1, rows[i+1:]
			break
		}
	}
	numbered, widths := 0, make(map[int]int)
	for _, row := range rows {
		cells := e.cells(row.Text)
		if !isLink(cells) || isPromptAmongLinks(row.Text) {
			continue
		}
		links, fit = links+1, fit+len(cells)
		widths[len(cells)]++
		if input.IsNumber(cells[0]) {
			numbered++
		}
		if len(cells) > 2 {
			e.decimals.Learn(cells[2])
		}
	}
	for i := 0; e.header == 0 && i < min(len(rows)-1, titles); i++ {
		cells := e.cells(rows[i].Text)
		// Words above numbered nodes are no link. Nor are words that stand apart and are narrower than all the rest.
		apart := rows[i+1].Number > rows[i].Number+1 || len(e.cells(rows[i+1].Text)) == 0
		if slices.ContainsFunc(cells, input.IsNumber) || isLink(cells) &&
			(numbered <= 2 || numbered < links-2) && (!apart || links < 3 || widths[len(cells)] > 1) {
			break
		}
		if e.start = rows[i].Number + 1; len(cells) > 1 && widths[len(cells)] > 1 && !apart {
			e.header = rows[i].Number
		}
	}
	return links, fit
}

// readHeader reports whether cells are a header, and takes in its columns.
func (e *edgeList) readHeader(cells []string, isFirst bool) bool {
	if len(cells) < 2 || slices.ContainsFunc(cells, input.IsNumber) {
		return false
	}
	h := table.NewHeadings(e.File, cells)
	source, target := h.Ends()
	if cells[0] == cells[1] && input.FindColumn(cells, "node", "router") == 0 {
		source, target = 0, 1
	}
	// Nodes are often called "node1 node2" or "client server", so those are a header only at the top, and if nothing links them.
	plain := input.FindColumn(cells, "source", "src", "from") >= 0 && input.FindColumn(cells, "target", "dst", "to", "destination", "dest") >= 0
	if source < 0 || target < 0 || e.delimiter == ' ' && (len(cells) > 4 || source+target != 1) || len(cells) == 2 && !plain && (!isFirst || !e.isUnique(cells)) {
		return false
	}
	if len(cells) == 2 && source == 0 { // which leaves any figures in their usual places
		e.described = h.Describe([]string{"source", "target"}, source, target)
		return true
	}
	latency, weight := h.Find("rtt", latencyNames...), h.Find("", weightNames...)
	if rtt, unitMS := h.RTT(); latency < 0 || latency == rtt {
		latency, e.unitMS = rtt, cmp.Or(unitMS, 1)
	}
	if latency < 0 {
		latency, weight = h.Find("", "weight", "cost", "length"), -1
	}
	e.columns = []int{source, target, latency, weight}
	e.described = h.Describe([]string{"source", "target", "latency", "weight"}, e.columns...)
	return true
}

// isUnique reports whether no other row of the sample names one of cells.
func (e *edgeList) isUnique(cells []string) bool {
	uses := 0
	for _, row := range e.PeekLines(input.SampleRows) {
		if slices.ContainsFunc(e.split(row), func(cell string) bool { return slices.Contains(cells, cell) }) {
			uses++
		}
	}
	return uses == 1
}

func (e edgeList) read() {
	if e.described != "" {
		e.ReadAs("edges, with " + e.described)
	}
	for e.SkipBlankLines() {
		l, ok := e.Peek()
		if !ok {
			e.RejectUnlessDamaged(errors.New("this is JSON or XML, not a link"))
			e.SkipLine()
			continue
		}
		e.Take(l)
		switch cells := e.cells(l.Text); {
		case len(cells) == 0 || input.IsComment(l.Text) || input.IsRule(l.Text):
		case l.Number == e.header:
			e.Note(l.Number, noticeLinkHeader)
		case l.Number < e.start || input.IsTotal(cells) || strings.HasPrefix(l.Text, "```") || isPromptAmongLinks(l.Text) || e.Kept() == 0 && e.isTitle(cells):
			e.Note(l.Number, input.NoticeStray)
		default:
			if err := e.add(l.Number, cells); err != nil {
				e.Reject(l.Number, err)
			}
		}
	}
}

func (e edgeList) split(row string) []string {
	if e.delimiter.Frames(row) {
		return e.delimiter.SplitFramed(row)
	}
	return e.delimiter.Split(row)
}

// isTitle reports whether cells, above the first link, are a title or give the columns' units.
func (e edgeList) isTitle(cells []string) bool {
	units := len(cells) > 2 && cells[0] == "" && !slices.ContainsFunc(cells, input.IsNumber)
	return units || e.header == 0 && len(cells) != 3 && !isLink(cells)
}

// networkXData matches the attributes that NetworkX writes after a link.
var networkXData = regexp.MustCompile(`\s\{(?:.*'(?:latency|delay|weight)': ([\d.e+-]+))?.*\}\s*$`)

// cells returns the nodes of row, and then its figures.
func (e edgeList) cells(row string) []string {
	if e.delimiter == ' ' && strings.Contains(row, " {") {
		row = networkXData.ReplaceAllString(row, " $1")
	}
	cells := e.split(row)
	if e.columns == nil || len(cells) <= max(e.columns[0], e.columns[1]) {
		for len(cells) > 2 && cells[0] == "" && cells[1] != "" && !input.IsNumber(cells[2]) { // a spreadsheet's margin
			cells = cells[1:]
		}
		return input.TrimEmpty(cells)
	}
	picked := make([]string, len(e.columns))
	for i, column := range e.columns {
		if column >= 0 && column < len(cells) {
			picked[i] = cells[column]
		}
	}
	return input.TrimEmpty(picked)
}

// isLink reports whether cells have the shape of a link. A node's name may hold
// a comma, but a cell that ends in one was split at the wrong place.
func isLink(cells []string) bool {
	if len(cells) < 2 || len(cells) > 4 || cells[0] == "" || cells[1] == "" || strings.HasSuffix(cells[0], ",") {
		return false
	}
	return !slices.ContainsFunc(cells[2:], func(cell string) bool { return cell != "{}" && !input.IsBlank(cell) && !input.IsNumber(cell) })
}

// isPromptAmongLinks spares most lines the cost of input.IsPrompt.
func isPromptAmongLinks(text string) bool {
	return strings.ContainsAny(text, "$#%>❯➜") && input.IsPrompt(text)
}

func (e edgeList) add(line int, cells []string) error {
	if !isLink(cells) {
		return fmt.Errorf("%.60q is not two nodes and, at most, a latency and a weight", strings.Join(cells, string(e.delimiter)))
	}
	if !e.Options.Latencies {
		if len(cells) > 2 && e.Kept() == 0 {
			e.Note(line, noticeLatencyUnused)
		}
		return addLink(e.File, cells[0], cells[1], 0, 0)
	}
	if len(cells) == 2 || input.IsBlank(cells[2]) {
		return errNoLatency
	}
	latency, err := e.decimals.Parse(cells[2])
	if err != nil {
		return err
	}
	latency *= e.unitMS
	weight, ok := input.ParseDecimal(cells[len(cells)-1])
	if !ok || len(cells) == 3 {
		weight = latency
	}
	return addLink(e.File, cells[0], cells[1], latency, weight)
}
