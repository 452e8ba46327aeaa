package server

import (
	"context"
	"errors"
	"net/http"
	"time"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/incident"
	"github.com/tracecluster/tracecluster/internal/scheduler/fleet"
	"github.com/tracecluster/tracecluster/internal/scheduler/watch"
	"github.com/tracecluster/tracecluster/internal/server/web"
	"github.com/tracecluster/tracecluster/internal/watchapi"
)

// pageDatabase is the database as one page sees it.
type pageDatabase struct {
	server  *Server
	request *http.Request
	from    reading
}

// explain logs a failure of the database, of which the page says only that there was one.
func (p pageDatabase) explain(err error) error {
	if err == nil {
		return nil
	}
	return p.server.problemOf(p.request, err)
}

func (p pageDatabase) LatestReport(ctx context.Context) (api.Report, error) {
	report, err := p.server.latestReport(ctx)
	return report, p.explain(err)
}

func (p pageDatabase) Reports(ctx context.Context, limit int) ([]api.Report, error) {
	list, err := p.server.listReports(ctx, api.ListReportsParams{Limit: &limit})
	return list.Reports, p.explain(err)
}

func (p pageDatabase) Host(ctx context.Context, id string) (api.HostDetail, error) {
	detail, err := p.server.hostDetail(ctx, p.from, id)
	return detail, p.explain(err)
}

func (p pageDatabase) Incidents(ctx context.Context, limit int) ([]incident.Incident, error) {
	incidents, err := p.server.watching.Incidents(ctx, watch.Query{Open: true, Ended: true, Limit: limit})
	return incidents, p.explain(err)
}

func (p pageDatabase) Incident(ctx context.Context, id string) (incident.Incident, error) {
	in, err := p.server.watching.GetIncident(ctx, id)
	return in, p.explain(err)
}

func (p pageDatabase) History(ctx context.Context, cluster string, span time.Duration) (watchapi.History, error) {
	history, err := p.server.watching.History(ctx, cluster, span)
	return history, p.explain(err)
}

func (p pageDatabase) Routers(ctx context.Context) ([]watchapi.Router, error) {
	routers, err := p.server.watching.Routers(ctx)
	return routers, p.explain(err)
}

func (p pageDatabase) CountHosts(ctx context.Context) (web.HostCounts, error) {
	counted, err := p.server.Store.CountHosts(ctx, p.server.Now())
	byCondition := web.HostCounts{web.PathsHidden: counted.PathsHidden, web.Unvouched: counted.Unvouched, web.Cloned: counted.Cloned}
	for state, hosts := range counted.ByState {
		byCondition[web.Condition(state)] = hosts
	}
	return byCondition, p.explain(err)
}

func (p pageDatabase) Hosts(ctx context.Context, q web.HostQuery) (hosts []api.Host, err error) {
	if err := errors.Join(optionalText("the search", q.Text), optionalText("after", q.After)); err != nil {
		return nil, err
	}
	query := fleet.HostQuery{
		After: q.After, Limit: q.Limit, Text: q.Text, State: api.HostState(q.Condition),
		PathsHidden: q.Condition == web.PathsHidden, Unvouched: q.Condition == web.Unvouched, Cloned: q.Condition == web.Cloned,
	}
	if query.PathsHidden || query.Unvouched || query.Cloned {
		query.State = api.HostLive
	}
	now := p.server.Now()
	stored, err := p.server.Store.Hosts(ctx, query, now)
	for _, host := range stored {
		hosts = append(hosts, p.from.describe(host, now))
	}
	return hosts, p.explain(err)
}
