package web

import (
	"fmt"
	"math"
	"strings"
	"time"

	"github.com/tracecluster/tracecluster/incident"
	"github.com/tracecluster/tracecluster/internal/chart"
)

// A timeline is the pictures of loss and delay over one stretch of time.
type timeline struct {
	From, To time.Time
	Panels   []panel
}

// A panel is one figure over time, as columns in a unit square.
type panel struct {
	Name, Unit string
	Peak       float64
	Ticks      []chart.Tick
	Columns    string
	// BandX and BandWidth mark an incident.
	BandX, BandWidth chart.Percent
}

// newTimeline gives each point the time until the next, but no more than longest.
func newTimeline(points []incident.Point, from, to time.Time, longest time.Duration) *timeline {
	t := &timeline{From: from, To: to}
	t.Panels = []panel{
		t.panel("Loss", "%", points, longest, func(p incident.Point) float64 { return 100 * float64(p.Lost) / float64(max(1, p.Sent)) }),
		t.panel("RTT above normal", "ms", points, longest, func(p incident.Point) float64 {
			if p.RiseMS == nil {
				return 0
			}
			return max(0, *p.RiseMS)
		}),
	}
	return t
}

// stretch returns where some time lies. With no end it lasts until now.
func (t *timeline) stretch(start, end time.Time) (x, width chart.Percent) {
	const thinnest = 0.003
	at := func(when time.Time) chart.Percent {
		return min(max(0, chart.Scale{To: t.To.Sub(t.From).Seconds()}.At(when.Sub(t.From).Seconds())), 1)
	}
	if end.IsZero() {
		end = t.To
	}
	return at(start), max(thinnest, at(end)-at(start))
}

func (t *timeline) panel(name, unit string, points []incident.Point, longest time.Duration, value func(incident.Point) float64) panel {
	p := panel{Name: name, Unit: unit}
	for _, point := range points {
		p.Peak = max(p.Peak, value(point))
	}
	y := chart.Scale{From: roundCeiling(p.Peak)}
	for half := range 3 {
		p.Ticks = append(p.Ticks, y.Tick(y.From*float64(half)/2, -1))
	}
	var columns strings.Builder
	for i, point := range points {
		end := point.Time.Add(longest)
		if i+1 < len(points) && points[i+1].Time.Before(end) {
			end = points[i+1].Time
		}
		if x, width := t.stretch(point.Time, end); value(point) > 0 {
			fmt.Fprintf(&columns, "M%.4f 1V%.4fh%.4fV1", x, y.At(value(point)), width)
		}
	}
	p.Columns = columns.String()
	return p
}

// roundCeiling returns 1, 2 or 5 times a power of ten. It is at least 1, so that noise looks small.
func roundCeiling(value float64) float64 {
	power := math.Pow(10, math.Floor(math.Log10(max(1, value))))
	for _, factor := range []float64{1, 2, 5} {
		if value <= factor*power {
			return factor * power
		}
	}
	return 10 * power
}
