package web

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/tracecluster/tracecluster/api"
)

// A trend is the picture of fcr over time.
type trend struct {
	Lines    []*line // the served algorithm first
	Ticks    []tick
	From, To time.Time
	Audits   int
}

// A tick is a labelled place on an axis.
type tick struct {
	At    percent
	Label string
}

// A line follows one algorithm. It breaks where an audit gave no fcr.
type line struct {
	Algorithm string
	Points    []point
}

type point struct {
	api.Score
	Time            time.Time
	X, Y, Low, High percent // from the top left
	audit           int
}

// newTrend takes the newest report first, and returns nil if there is none.
func newTrend(reports []api.Report) *trend {
	if len(reports) == 0 {
		return nil
	}
	byTime := func(a, b api.Report) int { return a.CreatedAt.Compare(b.CreatedAt) }
	t := &trend{From: slices.MinFunc(reports, byTime).CreatedAt, To: slices.MaxFunc(reports, byTime).CreatedAt, Audits: len(reports)}
	top := fcrCeiling(reports...)
	height := func(fcr float64) percent { return percent(1 - fcr/top) }
	for quarter := range 5 {
		fcr := top * float64(quarter) / 4
		t.Ticks = append(t.Ticks, tick{height(fcr), fmt.Sprintf("%.2f", fcr)})
	}
	for i, report := range reports {
		for _, score := range scoresOf(report) {
			l := t.lineOf(score.Algorithm)
			if fcr, low, high, known := intervalOf(score); known {
				l.Points = append(l.Points, point{score, report.CreatedAt, t.across(report.CreatedAt), height(fcr), height(low), height(high), i})
			}
		}
	}
	return t
}

func (t *trend) across(when time.Time) percent {
	const margin = 0.02
	if !t.To.After(t.From) {
		return 0.5
	}
	return percent(margin + (1-2*margin)*float64(when.Sub(t.From))/float64(t.To.Sub(t.From)))
}

func (t *trend) lineOf(algorithm string) *line {
	if i := slices.IndexFunc(t.Lines, func(l *line) bool { return l.Algorithm == algorithm }); i >= 0 {
		return t.Lines[i]
	}
	t.Lines = append(t.Lines, &line{Algorithm: algorithm})
	return t.Lines[len(t.Lines)-1]
}

// Path joins the points of consecutive audits, in a unit square.
func (l *line) Path() string {
	return l.segments(func(a, b point) string { return fmt.Sprintf("M%.4f %.4fL%.4f %.4f", a.X, a.Y, b.X, b.Y) })
}

// Band joins their intervals.
func (l *line) Band() string {
	return l.segments(func(a, b point) string {
		return fmt.Sprintf("M%.4f %.4fV%.4fL%.4f %.4fV%.4fZ", a.X, a.Low, a.High, b.X, b.High, b.Low)
	})
}

func (l *line) segments(draw func(a, b point) string) string {
	var path strings.Builder
	for i := 1; i < len(l.Points); i++ {
		if a, b := l.Points[i-1], l.Points[i]; a.audit+1 == b.audit {
			path.WriteString(draw(a, b))
		}
	}
	return path.String()
}
