package render

import (
	"io"
	"slices"
	"strconv"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/internal/cli"
)

var treeColumns = []cli.Column[api.Cluster]{
	{Name: "cluster", Cell: func(c api.Cluster) string { return c.ID }},
	{Name: "parent", Cell: func(c api.Cluster) string { return c.Parent }},
	{Name: "tier", Cell: func(c api.Cluster) string { return strconv.Itoa(c.Tier) }},
	{Name: "hosts", Cell: func(c api.Cluster) string { return strconv.Itoa(c.Size) }},
	{Name: "rtt_ms", Cell: func(c api.Cluster) string { return millis(c.RTT) }},
	{Name: "routers", Cell: func(c api.Cluster) string { return addresses(c.Routers...) }},
	{Name: "landmarks", Cell: func(c api.Cluster) string { return addresses(c.Landmarks...) }},
	{Name: "level", Cell: func(c api.Cluster) string { return c.Level }},
	{Name: "name", Cell: func(c api.Cluster) string { return c.Name }},
}

// briefColumns describe a cluster whose place in the tree is plain to see.
var briefColumns = []cli.Column[api.Cluster]{
	treeColumns[0], treeColumns[3], treeColumns[4],
	{Name: "shared routers", Cell: func(c api.Cluster) string {
		const shown = 3
		if len(c.Routers) == 0 {
			return addresses(c.Landmarks...)
		}
		return addresses(c.Routers[:min(shown, len(c.Routers))]...)
	}},
}

// briefColumnsFor adds the levels and names, if any of the clusters has one.
func briefColumnsFor(clusters []api.Cluster) []cli.Column[api.Cluster] {
	if !slices.ContainsFunc(clusters, func(c api.Cluster) bool { return c.Name != "" || c.Level != "" }) {
		return briefColumns
	}
	return slices.Concat(briefColumns[:1], treeColumns[len(treeColumns)-2:], briefColumns[1:])
}

// Tree writes a row for each cluster, with its children after it, the largest
// first. A table draws the branches.
func Tree(w io.Writer, format cli.Format, tree api.Clustering) error {
	if format == cli.FormatJSON {
		return cli.WriteJSON(w, tree)
	}
	clusters := slices.Concat(tree.Parents, tree.Clusters)
	slices.SortStableFunc(clusters, func(a, b api.Cluster) int { return b.Size - a.Size })
	children := map[string][]api.Cluster{}
	for _, c := range clusters {
		children[c.Parent] = append(children[c.Parent], c)
	}

	var rows, drawn []api.Cluster
	var walk func(parent, indent string)
	walk = func(parent, indent string) {
		siblings := children[parent]
		delete(children, parent)
		for i, c := range siblings {
			branch, stem := "├─ ", "│  "
			if parent == "" {
				branch, stem = "", ""
			} else if i == len(siblings)-1 {
				branch, stem = "└─ ", "   "
			}
			rows, drawn = append(rows, c), append(drawn, c)
			drawn[len(drawn)-1].ID = indent + branch + c.ID
			walk(c.ID, indent+stem)
		}
	}
	walk("", "")
	if format == cli.FormatCSV {
		return cli.WriteRows(w, format, treeColumns, rows)
	}
	return cli.WriteRows(w, format, briefColumnsFor(drawn), drawn)
}

// Members writes a list of host ids.
func Members(w io.Writer, format cli.Format, hosts []string) error {
	return cli.WriteRows(w, format, []cli.Column[string]{{Name: "host", Cell: func(id string) string { return id }}}, hosts)
}
