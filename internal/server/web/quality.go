package web

import (
	"context"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/internal/chart"
)

// The page shows this much, whatever the size of the fleet.
const (
	shownAudits = 60
	shownWorst  = 10
)

type qualityPage struct {
	Fleet
	Leaves int
	Chart  treeChart
	Counts []conditionCount
	// Report is nil if there is none to be had, and the rest are then empty.
	Report        *api.Report
	Comparison    comparison
	Trend         *trend
	WorstClusters []clusterRow
	WorstHosts    []api.HostScore
}

func (qualityPage) Title() string { return "Quality" }

func (v *visit) quality(ctx context.Context) (content, error) {
	o := qualityPage{Fleet: v.Fleet, Counts: v.counts(ctx)}
	root := v.root()
	if root == nil {
		return o, nil
	}
	leaves := root.Leaves()
	o.Leaves, o.Chart = len(leaves), newTreeChart(root, v.Estimates)
	if o.Report = v.latestReport(ctx); o.Report == nil || o.Report.Served.FCR == nil {
		return o, nil
	}
	o.Comparison = compare(*o.Report)
	o.WorstClusters = head(sortRows(rowsOf(leaves, o.Report), "fcr"), shownWorst)
	o.WorstHosts = head(o.Report.WorstHosts, shownWorst)
	if reports, _ := fromDatabase(v, func(r Database) ([]api.Report, error) { return r.Reports(ctx, shownAudits) }); reports != nil {
		o.Trend = newTrend(*reports)
	}
	return o, nil
}

func (v *visit) latestReport(ctx context.Context) *api.Report {
	report, _ := fromDatabase(v, func(r Database) (api.Report, error) { return r.LatestReport(ctx) })
	return report
}

// A comparison sets the algorithms of a report side by side, the served one first.
type comparison []contender

// A contender is a score, with its fcr and interval as a bar.
type contender struct {
	api.Score
	Bar, Low, High chart.Percent
}

func compare(report api.Report) comparison {
	x := chart.Scale{To: fcrCeiling(report)}
	var c comparison
	for _, score := range scoresOf(report) {
		entry := contender{Score: score}
		if fcr, low, high, known := intervalOf(score); known {
			entry.Bar, entry.Low, entry.High = x.At(fcr), x.At(low), x.At(high)
		}
		c = append(c, entry)
	}
	return c
}

func scoresOf(report api.Report) []api.Score {
	return append([]api.Score{report.Served}, report.Baselines...)
}

func intervalOf(s api.Score) (fcr, low, high float64, known bool) {
	if s.FCR == nil || s.FCRLow == nil || s.FCRHigh == nil {
		return 0, 0, 0, false
	}
	return *s.FCR, *s.FCRLow, *s.FCRHigh, true
}

// fcrCeiling returns the top of an axis that holds every interval, and has round quarters.
func fcrCeiling(reports ...api.Report) float64 {
	var highest float64
	for _, report := range reports {
		for _, score := range scoresOf(report) {
			_, _, high, _ := intervalOf(score)
			highest = max(highest, high)
		}
	}
	for _, top := range []float64{0.04, 0.08, 0.2, 0.4, 0.6, 0.8} {
		if highest <= top {
			return top
		}
	}
	return 1
}
