package e2e

import (
	"math"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/internal/testkit/netlab"
	"github.com/tracecluster/tracecluster/quality"
)

// awaitAudit asks for an audit, and returns its report.
func awaitAudit(t *testing.T, client *api.ClientWithResponses) (report api.Report) {
	t.Helper()
	_, err := client.RequestReportWithResponse(t.Context())
	check(t, err)
	eventually(t, "an audit", func() bool {
		resp, err := client.GetLatestReportWithResponse(t.Context())
		check(t, err)
		report = *resp.JSON200
		return report.Audit.Method != api.AuditNone
	})
	return report
}

// lateMS is how much a busy machine may add to the mean RTT within the sites. It
// can only add, since the lab never delivers a packet early. One RTT from the
// wrong site for each host would add 50 ms, and half of each RTT would lack 67.
const lateMS = 40

// checkAuditAgainstFping has a server that has found the sites audit them. Its
// report, and fping's RTTs between all pairs, must both give the fcr and the
// intra that follow from the lab's delays.
func checkAuditAgainstFping(t *testing.T, client *api.ClientWithResponses, sites [][]*netlab.Node, fcr, intraMS float64) {
	t.Helper()
	hosts, report := slices.Concat(sites...), awaitAudit(t, client)
	audit, got := report.Audit, report.Served
	if pairs := len(hosts) * (len(hosts) - 1) / 2; audit.Hosts != len(hosts) || audit.Method != api.AuditAllPairs || audit.Answered != pairs || got.FCR == nil {
		t.Fatalf("the audit is %+v, and leaves unknown: %s", audit, report.Unknown)
	}
	var labels []int
	for i, site := range sites {
		labels = append(labels, slices.Repeat([]int{i}, len(site))...)
	}
	rtts := fpingAllPairs(t, hosts)
	peer := quality.Score(labels, func(a, b int) float64 { return min(rtts[a][b], rtts[b][a]) })
	t.Logf("audit: fcr %.3f (%.3f to %.3f), intra %.2f ms; fping: fcr %.3f, intra %.2f ms",
		*got.FCR, *got.FCRLow, *got.FCRHigh, *got.IntraMS, peer.FCR, peer.IntraMS)

	const rounding = 1e-9
	if math.Abs(peer.FCR-fcr) > rounding || math.Abs(*got.FCR-fcr) > 0.05 || *got.FCRLow > fcr+rounding || *got.FCRHigh < fcr-rounding {
		t.Errorf("the audit, fping and the lab's design (%.3f) disagree on the fcr", fcr)
	}
	if min(*got.IntraMS, peer.IntraMS) < intraMS || max(*got.IntraMS, peer.IntraMS) > intraMS+lateMS {
		t.Errorf("the audit, fping and the lab's design (%.2f ms) disagree on intra", intraMS)
	}
	if len(report.ByCluster) != len(sites) || (len(report.WorstHosts) > 0) != (fcr > 0) {
		t.Errorf("by cluster: %+v; the worst hosts: %+v", report.ByCluster, report.WorstHosts)
	}
	if len(report.Baselines) != 2 || slices.ContainsFunc(report.Baselines, func(s api.Score) bool { return s.FCR == nil || s.ProbesPerHost == 0 }) {
		t.Errorf("the baselines are %+v", report.Baselines)
	}
}

// fpingAllPairs returns the least of five RTTs from each host to each, in milliseconds.
func fpingAllPairs(t *testing.T, hosts []*netlab.Node) [][]float64 {
	t.Helper()
	args := []string{"--quiet", "--vcount=5", "--interval=1", "--period=20", "--timeout=2000"}
	for _, host := range hosts {
		args = append(args, host.Addr(netlab.IPv4).String())
	}
	var runs []*process
	for _, host := range hosts {
		runs = append(runs, launch(t, host.Command("fping", args...)))
	}
	rtts := make([][]float64, len(hosts))
	for i, run := range runs {
		run.wait()
		for line := range strings.Lines(run.String()) {
			_, times, isResult := strings.Cut(line, " : ")
			if !isResult {
				continue
			}
			least := math.Inf(1)
			for field := range strings.FieldsSeq(times) {
				if ms, err := strconv.ParseFloat(field, 64); err == nil { // a lost one is "-"
					least = min(least, ms)
				}
			}
			rtts[i] = append(rtts[i], least)
		}
		if len(rtts[i]) != len(hosts) || math.IsInf(slices.Max(rtts[i]), 1) {
			t.Fatalf("fping on %s did not reach every host", hosts[i].Name)
		}
	}
	return rtts
}
