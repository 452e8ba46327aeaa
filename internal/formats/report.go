package formats

import (
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/tracecluster/tracecluster/internal/cli"
	"github.com/tracecluster/tracecluster/measure"
)

// maxListed is how many of a file's bad records are listed one by one.
const maxListed = 100

// A notice tells of something that was assumed or left out, and is no error.
type notice string

// A sighting is the first place that gave rise to a notice, and the number of others.
type sighting struct {
	notice notice
	place  string
	others int
}

// A report tells the user what a reading did.
type report struct {
	out                           io.Writer
	traces, pings, aliases, links int
	files, badRecords, badFiles   int
	sightings                     []sighting
}

// note records a notice. It calls place only for the first of each kind.
func (r *report) note(n notice, place func() string) {
	if i := slices.IndexFunc(r.sightings, func(s sighting) bool { return s.notice == n }); i >= 0 {
		r.sightings[i].others++
		return
	}
	r.sightings = append(r.sightings, sighting{notice: n, place: place()})
}

func (r *report) count(m measure.Measurement) {
	switch m.(type) {
	case measure.Trace:
		r.traces++
	case measure.Ping:
		r.pings++
	case measure.Alias:
		r.aliases++
	}
}

func (r *report) skipFile(cause error) {
	r.badFiles++
	r.print(cause.Error())
}

// close writes the notices and the summary.
func (r *report) close() {
	for _, s := range r.sightings {
		if s.others > 0 {
			s.place += fmt.Sprintf(" and %d more", s.others)
		}
		r.print(fmt.Sprintf("notice: %s: %s", s.place, s.notice))
	}
	kept := tally(count{r.traces, "trace", "traces"}, count{r.pings, "ping", "pings"},
		count{r.aliases, "alias", "aliases"}, count{r.links, "link", "links"})
	summary := "read nothing"
	if kept != "" {
		summary = "read " + kept
	}
	if r.files > 0 {
		summary += " from " + tally(count{r.files, "file", "files"})
	}
	if lost := tally(count{r.badRecords, "bad record", "bad records"}, count{r.badFiles, "file", "files"}); lost != "" {
		summary += "; left out " + lost
	}
	r.print(summary)
}

func (r *report) print(message string) {
	fmt.Fprintln(r.out, cli.TerminalText(message))
}

type count struct {
	n         int
	one, many string
}

// tally lists the counts that are not zero, as in "2 traces and 1 ping".
func tally(counts ...count) string {
	var parts []string
	for _, c := range counts {
		switch {
		case c.n == 1:
			parts = append(parts, "1 "+c.one)
		case c.n > 1:
			parts = append(parts, fmt.Sprintf("%d %s", c.n, c.many))
		}
	}
	return strings.Join(parts, " and ")
}
