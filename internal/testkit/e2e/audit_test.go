package e2e

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/internal/testkit/netlab"
	"github.com/tracecluster/tracecluster/quality"
)

// checkAuditAgainstFping waits for the audit that a server starts by itself,
// and compares it with fping's RTTs between all pairs. The server must have
// found the sites, whose delays give them the fcr that is passed.
func checkAuditAgainstFping(t *testing.T, client *api.ClientWithResponses, sites [][]*netlab.Node, fcr float64) {
	t.Helper()
	var report api.Report
	// The lab's delays are kept by a process, and stretch whenever the machine is
	// busy. So both measure again if they differ, up to three times.
	for attempt := 1; ; attempt++ {
		last := report.CreatedAt
		eventually(t, "an audit of the sites", func() bool {
			resp, err := client.GetLatestReportWithResponse(t.Context())
			check(t, err)
			report = *resp.JSON200
			return report.Audit.Hosts == len(slices.Concat(sites...)) && report.CreatedAt.After(last)
		})
		err := compareWithFping(t, report, sites, fcr)
		if err == nil {
			return
		}
		if t.Log(err); attempt > 3 {
			t.FailNow()
		}
		_, err = client.RequestReportWithResponse(t.Context())
		check(t, err)
	}
}

func compareWithFping(t *testing.T, report api.Report, sites [][]*netlab.Node, fcr float64) error {
	t.Helper()
	hosts := slices.Concat(sites...)
	var labels []int
	for i, site := range sites {
		labels = append(labels, slices.Repeat([]int{i}, len(site))...)
	}
	rtts := fpingAllPairs(t, hosts)
	want, got := quality.Score(labels, func(a, b int) float64 { return min(rtts[a][b], rtts[b][a]) }), report.Served
	if pairs := len(hosts) * (len(hosts) - 1) / 2; report.Audit.Method != api.AuditAllPairs || report.Audit.Answered != pairs || got.FCR == nil {
		return fmt.Errorf("the audit is %+v, and leaves unknown: %s", report.Audit, report.Unknown)
	}
	t.Logf("audit: fcr %.3f (%.3f to %.3f), intra %.2f ms; fping: fcr %.3f, intra %.2f ms",
		*got.FCR, *got.FCRLow, *got.FCRHigh, *got.IntraMS, want.FCR, want.IntraMS)

	// On a loaded machine the lab's delays run long, by the more the longer they are.
	const rounding, slackMS, slack = 1e-9, 2, 0.15
	if math.Abs(want.FCR-fcr) > rounding || math.Abs(*got.FCR-want.FCR) > 0.05 || *got.FCRLow > want.FCR+rounding || *got.FCRHigh < want.FCR-rounding {
		return fmt.Errorf("the audit, fping and the lab's design (%.3f) disagree on the fcr", fcr)
	}
	if math.Abs(*got.IntraMS-want.IntraMS) > slackMS+slack*want.IntraMS {
		return errors.New("the audit and fping disagree on intra")
	}
	if len(report.ByCluster) != len(sites) || (len(report.WorstHosts) > 0) != (fcr > 0) {
		return fmt.Errorf("by cluster: %+v; the worst hosts: %+v", report.ByCluster, report.WorstHosts)
	}
	if len(report.Baselines) != 2 || slices.ContainsFunc(report.Baselines, func(s api.Score) bool { return s.FCR == nil || s.ProbesPerHost == 0 }) {
		return fmt.Errorf("the baselines are %+v", report.Baselines)
	}
	return nil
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
