package input

import (
	"cmp"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/tracecluster/tracecluster/internal/input/terminal"
)

// maxListed is how many of a file's bad records are listed one by one: enough
// to see a pattern (tracefile's TestAFloodOfBadRecordsIsCountedNotListed).
const maxListed = 100

// maxNotices bounds the kinds of notice, some of which quote the file.
const maxNotices = 200

// A Notice tells of something that was assumed or left out, and is no error.
type Notice string

// A Kind is what a record holds.
type Kind int

// The kinds of record, in the order of the summary.
const (
	Trace Kind = iota
	Ping
	Alias
	Link
	Host
)

var kindNames = [...]string{Trace: "trace", Ping: "ping", Alias: "alias", Link: "link", Host: "host"}

// Counts sum up a reading.
type Counts struct {
	Kept                        [len(kindNames)]int
	Files, BadRecords, BadFiles int
}

// A report tells the user what a reading did.
type report struct {
	Counts
	out     io.Writer
	notices []givenNotice
}

// A givenNotice is the first place that gave rise to a notice, and the number of others.
type givenNotice struct {
	notice Notice
	place  string
	others int
}

// add counts a notice. It calls place only for the first of each kind.
func (r *report) add(n Notice, place func() string) {
	if i := slices.IndexFunc(r.notices, func(g givenNotice) bool { return g.notice == n }); i >= 0 {
		r.notices[i].others++
	} else if len(r.notices) < maxNotices {
		r.notices = append(r.notices, givenNotice{notice: n, place: place()})
	}
}

// close writes the notices and the summary.
func (r *report) close() {
	for _, g := range r.notices {
		if g.others > 0 {
			g.place += fmt.Sprintf(" and %d more", g.others)
		}
		r.print(fmt.Sprintf("notice: %s: %s", g.place, g.notice))
	}
	var kept []string
	for kind, n := range r.Kept {
		kept = append(kept, counted(n, kindNames[kind]))
	}
	summary := "read " + cmp.Or(joinCounts(kept...), "nothing")
	if r.Files > 0 {
		summary += " from " + counted(r.Files, "file")
	}
	if lost := joinCounts(counted(r.BadRecords, "bad record"), counted(r.BadFiles, "file")); lost != "" {
		summary += "; left out " + lost
	}
	r.print(summary)
}

func (r *report) print(message string) { fmt.Fprintln(r.out, terminal.Text(message)) }

// counted returns a text such as "2 traces", or none for zero.
func counted(n int, noun string) string {
	switch {
	case n == 0:
		return ""
	case n == 1:
		return "1 " + noun
	case strings.HasSuffix(noun, "s"):
		noun += "e"
	}
	return fmt.Sprintf("%d %ss", n, noun)
}

func joinCounts(counts ...string) string {
	return strings.Join(slices.DeleteFunc(counts, func(count string) bool { return count == "" }), " and ")
}
