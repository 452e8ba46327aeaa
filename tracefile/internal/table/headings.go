package table

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"unicode"

	"golang.org/x/text/unicode/norm"

	"github.com/tracecluster/tracecluster/internal/input"
	"github.com/tracecluster/tracecluster/tracefile/internal/parse"
)

// The words for the two ends of a pair, best first.
var (
	sourceWords = []string{"source", "src", "from", "origin", "client", "sender", "local", "probe", "monitor", "quelle", "von", "origen", "origem"}
	targetWords = []string{"target", "dst", "to", "destination", "dest", "server", "receiver", "remote", "peer", "ziel", "nach", "destino", "cible"}
	// hostWords say what names a host, as in src_region. The most exact come first.
	hostWords = []string{
		"", "host", "hostname", "name", "id", "node", "nodeid", "router", "server", "vm", "pod", "probe", "ip", "addr", "address", "ipaddress",
		"zone", "az", "region", "site", "dc", "datacenter", "datacentre", "pop", "location", "city",
	}
)

// unitsMS has the milliseconds in each unit of time.
var unitsMS = map[string]float64{
	"ms": 1, "msec": 1, "millis": 1, "millisecond": 1, "milliseconds": 1,
	"us": 1e-3, "μs": 1e-3, "usec": 1e-3, "micros": 1e-3, "microseconds": 1e-3,
	"ns": 1e-6, "nanoseconds": 1e-6, "s": 1e3, "sec": 1e3, "secs": 1e3, "seconds": 1e3,
}

// Headings are the cells of a header, by the form in which they are compared.
type Headings struct {
	cells   []string
	columns map[string]int
	chosen  map[string]string // by the user, for each role
}

// NewHeadings returns the headings of a row that may be a header.
func NewHeadings(f *parse.File, cells []string) Headings {
	h := Headings{cells, make(map[string]int), f.Options.Columns}
	for i, heading := range slices.Backward(cells[:min(len(cells), maxHeadings)]) {
		h.columns[input.ColumnName(heading)] = i
	}
	delete(h.columns, "")
	return h
}

// maxHeadings is how many columns are searched for headings. Only matrices are wider.
const maxHeadings = 1000

// Find returns the column that the user chose for role, or else the first of names, or -1.
func (h Headings) Find(role string, names ...string) int {
	if heading, ok := h.chosen[role]; ok {
		names = []string{input.ColumnName(heading)}
	}
	for _, name := range names {
		if i, ok := h.columns[name]; ok {
			return i
		}
	}
	return -1
}

// phrases returns each word with each of hostWords, on either side.
func phrases(words []string) (all []string) {
	for _, host := range hostWords {
		for _, word := range words {
			all = append(all, word+host, host+word)
		}
	}
	return all
}

// ranks numbers names by their first place.
func ranks(names ...[]string) map[string]int {
	rank := make(map[string]int)
	for i, name := range slices.Backward(slices.Concat(names...)) {
		rank[name] = i
	}
	return rank
}

// best is Find for a long list of names.
func (h Headings) best(role string, rank map[string]int) int {
	if _, ok := h.chosen[role]; ok {
		return h.Find(role)
	}
	best, bestRank := -1, 0
	for name, column := range h.columns {
		if r, ok := rank[name]; ok && (best < 0 || r < bestRank) {
			best, bestRank = column, r
		}
	}
	return best
}

var (
	sourceRanks = sync.OnceValue(func() map[string]int {
		return ranks([]string{"source", "src", "from", "sourcehost", "srchost", "origin", "hosta", "host1", "node1", "prbid"}, phrases(sourceWords))
	})
	targetRanks = sync.OnceValue(func() map[string]int {
		return ranks([]string{"target", "dst", "to", "targethost", "dsthost", "destination", "dest", "hostb", "host2", "node2", "peer"}, phrases(targetWords))
	})
)

