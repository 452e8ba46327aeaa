package web

import (
	"html/template"
	"io"
	"net/url"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/clustering"
	"github.com/tracecluster/tracecluster/internal/scheduler/tree"
	"github.com/tracecluster/tracecluster/internal/topology/naming"
)

// In a file a cluster is a place further down, and a host has no page.
var linksWithinFile = template.FuncMap{
	"clusterURL": func(id string) string { return "#cluster-" + url.PathEscape(id) },
	"hostURL":    func(string) string { return "#clusters" },
}

type file struct {
	Fleet
	Inputs []string
	Report *api.Report
	Leaves int
	Chart  treeChart
	// Clusters are the whole tree, each cluster followed by its parts.
	Clusters []*tree.Node
}

func (file) Title() string { return "Report" }

// WriteFile writes a result as one document that needs no server. Unlike a
// page, it lists every host. Inputs name the files that were clustered. Names may be nil.
func WriteFile(w io.Writer, result *clustering.Result, names *naming.Names, report api.Report, inputs []string) error {
	t := tree.Of(result)
	f := file{
		Fleet:  Fleet{Tree: t, Lookup: t.Lookup(), Estimates: result, Names: names},
		Inputs: inputs, Report: &report, Leaves: report.Served.Clusters,
	}
	if root := f.root(); root != nil {
		f.Chart, f.Clusters = newTreeChart(root, result), root.Subtree()
	}
	return frame{Content: f, names: names}.draw(w, "file")
}
