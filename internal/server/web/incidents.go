package web

import (
	"context"
	"net/netip"
	"slices"

	"github.com/tracecluster/tracecluster/incident"
	"github.com/tracecluster/tracecluster/internal/problem"
	"github.com/tracecluster/tracecluster/internal/watchapi"
)

const listedIncidents = 500

type incidentsPage struct {
	Fleet
	Incidents page[incident.Incident]
}

func (incidentsPage) Title() string { return "Incidents" }

func (v *visit) incidents(ctx context.Context) (content, error) {
	all := v.Watching.Open
	if stored, _ := fromDatabase(v, func(d Database) ([]incident.Incident, error) { return d.Incidents(ctx, listedIncidents) }); stored != nil {
		all = *stored
	}
	return incidentsPage{v.Fleet, pageOf(all, rowsPerPage, v.query, "page")}, nil
}

type incidentPage struct {
	Fleet
	Incident incident.Incident
	Hosts    page[string]
	Paths    []drawnPath
	Timeline *timeline
}

func (p incidentPage) Title() string { return "Incident " + p.Incident.ID }

// A drawnPath is one way between two hosts, with the first suspect marked.
type drawnPath struct {
	incident.Pair
	IsDetour bool
	Stops    []pathStop
}

type pathStop struct {
	Addr    netip.Addr
	Suspect bool
}

func (v *visit) incident(ctx context.Context) (content, error) {
	id := v.query.Get("id")
	in, refusal := fromDatabase(v, func(d Database) (incident.Incident, error) { return d.Incident(ctx, id) })
	if refusal != nil {
		return nil, refusal
	}
	if in == nil {
		i := slices.IndexFunc(v.Watching.Open, func(open incident.Incident) bool { return open.ID == id })
		if i < 0 {
			return nil, problem.NotFound("only open incidents are known until the database answers")
		}
		in = &v.Watching.Open[i]
	}
	p := incidentPage{Fleet: v.Fleet, Incident: *in, Hosts: pageOf(in.Hosts, rowsPerPage, v.query, "hosts")}
	draw := func(pair incident.Pair, hops []netip.Addr, isDetour bool) {
		drawn := drawnPath{Pair: pair, IsDetour: isDetour}
		for _, addr := range hops {
			drawn.Stops = append(drawn.Stops, pathStop{addr, len(in.Suspects) > 0 && slices.Contains(in.Suspects[0].Addrs, addr)})
		}
		p.Paths = append(p.Paths, drawn)
	}
	for _, path := range in.Paths {
		if draw(path.Pair, path.Hops, false); path.Detour != nil {
			draw(path.Pair, path.Detour, true)
		}
	}
	if n := len(in.Series); n > 1 {
		step := in.Series[n-1].Time.Sub(in.Series[n-2].Time)
		p.Timeline = newTimeline(in.Series, in.Series[0].Time, in.Series[n-1].Time.Add(step), 2*step)
		for i := range p.Timeline.Panels {
			p.Timeline.Panels[i].BandX, p.Timeline.Panels[i].BandWidth = p.Timeline.stretch(in.Start, in.End)
		}
	}
	return p, nil
}

type routersPage struct {
	Fleet
	Routers page[watchapi.Router]
}

func (routersPage) Title() string { return "Routers" }

func (v *visit) routers(ctx context.Context) (content, error) {
	p := routersPage{Fleet: v.Fleet}
	if routers, _ := fromDatabase(v, func(d Database) ([]watchapi.Router, error) { return d.Routers(ctx) }); routers != nil {
		p.Routers = pageOf(*routers, rowsPerPage, v.query, "page")
	}
	return p, nil
}
