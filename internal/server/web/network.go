package web

import (
	"context"
	"time"

	"github.com/tracecluster/tracecluster/incident"
	"github.com/tracecluster/tracecluster/internal/chart"
	"github.com/tracecluster/tracecluster/internal/scheduler/watch"
	"github.com/tracecluster/tracecluster/internal/watchapi"
)

const (
	// The first page shows so many incidents, and its timeline goes back so far.
	shownOpen, shownInTimeline = 10, 12
	timelineSpan               = 6 * time.Hour
	shortestTimeline           = 5 * time.Minute
)

// Watching is what the watches have found, as far as that is in memory.
type Watching struct {
	// Every is 0 if the server does not watch.
	Every  time.Duration
	Health watch.Health
	Open   []incident.Incident
	// IsDead reports whether a host's agent has stopped calling. It may be nil.
	IsDead func(host string) bool
}

// A networkPage is the first page: the map, what is wrong, and what was.
type networkPage struct {
	Fleet
	Leaves    int
	Counts    []conditionCount
	Map       *tile
	All       watch.Tally
	Open      []incident.Incident
	Silent    []silentRack
	Timeline  *timeline
	Incidents []incidentBar
}

func (networkPage) Title() string { return "Network" }

func (v *visit) network(ctx context.Context) (content, error) {
	p := networkPage{Fleet: v.Fleet, Counts: v.counts(ctx), Open: head(v.Watching.Open, shownOpen)}
	root := v.root()
	if root == nil {
		return p, nil
	}
	p.Leaves, p.Map, p.All, p.Silent = len(root.Leaves()), v.mapOf(root), v.Watching.Health.Clusters[root.ID], head(v.silentRacks(), shownOpen)
	if p.Timeline = v.historyOf(ctx, root.ID); p.Timeline != nil {
		if recent, _ := fromDatabase(v, func(d Database) ([]incident.Incident, error) { return d.Incidents(ctx, shownInTimeline) }); recent != nil {
			p.Incidents = p.Timeline.bars(*recent)
		}
	}
	return p, nil
}

// historyOf returns nil if a cluster has none.
func (v *visit) historyOf(ctx context.Context, cluster string) *timeline {
	history, _ := fromDatabase(v, func(d Database) (watchapi.History, error) { return d.History(ctx, cluster, timelineSpan) })
	if history == nil || len(history.Points) == 0 {
		return nil
	}
	points := make([]incident.Point, len(history.Points))
	for i, p := range history.Points {
		if points[i] = (incident.Point{Time: p.Time, Sent: int(p.Sent), Lost: int(p.Lost)}); !p.RTT.IsZero() {
			points[i].RiseMS = &p.RiseMS
		}
	}
	from := v.Now.Add(-shortestTimeline)
	if points[0].Time.Before(from) {
		from = points[0].Time
	}
	return newTimeline(points, from, v.Now, time.Duration(history.StepSeconds)*time.Second)
}

// An incidentBar is an incident's stretch of a timeline.
type incidentBar struct {
	incident.Incident
	X, Width chart.Percent
}

func (t *timeline) bars(incidents []incident.Incident) (bars []incidentBar) {
	for _, in := range incidents {
		if in.End.IsZero() || in.End.After(t.From) {
			x, width := t.stretch(in.Start, in.End)
			bars = append(bars, incidentBar{in, x, width})
		}
	}
	return bars
}
