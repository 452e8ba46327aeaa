package web

import (
	"cmp"
	"context"
	"slices"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/internal/problem"
	"github.com/tracecluster/tracecluster/internal/scheduler/tree"
)

const rowsPerPage, membersPerPage = 50, 120

// A clusterRow is a cluster, and whatever the newest report says of it.
type clusterRow struct {
	*tree.Node
	Score api.ClusterScore
}

// rowsOf takes a report that may be nil, or of an older version: ids last.
func rowsOf(nodes []*tree.Node, report *api.Report) []clusterRow {
	scores := make(map[string]api.ClusterScore)
	if report != nil {
		for _, score := range report.ByCluster {
			scores[score.ID] = score
		}
	}
	rows := make([]clusterRow, len(nodes))
	for i, node := range nodes {
		rows[i] = clusterRow{node, scores[node.ID]}
	}
	return rows
}

// sortRows puts the highest of a figure first, and those that lack it last.
// Ties, and any other name of a figure, go by size.
func sortRows(rows []clusterRow, by string) []clusterRow {
	key := func(r clusterRow) float64 {
		switch {
		case by == "fcr" && r.Score.FCR != nil:
			return *r.Score.FCR
		case by == "intra" && r.Score.IntraMS != nil:
			return *r.Score.IntraMS
		default:
			return -1
		}
	}
	slices.SortStableFunc(rows, func(a, b clusterRow) int { return cmp.Or(cmp.Compare(key(b), key(a)), b.Size-a.Size) })
	return rows
}

type clusterList struct {
	Fleet
	Report *api.Report
	By     string
	Rows   page[clusterRow]
}

func (clusterList) Title() string { return "Clusters" }

func (v *visit) clusters(ctx context.Context) (content, error) {
	l := clusterList{Fleet: v.Fleet, Report: v.latestReport(ctx), By: v.query.Get("by")}
	l.Rows = pageOf(sortRows(rowsOf(v.root().Leaves(), l.Report), l.By), rowsPerPage, v.query, "page")
	return l, nil
}

type clusterPage struct {
	Timeline *timeline
	clusterRow
	Fleet      Fleet
	Report     *api.Report
	Chart      treeChart
	Parts      page[clusterRow]
	MemberPage page[string]
	WorstHosts []api.HostScore
}

func (p clusterPage) Title() string { return "Cluster " + cmp.Or(p.Fleet.Names.Name(p.ID), p.ID) }

func (v *visit) cluster(ctx context.Context) (content, error) {
	node := v.Lookup.Cluster(v.query.Get("id"))
	if node == nil {
		return nil, problem.NotFound("version %d has no cluster %.100q; it may have been merged or split since", v.Version, v.query.Get("id"))
	}
	p := clusterPage{
		Fleet: v.Fleet, Report: v.latestReport(ctx), Chart: newTreeChart(node, v.Estimates),
		Timeline: v.historyOf(ctx, node.ID), MemberPage: pageOf(node.Members(), membersPerPage, v.query, "members"),
	}
	rows := rowsOf(append([]*tree.Node{node}, node.Children...), p.Report)
	p.clusterRow, p.Parts = rows[0], pageOf(rows[1:], rowsPerPage, v.query, "parts")
	if p.Report != nil {
		p.WorstHosts = slices.DeleteFunc(slices.Clone(p.Report.WorstHosts), func(h api.HostScore) bool { return h.Cluster != node.ID })
	}
	return p, nil
}
