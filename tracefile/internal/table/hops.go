package table

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/tracecluster/tracecluster/internal/input"
	"github.com/tracecluster/tracecluster/measure"
	"github.com/tracecluster/tracecluster/tracefile/internal/parse"
)

// Hops is a table with a hop of a trace in each row, as Trippy and many scripts write.
var Hops = format("hops", matchHops)

// maxOpenTraces is how many traces of a table may have their rows mixed. More
// would cost memory; with fewer, a table that is sorted by hop falls apart sooner.
const maxOpenTraces = 10_000

type hops struct {
	*table
	hop, address, source, target, targetName, time int   // -1 if the table lacks them
	rtts                                           []int // one for each probe
	run                                            []int // what tells one trace from another
	unitMS                                         float64
	width                                          int
	numbersRuns                                    bool // run has more than the two ends

	open  map[string]*openTrace // by the cells in run
	queue []*openTrace          // in the order of their first rows
}

type openTrace struct {
	*parse.TraceBuilder
	key, source string
	ttl         int // of its latest row
	seen        [measure.MaxTTL + 1]bool
}

// hopColumns returns the columns of the hops' numbers and of their routers, if the table has both.
func (t *table) hopColumns(h Headings) (hop, address int, ok bool) {
	ttl := h.Find("hop", "probettl", "ttl")
	hop = h.Find("hop", "hop", "hopnumber", "hopnum", "hopno", "hopnr", "hopindex", "hopid")
	names := []string{"hopip", "hopaddr", "hopaddress", "routerip", "router", "replysrcaddr", "responder", "ip", "ips", "ipaddr", "ipaddress", "addr", "address", "hophost"}
	switch {
	case hop >= 0 && ttl >= 0 && t.hasBelow(hop, func(cell string) bool { return parse.Responder(cell).IsValid() }):
		hop, address = ttl, hop
	case hop >= 0:
		address = h.Find("address", append(names, "from", "host", "hostname")...)
	case ttl >= 0 && t.hasBelow(ttl, isFirstHop): // unlike the TTL of a ping's reply
		hop, address = ttl, h.Find("address", names...)
	}
	return hop, address, hop >= 0 && address >= 0
}

// isFirstHop allows for a few hops that are silent or were not probed.
func isFirstHop(cell string) bool {
	ttl, ok := input.ParseDecimal(cell)
	return ok && ttl <= 8
}

// hasBelow reports whether the sample has a cell of some kind in a column.
func (t *table) hasBelow(column int, is func(cell string) bool) bool {
	for row := range t.below() {
		if is(cell(row, column)) {
			return true
		}
	}
	return false
}

var probeHeading = regexp.MustCompile(`^(?:rtt|time|probe|latency)\d(?:ms)?$`)

func matchHops(t *table, cells []string) (parse.Match, bool) {
	if !strings.Contains(strings.ToLower(t.first.Text), "hop") && !strings.Contains(strings.ToLower(t.first.Text), "ttl") && len(t.Options.Columns) == 0 {
		return parse.Match{}, false
	}
	h := NewHeadings(t.File, cells)
	r := hops{table: t, width: len(input.TrimEmpty(cells))}
	var ok bool
	if r.hop, r.address, ok = t.hopColumns(h); !ok || h.Find("", "mtrversion") >= 0 || t.delimiter == ' ' && !r.hasHopBelow() {
		return parse.Match{}, false
	}
	delete(h.columns, input.ColumnName(cells[r.address]))
	r.source, r.targetName = h.best("source", sourceRanks()), h.best("target", targetRanks())
	if probe := h.Find("source", "prbid"); probe >= 0 { // Atlas's "from" is the probe's address
		r.source = probe
	}
	if r.target = h.Find("target", "targetip", "dstip", "dstaddr", "destip", "destinationip", "targetaddr", "probedstaddr"); r.target < 0 {
		r.target = r.targetName
	}
	r.time = h.Find("", "timestamp", "starttime", "time", "datetime", "date")
	for i, heading := range cells {
		if probeHeading.MatchString(input.ColumnName(heading)) {
			r.rtts = append(r.rtts, i)
		}
	}
	var rtt int
	if rtt, r.unitMS = h.RTT(); rtt >= 0 {
		r.rtts = []int{rtt}
	}
	r.run = []int{r.source, r.target, h.Find("", "traceid", "trace", "runid", "run", "measurementid", "flowid", "flow", "parisid")}
	if r.isTimedByTrace() {
		r.run = append(r.run, r.time)
	}
	r.numbersRuns = slices.Max(r.run[2:]) >= 0
	r.run = append(r.run, h.Find("", "msmid"))
	return parse.ByHeader(true, func() {
		t.ReadAs("hops, with " + h.Describe([]string{"source", "target", "hop", "address", "rtt"}, r.source, r.target, r.hop, r.address, append(r.rtts, -1)[0]))
		r.read()
	}), true
}

