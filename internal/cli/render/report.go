package render

import (
	"cmp"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/internal/cli"
)

var algorithmColumns = []cli.Column[api.Score]{
	{Name: "algorithm", Cell: func(s api.Score) string { return s.Algorithm }},
	{Name: "clusters", Cell: func(s api.Score) string { return strconv.Itoa(s.Clusters) }},
	{Name: "alone", Cell: func(s api.Score) string { return decimal(s.Alone, 3) }},
	{Name: "fcr", Cell: func(s api.Score) string { return nullable(s.FCR, 3) }},
	{Name: "fcr_low", Cell: func(s api.Score) string { return nullable(s.FCRLow, 3) }},
	{Name: "fcr_high", Cell: func(s api.Score) string { return nullable(s.FCRHigh, 3) }},
	{Name: "intra_ms", Cell: func(s api.Score) string { return nullable(s.IntraMS, 3) }},
	{Name: "gain_ratio", Cell: func(s api.Score) string { return nullable(s.GainRatio, 2) }},
	{Name: "davies_bouldin", Cell: func(s api.Score) string { return nullable(s.DaviesBouldin, 2) }},
	{Name: "probes", Cell: func(s api.Score) string { return decimal(s.ProbesPerHost, 1) }},
	{Name: "sample_hosts", Cell: func(s api.Score) string { return optional(s.SampleHosts > 0, float64(s.SampleHosts), 0) }},
}

var clusterScoreColumns = []cli.Column[api.ClusterScore]{
	{Name: "cluster", Cell: func(s api.ClusterScore) string { return s.ID }},
	{Name: "hosts", Cell: func(s api.ClusterScore) string { return strconv.Itoa(s.Size) }},
	{Name: "scored", Cell: func(s api.ClusterScore) string { return strconv.Itoa(s.ScoredHosts) }},
	{Name: "fcr", Cell: func(s api.ClusterScore) string { return nullable(s.FCR, 3) }},
	{Name: "intra_ms", Cell: func(s api.ClusterScore) string { return nullable(s.IntraMS, 3) }},
	{Name: "gain_ratio", Cell: func(s api.ClusterScore) string { return nullable(s.GainRatio, 2) }},
	{Name: "davies_bouldin", Cell: func(s api.ClusterScore) string { return nullable(s.DaviesBouldin, 2) }},
	{Name: "probes", Cell: func(s api.ClusterScore) string { return decimal(s.ProbesPerHost, 1) }},
}

var hostScoreColumns = []cli.Column[api.HostScore]{
	{Name: "host", Cell: func(s api.HostScore) string { return s.Host }},
	{Name: "cluster", Cell: func(s api.HostScore) string { return s.Cluster }},
	{Name: "fcr", Cell: func(s api.HostScore) string { return decimal(s.FCR, 3) }},
	{Name: "intra_ms", Cell: func(s api.HostScore) string { return decimal(s.IntraMS, 3) }},
	{Name: "nearer_cluster", Cell: func(s api.HostScore) string { return s.NearerCluster }},
}

// A Part is one table of a report, or the zero value for all of it. It is the
// value of a flag.
type Part string

// The tables of a report.
const (
	ByAlgorithm Part = "algorithm"
	ByCluster   Part = "cluster"
	ByHost      Part = "host"
)

// Set implements pflag.Value.
func (p *Part) Set(name string) error {
	if !slices.Contains([]Part{ByAlgorithm, ByCluster, ByHost}, Part(name)) {
		return fmt.Errorf("choose %s, %s or %s", ByAlgorithm, ByCluster, ByHost)
	}
	*p = Part(name)
	return nil
}

// String implements pflag.Value.
func (p *Part) String() string { return string(*p) }

// Type implements pflag.Value.
func (*Part) Type() string { return "part" }

// Report writes a report, or one part of it. CSV holds one table only, which
// is that of the algorithms unless part names another.
func Report(w io.Writer, format cli.Format, part Part, report api.Report, now time.Time) error {
	scores := append([]api.Score{report.Served}, report.Baselines...)
	switch {
	case part == ByCluster:
		return cli.WriteRows(w, format, clusterScoreColumns, report.ByCluster)
	case part == ByHost:
		return cli.WriteRows(w, format, hostScoreColumns, report.WorstHosts)
	case part == ByAlgorithm || format == cli.FormatCSV:
		return cli.WriteRows(w, format, algorithmColumns, scores)
	case format == cli.FormatJSON:
		return cli.WriteJSON(w, report)
	}

	s, served := newSheet(w), report.Served
	s.fact("version", fmt.Sprintf("%d, with %s in %s", report.Version, count(report.Hosts, "host"), count(served.Clusters, "cluster")))
	if a := report.Audit; a.Method != api.AuditNone {
		s.fact("audit", fmt.Sprintf("%s, %s: %d of %s answered, %s scored",
			a.Method, ago(report.CreatedAt, now), a.Answered, count(a.Pings, "ping"), count(a.ScoredHosts, "host")))
	}
	if served.FCR == nil {
		s.fact("fcr", "unknown")
	} else {
		s.fact("fcr", fmt.Sprintf("%.3f (95%% interval: %s to %s)", *served.FCR, nullable(served.FCRLow, 3), nullable(served.FCRHigh, 3)))
	}
	for sentence := range strings.SplitAfterSeq(report.Unknown, ". ") {
		s.fact("note", strings.TrimSpace(sentence))
	}
	if served.FCR == nil {
		return s.flush()
	}

	if len(report.Baselines) > 0 && report.Baselines[0].SampleHosts > 0 {
		section(s, "Algorithms: the served one, and then all of them on a sample of the hosts", algorithmColumns, scores)
	} else {
		section(s, "Algorithms, the served one first", algorithmColumns[:len(algorithmColumns)-1], scores)
	}
	clusters := slices.DeleteFunc(slices.Clone(report.ByCluster), func(c api.ClusterScore) bool { return c.FCR == nil })
	slices.SortStableFunc(clusters, func(a, b api.ClusterScore) int { return cmp.Compare(*b.FCR, *a.FCR) })
	shortSection(s, "Clusters, the worst first", clusterScoreColumns, clusters)
	shortSection(s, "The worst-placed hosts", hostScoreColumns, report.WorstHosts)
	return s.flush()
}
