package render

import (
	"io"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/internal/cli"
	"github.com/tracecluster/tracecluster/measure"
)

var now = time.Date(2026, 1, 5, 10, 0, 0, 0, time.UTC)

// written returns the output without the blanks that end a table's lines.
func written(t *testing.T, write func(io.Writer) error) string {
	t.Helper()
	var out, trimmed strings.Builder
	if err := write(&out); err != nil {
		t.Fatal(err)
	}
	for line := range strings.Lines(out.String()) {
		trimmed.WriteString("\n" + strings.TrimRight(line, " \n"))
	}
	return trimmed.String()
}

func TestTreeDrawsItsBranchesLargestFirst(t *testing.T) {
	tree := api.Clustering{
		Parents: []api.Cluster{{ID: "c0", Size: 9}, {ID: "c2", Parent: "c0", Tier: 1, Size: 5}},
		Clusters: []api.Cluster{
			{ID: "c1", Parent: "c0", Tier: 1, Size: 4, RTT: measure.Millis(0.25), Routers: []netip.Addr{netip.MustParseAddr("192.0.2.1")}},
			{ID: "c3", Parent: "c2", Tier: 2, Size: 2},
			{ID: "c4", Parent: "c2", Tier: 2, Size: 3},
		},
	}
	for format, want := range map[cli.Format]string{cli.FormatTable: `
cluster   hosts  rtt_ms  shared routers
c0        9
├─ c2     5
│  ├─ c4  3
│  └─ c3  2
└─ c1     4      0.250   192.0.2.1`, cli.FormatCSV: `
cluster,parent,tier,hosts,rtt_ms,routers,landmarks,level,name
c0,,0,9,,,,,
c2,c0,1,5,,,,,
c4,c2,2,3,,,,,
c3,c2,2,2,,,,,
c1,c0,1,4,0.250,192.0.2.1,,,`} {
		if got := written(t, func(w io.Writer) error { return Tree(w, format, tree) }); got != want {
			t.Errorf("got%s\nwant%s", got, want)
		}
	}
}

func TestReportShowsTheIntervalAndLeavesUnknownFiguresBlank(t *testing.T) {
	report := api.Report{
		Version: 7, CreatedAt: now.Add(-3 * time.Hour), Hosts: 5, Unknown: "One thing. Another.",
		Audit:      api.Audit{Method: api.AuditAllPairs, Pings: 6, Answered: 5, ScoredHosts: 4},
		Served:     api.Score{Algorithm: "tr", Clusters: 3, Alone: 0.2, FCR: new(0.25), FCRLow: new(0.2), FCRHigh: new(0.3), IntraMS: new(2.0)},
		Baselines:  []api.Score{{Algorithm: "gnp", ProbesPerHost: 4}},
		ByCluster:  []api.ClusterScore{{ID: "c1", Size: 2, FCR: new(0.0)}, {ID: "c2", Size: 2, FCR: new(0.5)}, {ID: "c3", Size: 1}},
		WorstHosts: []api.HostScore{{Host: "web-1", Cluster: "c2", FCR: 1, IntraMS: 3, NearerCluster: "c1"}},
	}
	const want = `
version   7, with 5 hosts in 3 clusters
audit     all-pairs, 3 hours ago: 5 of 6 pings answered, 4 hosts scored
fcr       0.250 (95% interval: 0.200 to 0.300)
note      One thing.
note      Another.

Algorithms, the served one first
algorithm  clusters  alone  fcr    fcr_low  fcr_high  intra_ms  gain_ratio  davies_bouldin  probes
tr         3         0.200  0.250  0.200    0.300     2.000                                 0.0
gnp        0         0.000                                                                  4.0

Clusters, the worst first
cluster  hosts  scored  fcr    intra_ms  gain_ratio  davies_bouldin  probes
c2       2      0       0.500                                        0.0
c1       2      0       0.000                                        0.0

The worst-placed hosts
host   cluster  fcr    intra_ms  nearer_cluster
web-1  c2       1.000  3.000     c1`
	if got := written(t, func(w io.Writer) error { return Report(w, cli.FormatTable, "", report, now) }); got != want {
		t.Errorf("got%s\nwant%s", got, want)
	}
}

func TestNamesStayTextInTerminalsAndSpreadsheets(t *testing.T) {
	const name = "=cmd\x1b[2J\u202e"
	host := api.Host{ID: name, Network: name}
	detail := api.HostDetail{Host: host, Pings: []measure.Ping{{TargetHost: name, MinRTT: measure.Millis(1)}}, Traces: []measure.Trace{{TargetName: name}}}
	report := api.Report{WorstHosts: []api.HostScore{{Host: name}}}
	for what, write := range map[string]func(io.Writer, cli.Format) error{
		"host":    func(w io.Writer, f cli.Format) error { return Host(w, f, detail, now) },
		"hosts":   func(w io.Writer, f cli.Format) error { return Hosts(w, f, []api.Host{host}) },
		"members": func(w io.Writer, f cli.Format) error { return Members(w, f, []string{name}) },
		"tokens":  func(w io.Writer, f cli.Format) error { return Tokens(w, f, []api.Token{{Name: name, Host: name}}) },
		"report":  func(w io.Writer, f cli.Format) error { return Report(w, f, ByHost, report, now) },
	} {
		table := written(t, func(w io.Writer) error { return write(w, cli.FormatTable) })
		if strings.ContainsAny(table, "\x1b\u202e") || !strings.Contains(table, `"=cmd\x1b[2J\u202e"`) {
			t.Errorf("%s as a table: %q", what, table)
		}
		csv := written(t, func(w io.Writer) error { return write(w, cli.FormatCSV) })
		if cells := strings.Count(csv, "=cmd"); cells == 0 || strings.Count(csv, "'=cmd") != cells {
			t.Errorf("%s as CSV: %q", what, csv)
		}
	}
}
