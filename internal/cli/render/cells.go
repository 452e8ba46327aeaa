package render

import (
	"bufio"
	"fmt"
	"io"
	"net/netip"
	"strconv"
	"strings"
	"time"

	"github.com/tracecluster/tracecluster/internal/cli"
	"github.com/tracecluster/tracecluster/internal/input/terminal"
	"github.com/tracecluster/tracecluster/measure"
)

// A sheet is several facts and tables, one below another, for people. It keeps
// its first error for the flush.
type sheet struct {
	out *bufio.Writer
	err error
}

func newSheet(w io.Writer) *sheet { return &sheet{out: bufio.NewWriter(w)} }

// fact writes a labelled line, unless there is no value.
func (s *sheet) fact(label, value string) {
	if value != "" {
		fmt.Fprintf(s.out, "%-10s%s\n", label, terminal.Text(value))
	}
}

// section writes a table under a title, unless it has no rows.
func section[R any](s *sheet, title string, columns []cli.Column[R], rows []R) {
	if len(rows) > 0 && s.err == nil {
		fmt.Fprintf(s.out, "\n%s\n", title)
		s.err = cli.WriteRows(s.out, cli.FormatTable, columns, rows)
	}
}

// shortSection is a section of the first few rows, and says if there are more.
func shortSection[R any](s *sheet, title string, columns []cli.Column[R], rows []R) {
	const shown = 10
	if len(rows) > shown {
		title, rows = fmt.Sprintf("%s (%d of %d)", title, shown, len(rows)), rows[:shown]
	}
	section(s, title, columns, rows)
}

func (s *sheet) flush() error {
	if s.err != nil {
		return s.err
	}
	return s.out.Flush()
}

func count(n int, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return strconv.Itoa(n) + " " + noun
}

func decimal(value float64, places int) string { return strconv.FormatFloat(value, 'f', places, 64) }

// optional leaves a cell empty where a measure does not apply, as for the reference.
func optional(applies bool, value float64, places int) string {
	if !applies {
		return ""
	}
	return decimal(value, places)
}

// nullable leaves a cell empty where a figure was not measured.
func nullable(value *float64, places int) string {
	if value == nil {
		return ""
	}
	return decimal(*value, places)
}

func millis(rtt measure.RTT) string {
	ms, known := rtt.Millis()
	return optional(known, ms, 3)
}

// addresses lists the valid ones, with spaces between them.
func addresses(addrs ...netip.Addr) string {
	var texts []string
	for _, addr := range addrs {
		if addr.IsValid() {
			texts = append(texts, addr.String())
		}
	}
	return strings.Join(texts, " ")
}

func timestamp(t time.Time) string {
	if t.IsZero() {
		return ""
	}
	return t.UTC().Format(time.RFC3339)
}

// ago gives the time since t in its largest unit that reaches two.
func ago(t, now time.Time) string {
	const day = 24 * time.Hour
	switch age := max(0, now.Sub(t)); {
	case t.IsZero():
		return ""
	case age >= 2*day:
		return count(int(age/day), "day") + " ago"
	case age >= 2*time.Hour:
		return count(int(age/time.Hour), "hour") + " ago"
	case age >= 2*time.Minute:
		return count(int(age/time.Minute), "minute") + " ago"
	default:
		return count(int(age/time.Second), "second") + " ago"
	}
}