func (r *hops) hasHopBelow() bool {
	for row := range r.below() {
		return len(row) == r.width && input.IsNumber(row[r.hop])
	}
	return false
}

// isTimedByTrace reports whether the hops of a trace share one time, rather than each having its own.
func (r *hops) isTimedByTrace() bool {
	var previous []string
	for row := range r.below() {
		ttl, _ := input.ParseDecimal(cell(row, r.hop))
		before, ok := input.ParseDecimal(cell(previous, r.hop))
		if ok && ttl == before+1 && cell(row, r.source) == cell(previous, r.source) && cell(row, r.target) == cell(previous, r.target) &&
			cell(row, r.time) != cell(previous, r.time) {
			return false
		}
		previous = row
	}
	return r.time >= 0
}

func (r *hops) read() {
	r.learnDecimals(r.rtts...)
	r.Take(r.first)
	r.open = make(map[string]*openTrace)
	var current *openTrace
	for l, cells := range r.rows(func(cells []string) bool { return input.IsNumber(cell(cells, r.hop)) }) {
		hop, _ := input.ParseDecimal(cell(cells, r.hop))
		switch ttl := int(hop); {
		case cell(cells, r.hop) == "" && current != nil && parse.Responder(cell(cells, r.address)).IsValid(): // a further router
			current.AddHost(l.Number, current.ttl, cells[r.address], measure.RTT{})
		case len(input.TrimEmpty(cells)) > r.width || len(cells) <= max(r.hop, r.address) || len(cells) < r.width && l.Open:
			r.Reject(l.Number, fmt.Errorf("the row has %d cells, separated by %q, where the header has %d", len(cells), r.delimiter, r.width))
		case float64(ttl) != hop || ttl < 1 || ttl > measure.MaxTTL:
			r.Reject(l.Number, fmt.Errorf("%.40q is not the number of a hop, from 1 to %d", cells[r.hop], measure.MaxTTL))
		default:
			// A spreadsheet may give a trace's ends in its first row only.
			if current == nil || ttl < current.ttl || max(r.source, r.target) < 0 || cell(cells, r.source)+cell(cells, r.target) != "" {
				current = r.traceOf(l.Number, cells, ttl)
			}
			current.ttl, current.seen[ttl] = ttl, true
			r.addRow(current, l.Number, cells)
		}
	}
	for len(r.queue) > 0 {
		r.finishOldest()
	}
}

// traceOf returns the trace that a row belongs to.
func (r *hops) traceOf(line int, cells []string, ttl int) *openTrace {
	var key strings.Builder
	for _, column := range r.run {
		key.WriteString(cell(cells, column) + "\x00")
	}
	t := r.open[key.String()]
	// A lower hop starts another run, unless the table tells its runs apart or runs backwards.
	if t == nil || ttl < t.ttl && !r.numbersRuns && (t.seen[ttl] || ttl != t.ttl-1) {
		if len(r.queue) == maxOpenTraces {
			r.finishOldest()
		}
		t = &openTrace{TraceBuilder: r.NewTrace(line), key: key.String(), source: cell(cells, r.source)}
		t.SetTarget(parse.Responder(cell(cells, r.target)), cell(cells, r.targetName))
		parse.SetTimeText(&t.Origin, cell(cells, r.time))
		r.open[t.key], r.queue = t, append(r.queue, t)
	}
	return t
}

func (r *hops) finishOldest() {
	t := r.queue[0]
	if r.queue = r.queue[1:]; r.open[t.key] == t {
		delete(r.open, t.key)
	}
	t.FinishText(t.source)
}

func (r *hops) addRow(t *openTrace, line int, cells []string) {
	routers := splitRouters(cells[r.address])
	timed := false
	for _, column := range r.rtts {
		if isUnmeasured(cell(cells, column)) || isUnmeasured(routers[0]) {
			continue
		}
		rtt, err := r.rtt(cells[column], cmp.Or(r.unitMS, 1))
		if err != nil {
			t.Fail(line, err)
		}
		t.AddHost(line, t.ttl, routers[0], rtt)
		timed = true
	}
	for i, router := range routers {
		if isUnmeasured(router) {
			t.Probed(line, t.ttl)
		} else if i > 0 || !timed {
			t.AddHost(line, t.ttl, router, measure.RTT{})
		}
	}
}

// splitRouters splits the cell of a hop with several routers. Trippy joins them with colons.
func splitRouters(cell string) []string {
	routers := strings.FieldsFunc(cell, func(r rune) bool { return strings.ContainsRune(" ,;", r) || r == ':' && strings.Count(cell, ".") > 3 })
	if len(routers) < 2 || slices.ContainsFunc(routers, func(router string) bool { _, ok := parse.Addr(router); return !ok }) {
		return []string{cell}
	}
	return routers
}