// Ends returns the columns of the source and the target. Either may be -1.
func (h Headings) Ends() (source, target int) {
	source, target = h.best("source", sourceRanks()), h.best("target", targetRanks())
	// Beside a target, a plain "host" is the source, and is a better name for it than "source_ip".
	if host := h.Find("source", "source", "src", "from", "sourcehost", "srchost", "origin", "hosta", "host1", "node1", "host", "hostname", "node"); host >= 0 && target >= 0 {
		source = host
	}
	if source == target {
		source = -1
	}
	if source >= 0 && target >= 0 || len(h.chosen) > 0 && h.Find("source")+h.Find("target") > -2 {
		return source, target
	}
	for name, first := range h.columns { // such as site_a and site_b
		stem, suffix := name[:len(name)-1], name[len(name)-1:]
		second, ok := h.columns[stem+map[string]string{"a": "b", "1": "2"}[suffix]]
		if ok && (suffix == "a" || suffix == "1") && stem != "" && slices.Contains(hostWords, stem) && (source < 0 || target < 0 || first < source) {
			source, target = first, second
		}
	}
	return source, target
}

var (
	rttWords   = []string{"rtt", "latency", "ping", "delay", "pingrtt", "pingtime", "roundtrip", "roundtriptime", "responsetime", "latenz", "latence", "latencia"}
	leastWords = []string{"min", "minimum", "best"}
	usualWords = []string{"avg", "mean", "average", "median", "p50"}
)

// An rttHeading is a heading of RTTs: how good an RTT it promises, and in what unit.
type rttHeading struct {
	rank   int
	unitMS float64 // 0 if it names none
}

var rttHeadings = sync.OnceValue(func() map[string]rttHeading {
	with := func(statistics []string) (names []string) {
		for _, statistic := range statistics {
			for _, word := range append(rttWords, "time", "") {
				names = append(names, statistic+word, word+statistic)
			}
		}
		return names
	}
	names := slices.Concat([]string{"minrtt", "rttmin"}, rttWords[:4], with(leastWords), rttWords[4:], with(usualWords), []string{"", "time"})
	headings := make(map[string]rttHeading)
	for rank, name := range slices.Backward(names) {
		if name != "" && name != "time" { // which alone is when, not how long
			headings[name] = rttHeading{rank: 2*rank + 1}
		}
		for unit, ms := range unitsMS {
			if ms == 1 || name != "" && name != "time" && name+unit != "pings" {
				heading := rttHeading{2*rank + 1, ms}
				if ms == 1 {
					heading.rank--
				}
				headings[name+unit], headings[name+"in"+unit] = heading, heading
			}
		}
	}
	return headings
})

// RTT returns the column with the least RTTs, or -1, and the unit that its heading names, or 0.
func (h Headings) RTT() (column int, unitMS float64) {
	if heading, ok := h.chosen["rtt"]; ok {
		return h.Find("rtt"), unitIn(heading)
	}
	column = -1
	var best rttHeading
	for i, heading := range h.cells[:min(len(h.cells), maxHeadings)] {
		if found, ok := rttHeadings()[input.ColumnName(heading)]; ok && (column < 0 || found.rank < best.rank) {
			column, best = i, found
		}
	}
	return column, best.unitMS
}

// words splits a heading into words in lower case.
func words(heading string) []string {
	return strings.FieldsFunc(strings.ToLower(norm.NFKC.String(heading)), func(r rune) bool { return !unicode.IsLetter(r) })
}

// unitIn returns the unit that ends a heading, or 0.
func unitIn(heading string) float64 {
	if all := words(heading); len(all) > 0 {
		return unitsMS[all[len(all)-1]]
	}
	return 0
}

// otherQuantities are things that tables measure, other than RTTs.
var otherQuantities = strings.Fields(`loss lost sent received count hops hop ttl jitter mdev stddev stdev max bytes size bandwidth throughput
	mbps gbps bps capacity distance km miles weight cost price latitude longitude lat lon lng timestamp date year port asn packets total`)

// isOtherQuantity reports whether a heading is of figures that are no RTTs.
func isOtherQuantity(heading string) bool {
	return slices.ContainsFunc(words(heading), func(word string) bool { return slices.Contains(otherQuantities, word) })
}

// Describe lists the columns that have roles, as in `source="src", rtt="min"`.
func (h Headings) Describe(roles []string, columns ...int) string {
	var parts []string
	for i, column := range columns {
		if column >= 0 {
			parts = append(parts, fmt.Sprintf("%s=%.40q", roles[i], h.cells[column]))
		}
	}
	return strings.Join(parts, ", ")
}
