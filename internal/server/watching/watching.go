// Package watching answers the routes about incidents, routers and the health of the
// network, and keeps the server's other answers fresh.
package watching

import (
	"cmp"
	"context"
	"net/http"
	"time"

	"github.com/tracecluster/tracecluster/incident"
	"github.com/tracecluster/tracecluster/internal/problem"
	"github.com/tracecluster/tracecluster/internal/scheduler/watch"
	"github.com/tracecluster/tracecluster/internal/watchapi"
	"github.com/tracecluster/tracecluster/measure"
)

// Answers are those of one replica. An error is a problem document, or else the database's.
type Answers struct {
	*watch.Service
	states stateCache
}

// New returns the answers of a new [watch.Service], which the caller runs.
func New(ctx context.Context, config watch.Config) (*Answers, error) {
	service, err := watch.New(ctx, config)
	return &Answers{Service: service}, err
}

// within returns a query parameter, or its default.
func within(name string, param *int, fallback, most int) (int, error) {
	if param == nil {
		return fallback, nil
	}
	if *param < 1 || *param > most {
		return 0, problem.BadRequest("%s: %d is not between 1 and %d", name, *param, most)
	}
	return *param, nil
}

// ListIncidents answers GET /v1/incidents.
func (a *Answers) ListIncidents(ctx context.Context, params watchapi.ListIncidentsParams) (list watchapi.IncidentList, err error) {
	query := watch.Query{Open: params.Open == nil || *params.Open, Ended: params.Open == nil || !*params.Open}
	if query.Limit, err = within("limit", params.Limit, 100, 1000); err == nil {
		list.Incidents, err = a.Incidents(ctx, query)
	}
	return list, err
}

// GetIncident answers GET /v1/incidents/{id}.
func (a *Answers) GetIncident(ctx context.Context, id string) (in incident.Incident, err error) {
	found := false
	if measure.ValidateName(id) == nil {
		in, found, err = a.Incident(ctx, id)
	}
	if err == nil && !found {
		err = problem.NotFound("there is no incident %.100q; /v1/incidents lists them", id)
	}
	return in, err
}

// ListRouters answers GET /v1/routers.
func (a *Answers) ListRouters(ctx context.Context, params watchapi.ListRoutersParams) (watchapi.RouterList, error) {
	limit, err := within("limit", params.Limit, 1000, 10_000)
	if err != nil {
		return watchapi.RouterList{}, err
	}
	routers, err := a.Routers(ctx)
	return watchapi.RouterList{Total: len(routers), Routers: routers[:min(len(routers), limit)]}, err
}

func checkCluster(served watch.Tree, id string) error {
	if served.Lookup.Cluster(id) == nil {
		return problem.NotFound("version %d has no cluster %.100q; /v1/clusters lists them", served.Number, id)
	}
	return nil
}

// GetHistory answers GET /v1/clusters/{id}/history.
func (a *Answers) GetHistory(ctx context.Context, id string, params watchapi.GetHistoryParams) (watchapi.History, error) {
	hours, err := within("hours", params.Hours, 6, 9000)
	if err := cmp.Or(err, checkCluster(a.Tree(), id)); err != nil {
		return watchapi.History{}, err
	}
	return a.History(ctx, id, time.Duration(hours)*time.Hour)
}

// Remeasure answers POST /v1/remeasurements.
func (a *Answers) Remeasure(ctx context.Context, request watchapi.RemeasureRequest) (begun watchapi.Remeasurement, err error) {
	served, hosts := a.Tree(), []string{request.Host}
	switch {
	case (request.Host == "") == (request.Cluster == ""):
		return begun, problem.BadRequest("give either a host or a cluster")
	case request.Cluster != "":
		if err := checkCluster(served, request.Cluster); err != nil {
			return begun, err
		}
		hosts = served.Lookup.Cluster(request.Cluster).Members()
	case !served.Lookup.Has(request.Host):
		return begun, problem.NotFound("the host %.300q is not in version %d; /v1/hosts lists the known ones", request.Host, served.Number)
	}
	notLive, err := a.Store.States(ctx, a.Now())
	if err != nil {
		return begun, err
	}
	for _, host := range hosts {
		if _, is := notLive[host]; !is {
			begun.Hosts++
		}
	}
	if begun.Hosts == 0 {
		return begun, problem.New(http.StatusConflict, "no live agent is there to measure; tracecluster hosts shows their states")
	}
	return begun, a.Store.Remeasure(ctx, hosts, a.Now())
}
