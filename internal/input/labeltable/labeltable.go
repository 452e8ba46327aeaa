// Package labeltable reads an inventory: a table with a column of hosts, and one for each label.
package labeltable

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/tracecluster/tracecluster/internal/input"
	"github.com/tracecluster/tracecluster/internal/topology/label"
	"github.com/tracecluster/tracecluster/measure"
)

// hostHeadings are in the order to try them. NetBox calls the column Name.
var hostHeadings = []string{"host", "hostid", "hostname", "name", "device", "devicename", "node", "nodename", "server", "machine", "fqdn"}

// blanks say that there is no value. "NA" and "none" are not among them, for they may be names.
var blanks = []string{"", "-", "--", "–", "—", "n/a", "#n/a", "null"}

// guardedFormula is how CSV is written for a cell that a spreadsheet would run.
var guardedFormula = regexp.MustCompile(`^'([=+@-])`)

// Read returns the labels of each host in some files. Unless keys is empty, it reads only those
// columns. A single bad row is an error, since a part of an inventory would look like the whole.
func Read(ctx context.Context, paths []string, options input.Options, keys []string) (map[string]label.Set, error) {
	hosts := map[string]label.Set{}
	options.Strict = true
	_, err := input.Read(ctx, paths, options, func(f *input.File) string {
		f.SkipBlankLines()
		t, found := findHeader(f)
		if !found {
			return `it has no row of headings with "host" and at least one label, as in host,site,rack`
		}
		if err := t.chooseColumns(keys); err != nil {
			f.Reject(t.header.Number, err)
			return ""
		}
		t.read(f, hosts)
		return "it has headings, and no hosts"
	})
	return hosts, err
}

// A table is the layout of one file.
type table struct {
	header    input.Line
	delimiter input.Delimiter
	headings  []string
	host      int
	keys      map[int]string // by column
}

func (t table) split(row string) []string {
	if t.delimiter.Frames(row) {
		return t.delimiter.SplitFramed(row)
	}
	return t.delimiter.Split(row)
}

// findHeader takes the first row that could be one, unless a wider one has "host". Blanks
// divide the words of a title too, so they count only if nothing else does.
func findHeader(f *input.File) (best table, found bool) {
	isBetter := func(t table) bool {
		if (t.delimiter == ' ') != (best.delimiter == ' ') {
			return best.delimiter == ' '
		}
		return len(t.headings) > len(best.headings) && input.ColumnName(t.headings[t.host]) == hostHeadings[0]
	}
	rows := 0
	for line := range f.Ahead() {
		for _, d := range input.Delimiters {
			t := table{header: line, delimiter: d}
			t.headings = input.TrimEmpty(t.split(line.Text))
			t.host = input.FindColumn(t.headings, hostHeadings...)
			if t.host >= 0 && len(t.headings) > 1 && (d != ' ' || !input.IsComment(line.Text)) && (!found || isBetter(t)) {
				best, found = t, true
			}
		}
		if rows++; rows == input.SampleRows {
			break
		}
	}
	return best, found
}

func (t *table) chooseColumns(wanted []string) error {
	t.keys = map[int]string{}
	for column, heading := range t.headings {
		isWanted := len(wanted) == 0 || slices.ContainsFunc(wanted, func(key string) bool { return strings.EqualFold(key, heading) })
		if column == t.host || heading == "" || !isWanted {
			continue
		}
		key, err := label.CleanKey(heading)
		if err := cmp.Or(input.CheckUTF8(heading), err); err != nil {
			return err
		}
		t.keys[column] = key
	}
	for _, key := range wanted {
		if !slices.ContainsFunc(t.headings, func(heading string) bool { return strings.EqualFold(key, heading) }) {
			return fmt.Errorf("there is no column %q among %.200q", key, t.headings)
		}
	}
	return nil
}

func (t table) read(f *input.File, hosts map[string]label.Set) {
	f.ReadAs(fmt.Sprintf("a table of labels, with the hosts in the column %q", t.headings[t.host]))
	f.Take(t.header)
	for line, ok := f.Peek(); ok && f.Rejected() == 0; line, ok = f.Peek() {
		line = wholeRow(f, line)
		if cells := input.TrimEmpty(t.split(line.Text)); t.isRow(line.Text, cells) {
			if err := t.add(hosts, cells); err != nil {
				f.Reject(line.Number, err)
			} else {
				f.Keep(input.Host, func() error { return nil })
			}
		}
		f.Take(line)
	}
	if number, more := f.More(); more && f.Rejected() == 0 {
		f.Reject(number, errors.New("this looks like JSON or XML; if it is a host, put its id in quotes"))
	}
}

// wholeRow joins the lines of a row that has a line break within quotes.
func wholeRow(f *input.File, line input.Line) input.Line {
	const mostLines = 100
	row := line
	for range mostLines {
		if strings.Count(row.Text, `"`)%2 == 0 {
			return line.Joined(row, row.Text)
		}
		next, ok := f.After(row)
		if !ok {
			break
		}
		row = next.Joined(next, row.Text+" "+next.Text)
	}
	return line
}

// isRow is false for what people and programs put between the rows.
func (t table) isRow(text string, cells []string) bool {
	return len(cells) > 0 && !input.IsRule(text) && !input.IsComment(text) && !slices.Equal(cells, t.headings) && !input.IsTotal(t.split(text))
}

func (t table) add(hosts map[string]label.Set, cells []string) error {
	switch {
	case len(cells) == 1 && strings.ContainsRune(cells[0], rune(t.delimiter)) && strings.Contains(cells[0], `"`):
		return errors.New(`its quotes do not pair up; put a cell that has quotes within quotes, and double its own`)
	case len(cells) > len(t.headings) || len(cells) < len(t.headings) && t.delimiter == ' ':
		return fmt.Errorf("it has %d cells under %d headings; put a cell that contains %q within quotes", len(cells), len(t.headings), rune(t.delimiter))
	case t.host >= len(cells) || cells[t.host] == "":
		return errors.New("the host is missing")
	}
	for i, cell := range cells {
		cells[i] = guardedFormula.ReplaceAllString(cell, "$1")
	}
	host := input.NormalName(cells[t.host])
	if err := cmp.Or(input.CheckUTF8(host), measure.ValidateHostID(host)); err != nil {
		return err
	}
	if hosts[host] == nil {
		hosts[host] = label.Set{}
	}
	for column, cell := range cells {
		if key, ok := t.keys[column]; ok && !slices.Contains(blanks, strings.ToLower(cell)) {
			if err := cmp.Or(input.CheckUTF8(cell), hosts[host].Add(key, cell)); err != nil {
				return fmt.Errorf("the host %q: %w", host, err)
			}
		}
	}
	return nil
}
