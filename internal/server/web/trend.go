package web

import (
	"slices"
	"time"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/internal/chart"
)

// A trend is the picture of fcr over time.
type trend struct {
	Lines    []*line // the served algorithm first
	Ticks    []chart.Tick
	From, To time.Time
	Audits   int
}

// A line follows one algorithm. It breaks where an audit gave no fcr.
type line struct {
	Algorithm string
	Points    []point
	// Path joins the points of consecutive audits, and Band their intervals.
	Path, Band string
}

type point struct {
	api.Score
	chart.Interval
	Time  time.Time
	audit int
}

// newTrend takes the newest report first, and returns nil if there is none.
func newTrend(reports []api.Report) *trend {
	if len(reports) == 0 {
		return nil
	}
	byTime := func(a, b api.Report) int { return a.CreatedAt.Compare(b.CreatedAt) }
	t := &trend{From: slices.MinFunc(reports, byTime).CreatedAt, To: slices.MaxFunc(reports, byTime).CreatedAt, Audits: len(reports)}
	x := chart.Scale{To: t.To.Sub(t.From).Seconds(), Margin: 0.02}
	y := chart.Scale{From: fcrCeiling(reports...)}
	for quarter := range 5 {
		t.Ticks = append(t.Ticks, y.Tick(y.From*float64(quarter)/4, 2))
	}
	for i, report := range reports {
		for _, score := range scoresOf(report) {
			name := score.Algorithm
			if score.SampleHosts > 0 {
				name += ", on a sample of " + number(score.SampleHosts)
			}
			l := t.lineOf(name)
			if fcr, low, high, known := intervalOf(score); known {
				at := chart.Interval{X: x.At(report.CreatedAt.Sub(t.From).Seconds()), Y: y.At(fcr), Low: y.At(low), High: y.At(high)}
				l.add(point{score, at, report.CreatedAt, i})
			}
		}
	}
	return t
}

func (l *line) add(next point) {
	if n := len(l.Points); n > 0 && l.Points[n-1].audit+1 == next.audit {
		l.Path += l.Points[n-1].LineTo(next.Interval)
		l.Band += l.Points[n-1].BandTo(next.Interval)
	}
	l.Points = append(l.Points, next)
}

func (t *trend) lineOf(algorithm string) *line {
	if i := slices.IndexFunc(t.Lines, func(l *line) bool { return l.Algorithm == algorithm }); i >= 0 {
		return t.Lines[i]
	}
	t.Lines = append(t.Lines, &line{Algorithm: algorithm})
	return t.Lines[len(t.Lines)-1]
}
