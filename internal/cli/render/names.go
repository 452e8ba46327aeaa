package render

import (
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"

	"github.com/tracecluster/tracecluster/internal/cli"
	"github.com/tracecluster/tracecluster/internal/input/terminal"
	"github.com/tracecluster/tracecluster/internal/topology/label"
	"github.com/tracecluster/tracecluster/internal/topology/treeapi"
)

// Labels writes a row for each host and a column for each key: a table that can be read back.
func Labels(w io.Writer, format cli.Format, hosts map[string]label.Set) error {
	if format == cli.FormatJSON {
		return cli.WriteJSON(w, hosts)
	}
	keys := label.Set{}
	for _, labels := range hosts {
		maps.Copy(keys, labels)
	}
	columns := []cli.Column[string]{{Name: "host", Cell: func(host string) string { return host }}}
	for _, key := range slices.Sorted(maps.Keys(keys)) {
		columns = append(columns, cli.Column[string]{Name: key, Cell: func(host string) string { return hosts[host][key] }})
	}
	return cli.WriteRows(w, format, columns, slices.Sorted(maps.Keys(hosts)))
}

// Proposals writes proposed labels as [Labels] does.
func Proposals(w io.Writer, format cli.Format, proposed []treeapi.Proposal) error {
	hosts := map[string]label.Set{}
	for _, p := range proposed {
		hosts[p.Host] = hosts[p.Host].With(label.Set{p.Key: p.Measured})
	}
	return Labels(w, format, hosts)
}

var driftColumns = []cli.Column[treeapi.Contradiction]{
	{Name: "host", Cell: func(c treeapi.Contradiction) string { return c.Host }},
	{Name: "key", Cell: func(c treeapi.Contradiction) string { return c.Key }},
	{Name: "declared", Cell: func(c treeapi.Contradiction) string { return c.Declared }},
	{Name: "measured", Cell: func(c treeapi.Contradiction) string { return c.Measured }},
	{Name: "cluster", Cell: func(c treeapi.Contradiction) string { return c.Cluster }},
}

// Drift writes a row for each label that is contradicted. JSON has the proposals and doubts as well.
func Drift(w io.Writer, format cli.Format, drift treeapi.Drift) error {
	if format == cli.FormatJSON {
		return cli.WriteJSON(w, drift)
	}
	return cli.WriteRows(w, format, driftColumns, drift.Hosts)
}

// DriftSummary says what was checked, and what could not be decided.
func DriftSummary(w io.Writer, drift treeapi.Drift) {
	if len(drift.Checked) > 0 {
		fmt.Fprintf(w, "checked %s: %s contradicted, %s proposed\n",
			terminal.Text(strings.Join(drift.Checked, ", ")), count(drift.CountHosts(), "host"), count(len(drift.Proposed), "label"))
	}
	for _, doubt := range drift.Doubts {
		fmt.Fprintln(w, "doubt:", terminal.Text(doubt))
	}
}

var placeColumns = []cli.Column[treeapi.Place]{
	{Name: "host", Cell: func(p treeapi.Place) string { return p.Host }},
	{Name: "cluster", Cell: func(p treeapi.Place) string { return p.Cluster }},
	{Name: "place", Cell: func(p treeapi.Place) string { return namePath(p.Path) }},
	{Name: "rtt_ms", Cell: func(p treeapi.Place) string { return millis(p.RTT) }},
	{Name: "reason", Cell: func(p treeapi.Place) string { return p.Reason }},
}

// namePath joins names with slashes, and escapes any that they have themselves.
func namePath(names []string) string {
	escaped := make([]string, len(names))
	for i, name := range names {
		escaped[i] = strings.ReplaceAll(strings.ReplaceAll(name, `\`, `\\`), "/", `\/`)
	}
	return strings.Join(escaped, "/")
}

// Choice writes a row for each chosen host, and tells people why.
func Choice(w, people io.Writer, format cli.Format, choice treeapi.Choice) error {
	if format == cli.FormatJSON {
		return cli.WriteJSON(w, choice)
	}
	fmt.Fprintln(people, terminal.Text(choice.Reason))
	for _, p := range choice.LeftOut {
		fmt.Fprintf(people, "left out %q: %s\n", p.Host, terminal.Text(p.Reason))
	}
	columns := placeColumns
	if format == cli.FormatTable && !slices.ContainsFunc(choice.Places, func(p treeapi.Place) bool { return !p.RTT.IsZero() }) {
		columns = slices.DeleteFunc(slices.Clone(columns), func(c cli.Column[treeapi.Place]) bool { return c.Name == "rtt_ms" })
	}
	return cli.WriteRows(w, format, columns, choice.Places)
}

// DNSNames writes the name that each value of a label has.
func DNSNames(w io.Writer, names map[string]string) error {
	return cli.WriteRows(w, cli.FormatTable, []cli.Column[string]{
		{Name: "name", Cell: func(value string) string { return names[value] }},
		{Name: "value", Cell: func(value string) string { return value }},
	}, slices.Sorted(maps.Keys(names)))
}
