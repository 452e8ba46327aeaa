// Package render writes clusterings, scores and a server's answers for people and
// for programs. The names and the order of its columns are a promise: add at the end.
package render

import (
	"cmp"
	"fmt"
	"io"
	"maps"
	"net/netip"
	"slices"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/clustering"
	"github.com/tracecluster/tracecluster/internal/cli"
	"github.com/tracecluster/tracecluster/internal/input/terminal"
	"github.com/tracecluster/tracecluster/internal/scheduler/tree"
	"github.com/tracecluster/tracecluster/internal/topology/naming"
	"github.com/tracecluster/tracecluster/measure"
)

type hostRow struct {
	Host    string `json:"host"`
	Cluster string `json:"cluster"`
	// Path lists the host's cluster at each tier, from the root down.
	Path string `json:"path"`
	// Reason says why Cluster is empty.
	Reason string `json:"reason,omitempty"`
	// Names has the name of each cluster of Path but the root, or its id if it has none.
	Names []string `json:"names,omitempty"`
}

var hostColumns = []cli.Column[hostRow]{
	{Name: "host", Cell: func(r hostRow) string { return r.Host }},
	{Name: "cluster", Cell: func(r hostRow) string { return r.Cluster }},
	{Name: "path", Cell: func(r hostRow) string { return r.Path }},
	{Name: "reason", Cell: func(r hostRow) string { return r.Reason }},
}

type clusterRow struct {
	ID        string       `json:"id"`
	Parent    string       `json:"parent,omitempty"`
	Tier      int          `json:"tier"`
	Size      int          `json:"size"`
	Landmarks []netip.Addr `json:"landmarks,omitempty"`
	RTT       measure.RTT  `json:"rtt_ms,omitzero"`
	Name      string       `json:"name,omitempty"`
}

type document struct {
	Algorithm clustering.Algorithm `json:"algorithm"`
	Clusters  []clusterRow         `json:"clusters"`
	Hosts     []hostRow            `json:"hosts"`
	Levels    []api.Level          `json:"levels,omitempty"`
	Warnings  []api.Warning        `json:"warnings,omitempty"`
}

// Result writes a row for each host, cluster by cluster, with the unplaced
// hosts last. JSON has the tree as well. Names may be nil.
func Result(w io.Writer, format cli.Format, result *clustering.Result, names *naming.Names) error {
	doc := document{Algorithm: result.Algorithm, Clusters: []clusterRow{}, Hosts: []hostRow{}}
	doc.Levels, doc.Warnings = tree.Of(result).Served()
	doc.Levels = names.OnLevels(doc.Levels)
	paths, titles := map[string]string{}, map[string][]string{}
	for _, c := range result.Clusters {
		doc.Clusters = append(doc.Clusters, clusterRow{c.ID, c.Parent, c.Tier, c.Size, c.Landmarks, c.RTT, names.Name(c.ID)})
		paths[c.ID] = c.ID
		if c.Parent != "" {
			paths[c.ID] = paths[c.Parent] + "/" + c.ID
		}
		if c.Parent != "" && names != nil {
			titles[c.ID] = append(slices.Clone(titles[c.Parent]), cmp.Or(names.Name(c.ID), c.ID))
		}
		for _, host := range c.Hosts {
			doc.Hosts = append(doc.Hosts, hostRow{Host: host, Cluster: c.ID, Path: paths[c.ID], Names: titles[c.ID]})
		}
	}
	for _, u := range result.Unplaced {
		doc.Hosts = append(doc.Hosts, hostRow{Host: u.Host, Reason: u.Reason})
	}
	if format == cli.FormatJSON {
		return cli.WriteJSON(w, doc)
	}
	columns := hostColumns
	if names != nil {
		columns = append(slices.Clone(columns), cli.Column[hostRow]{Name: "place", Cell: func(r hostRow) string { return namePath(r.Names) }})
	}
	return cli.WriteRows(w, format, columns, doc.Hosts)
}

// Summary says how many clusters there are, why if that is not the number
// asked for, why any hosts are in none, and how far to trust the levels.
func Summary(w io.Writer, result *clustering.Result, names *naming.Names, asked int) {
	var placed, leaves int
	for _, c := range result.Clusters {
		placed, leaves = placed+len(c.Hosts), leaves+min(1, len(c.Hosts))
	}
	fmt.Fprintf(w, "%s: %s in %s", result.Algorithm, count(placed, "host"), count(leaves, "cluster"))
	switch {
	case asked > leaves:
		fmt.Fprintf(w, "; the measurements do not tell %d apart", asked)
	case asked > 0 && asked < leaves:
		fmt.Fprintf(w, "; joining them into %d would break a limit, or join hosts that nothing links", asked)
	}
	fmt.Fprintln(w)

	hosts := map[string]int{}
	for _, u := range result.Unplaced {
		hosts[u.Reason]++
	}
	for _, reason := range slices.Sorted(maps.Keys(hosts)) {
		fmt.Fprintf(w, "%s in no cluster: %s\n", count(hosts[reason], "host"), reason)
	}
	levels, warnings := tree.Of(result).Served()
	Levels(w, names.OnLevels(levels), warnings)
}

// Levels says what each level rests on and how sure it is, and what else to doubt.
func Levels(w io.Writer, levels []api.Level, warnings []api.Warning) {
	for _, l := range levels {
		if l.Name != "" {
			l.Name = " (" + terminal.Text(l.Name) + ")"
		}
		fmt.Fprintf(w, "tier %d%s: %s, by %s; sure of %.0f%% of the hosts\n", l.Tier, l.Name, count(l.Clusters, "cluster"), tree.Basis(l), 100*l.Certainty)
	}
	for _, warning := range warnings {
		fmt.Fprintln(w, "warning:", warning.Message)
	}
}

type estimateRow struct {
	Source string      `json:"source"`
	Target string      `json:"target"`
	RTT    measure.RTT `json:"rtt_ms"`
	// Basis is measured, estimated or unknown.
	Basis string `json:"basis"`
}

var estimateColumns = []cli.Column[estimateRow]{
	{Name: "source", Cell: func(r estimateRow) string { return r.Source }},
	{Name: "target", Cell: func(r estimateRow) string { return r.Target }},
	{Name: "rtt_ms", Cell: func(r estimateRow) string { return millis(r.RTT) }},
	{Name: "basis", Cell: func(r estimateRow) string { return r.Basis }},
}

// Estimates writes the RTTs from one host to others.
func Estimates(w io.Writer, format cli.Format, source string, estimates []clustering.Estimate) error {
	rows := make([]estimateRow, len(estimates))
	for i, e := range estimates {
		rows[i] = rowOfEstimate(source, e)
	}
	return cli.WriteRows(w, format, estimateColumns, rows)
}

func rowOfEstimate(source string, e clustering.Estimate) estimateRow {
	row := estimateRow{Source: source, Target: e.Host, RTT: e.RTT, Basis: "estimated"}
	if e.Measured {
		row.Basis = "measured"
	} else if e.RTT.IsZero() {
		row.Basis = "unknown"
	}
	return row
}
