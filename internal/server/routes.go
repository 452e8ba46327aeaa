package server

import (
	"net/http"
	"strings"

	"github.com/go-chi/chi/v5"
	"github.com/go-chi/chi/v5/middleware"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/api/agenttoken"
	"github.com/tracecluster/tracecluster/internal/problem"
	"github.com/tracecluster/tracecluster/internal/server/agenttokenroutes"
	"github.com/tracecluster/tracecluster/internal/server/auth"
	"github.com/tracecluster/tracecluster/internal/server/budget"
	"github.com/tracecluster/tracecluster/internal/topology/naming"
	"github.com/tracecluster/tracecluster/internal/topology/treeapi"
	"github.com/tracecluster/tracecluster/internal/watchapi"
)

// Handler returns the routes.
func (s *Server) Handler() http.Handler {
	router := chi.NewRouter()
	router.Use(budget.CutStalls(s.Limits.stallTimeout()), s.metrics.countRequests, middleware.SetHeader("X-Content-Type-Options", "nosniff"), middleware.GetHead)
	router.NotFound(func(w http.ResponseWriter, r *http.Request) {
		s.fail(w, r, problem.NotFound("there is no route %.200q; /openapi.yaml lists them", r.URL.EscapedPath()))
	})
	router.MethodNotAllowed(func(w http.ResponseWriter, r *http.Request) {
		for _, method := range []string{http.MethodGet, http.MethodPost, http.MethodDelete} {
			if router.Match(chi.NewRouteContext(), method, r.URL.EscapedPath()) {
				w.Header().Add("Allow", method)
			}
		}
		s.fail(w, r, problem.New(http.StatusMethodNotAllowed, "this route takes %s, not %s", strings.Join(w.Header().Values("Allow"), " or "), r.Method))
	})
	s.mountPage(router)
	badParameter := func(w http.ResponseWriter, r *http.Request, err error) { s.fail(w, r, problem.BadRequest("%v", err)) }
	agenttokenroutes.HandlerFromMux(routes{s}, router)
	watchapi.HandlerWithOptions(routes{s}, watchapi.ChiServerOptions{BaseRouter: router, ErrorHandlerFunc: badParameter})
	treeapi.HandlerWithOptions(routes{s}, treeapi.ChiServerOptions{BaseRouter: router, ErrorHandlerFunc: badParameter})
	return s.PublicURL.StripPrefix(s.routePlacements(api.HandlerWithOptions(routes{s}, api.ChiServerOptions{BaseRouter: router, ErrorHandlerFunc: badParameter})))
}

// routes says who may call each operation of the API, and what answers it.
type routes struct{ *Server }

func (s routes) allow(roles []api.Role, w http.ResponseWriter, r *http.Request) call {
	return call{s.Server, w, r, roles}
}

func (s routes) UploadMeasurements(w http.ResponseWriter, r *http.Request) {
	answer(s.allow(auth.Uploaders, w, r), func(caller *auth.Caller) (api.Receipt, error) { return s.upload(r, caller) })
}

func (s routes) EnrolAgent(w http.ResponseWriter, r *http.Request) {
	answer(s.allow(auth.Enrollers, w, r), func(caller *auth.Caller) (api.Credentials, error) { return s.enrol(r, caller) })
}

func (s routes) PollProbes(w http.ResponseWriter, r *http.Request, params api.PollProbesParams) {
	answer(s.allow(auth.Agents, w, r), func(caller *auth.Caller) (api.Assignment, error) { return s.poll(r, caller, params) })
}

func (s routes) ListClusters(w http.ResponseWriter, r *http.Request, params api.ListClustersParams) {
	read(s.allow(auth.Readers, w, r), byVersionAndWork, func(from reading) (encodedJSON, error) {
		return from.encodedClustering(valueOr(params.Members, true))
	})
}

func (s routes) GetCluster(w http.ResponseWriter, r *http.Request, id string) {
	read(s.allow(auth.Readers, w, r), byVersion, func(from reading) (api.ClusterDetail, error) { return from.clusterDetail(id) })
}

func (s routes) ListMembers(w http.ResponseWriter, r *http.Request, id string, params api.ListMembersParams) {
	read(s.allow(auth.Readers, w, r), withStates(byVersion), func(from reading) (api.Members, error) { return from.memberPage(id, params) })
}

func (s routes) SampleMembers(w http.ResponseWriter, r *http.Request, id string, params api.SampleMembersParams) {
	read(s.allow(auth.Readers, w, r), nil, func(from reading) (api.Members, error) { return from.memberSample(id, params) })
}

func (s routes) GetHostCluster(w http.ResponseWriter, r *http.Request, id string) { s.lookUp(w, r, id) }

func (s routes) lookUp(w http.ResponseWriter, r *http.Request, id string) (status int) {
	var exact bool
	tag := func(from reading) string {
		if !exact {
			return byVersionAndWork(from) + "-unnamed"
		}
		return byVersionAndWork(from)
	}
	return read(s.allow(auth.ReadersAndAgents, w, r), withStates(tag), func(from reading) (encodedJSON, error) {
		var names *naming.Names
		names, exact = s.quickNames(from.snapshot)
		return s.placement(r.Context(), from, names, id)
	})
}

func (s routes) ListChanges(w http.ResponseWriter, r *http.Request, params api.ListChangesParams) {
	s.allow(auth.ReadersAndAgents, w, r).do(func(caller *auth.Caller) error {
		found, err := s.awaitChanges(r.Context(), caller, params)
		if err == nil {
			found.write(w)
		}
		return err
	})
}

func (s routes) ListNearest(w http.ResponseWriter, r *http.Request, id string, params api.ListNearestParams) {
	read(s.allow(auth.ReadersAndAgents, w, r), withStates(byEstimates), func(from reading) (api.Nearest, error) {
		return s.nearestTo(r.Context(), from, id, params)
	})
}

func (s routes) GetCoordinates(w http.ResponseWriter, r *http.Request, id string) {
	read(s.allow(auth.ReadersAndAgents, w, r), byEstimates, func(from reading) (api.Coordinates, error) { return from.coordinates(id) })
}

func (s routes) GetRTT(w http.ResponseWriter, r *http.Request, params api.GetRTTParams) {
	read(s.allow(auth.Readers, w, r), withStates(byHealth), func(from reading) (api.Distance, error) { return from.distance(params.From, params.To, s.Now()) })
}

func (s routes) GetStatus(w http.ResponseWriter, r *http.Request) {
	read(s.allow(auth.Readers, w, r), nil, func(from reading) (api.Status, error) { return s.status(r.Context(), from) })
}

func (s routes) ListHosts(w http.ResponseWriter, r *http.Request, params api.ListHostsParams) {
	read(s.allow(auth.Readers, w, r), nil, func(from reading) (api.HostPage, error) { return s.hostPage(r.Context(), from, params) })
}

func (s routes) GetHost(w http.ResponseWriter, r *http.Request, id string) {
	read(s.allow(auth.ReadersAndAgents, w, r), nil, func(from reading) (api.HostDetail, error) { return s.hostDetail(r.Context(), from, id) })
}

func (s routes) DeleteHost(w http.ResponseWriter, r *http.Request, id string) {
	s.allow(auth.Admins, w, r).acknowledge(http.StatusNoContent, func() error { return s.deleteHost(r.Context(), id) })
}

func (s routes) ListTokens(w http.ResponseWriter, r *http.Request, params api.ListTokensParams) {
	answer(s.allow(auth.Admins, w, r), func(*auth.Caller) (api.TokenList, error) { return s.listTokens(r.Context(), params) })
}

func (s routes) CreateToken(w http.ResponseWriter, r *http.Request) {
	answer(s.allow(auth.Admins, w, r), func(*auth.Caller) (api.NewToken, error) { return s.createToken(r) })
}

func (s routes) RevokeToken(w http.ResponseWriter, r *http.Request, id int64) {
	s.allow(auth.Admins, w, r).acknowledge(http.StatusNoContent, func() error { return s.revokeToken(r.Context(), id) })
}

func (s routes) RotateAgentTokens(w http.ResponseWriter, r *http.Request) {
	answer(s.allow(auth.Admins, w, r), func(*auth.Caller) (agenttoken.Rotation, error) { return s.rotateTokens(r) })
}

func (s routes) ProveIssuer(w http.ResponseWriter, r *http.Request) {
	proof, err := s.proveIssuer(r)
	if err != nil {
		s.fail(w, r, err)
		return
	}
	writeJSON(w, proof)
}

func (s routes) JoinOverlay(w http.ResponseWriter, r *http.Request, overlay string) {
	answer(s.allow(auth.Joiners, w, r), func(caller *auth.Caller) (api.Admission, error) { return s.join(r, caller, overlay) })
}

func (s routes) GetLatestReport(w http.ResponseWriter, r *http.Request) {
	answer(s.allow(auth.Readers, w, r), func(*auth.Caller) (api.Report, error) { return s.latestReport(r.Context()) })
}

func (s routes) ListReports(w http.ResponseWriter, r *http.Request, params api.ListReportsParams) {
	answer(s.allow(auth.Readers, w, r), func(*auth.Caller) (api.ReportList, error) { return s.listReports(r.Context(), params) })
}

func (s routes) RequestReport(w http.ResponseWriter, r *http.Request) {
	s.allow(auth.Admins, w, r).acknowledge(http.StatusAccepted, func() error { return s.requestReport(r.Context()) })
}

func (s routes) ReportWatches(w http.ResponseWriter, r *http.Request) {
	answer(s.allow(auth.Agents, w, r), func(caller *auth.Caller) (watchapi.WatchPlan, error) {
		report, err := decodeBody[watchapi.WatchReport](r)
		if err != nil {
			return watchapi.WatchPlan{}, err
		}
		return s.watching.Report(caller.Host, report)
	})
}

func (s routes) ListIncidents(w http.ResponseWriter, r *http.Request, params watchapi.ListIncidentsParams) {
	answer(s.allow(auth.Readers, w, r), func(*auth.Caller) (watchapi.IncidentList, error) {
		return s.watching.ListIncidents(r.Context(), params)
	})
}

func (s routes) GetIncident(w http.ResponseWriter, r *http.Request, id string) {
	answer(s.allow(auth.Readers, w, r), func(*auth.Caller) (watchapi.Incident, error) { return s.watching.GetIncident(r.Context(), id) })
}

func (s routes) ListRouters(w http.ResponseWriter, r *http.Request, params watchapi.ListRoutersParams) {
	answer(s.allow(auth.Readers, w, r), func(*auth.Caller) (watchapi.RouterList, error) { return s.watching.ListRouters(r.Context(), params) })
}

func (s routes) GetHistory(w http.ResponseWriter, r *http.Request, id string, params watchapi.GetHistoryParams) {
	answer(s.allow(auth.Readers, w, r), func(*auth.Caller) (watchapi.History, error) { return s.watching.GetHistory(r.Context(), id, params) })
}

func (s routes) Remeasure(w http.ResponseWriter, r *http.Request) {
	answer(s.allow(auth.Admins, w, r), func(*auth.Caller) (watchapi.Remeasurement, error) {
		request, err := decodeBody[watchapi.RemeasureRequest](r)
		if err != nil {
			return watchapi.Remeasurement{}, err
		}
		defer s.scheduler.NoteWrite()
		return s.watching.Remeasure(r.Context(), request)
	})
}

func (s routes) GetExport(w http.ResponseWriter, r *http.Request, format string, params api.GetExportParams) {
	s.allow(auth.Readers, w, r).export(format, params)
}

func (s routes) GetALTODirectory(w http.ResponseWriter, r *http.Request) {
	s.allow(auth.Readers, w, r).altoDirectory()
}

func (s routes) GetALTONetworkMap(w http.ResponseWriter, r *http.Request) {
	s.allow(auth.Readers, w, r).export("alto-network-map", api.GetExportParams{})
}

func (s routes) GetALTOCostMap(w http.ResponseWriter, r *http.Request) {
	s.allow(auth.Readers, w, r).export("alto-cost-map", api.GetExportParams{})
}

func (s routes) LookUpALTOEndpoints(w http.ResponseWriter, r *http.Request) {
	s.allow(auth.Readers, w, r).altoEndpoints()
}

func (s routes) GetMetrics(w http.ResponseWriter, r *http.Request) { s.metrics.handler.ServeHTTP(w, r) }

func (s routes) GetIndex(w http.ResponseWriter, r *http.Request) { s.servePage(w, r) }

func (routes) GetOpenAPI(w http.ResponseWriter, _ *http.Request) {
	writeText(w, "application/yaml", api.OpenAPI)
}

func (routes) GetHealth(w http.ResponseWriter, _ *http.Request) {
	writeText(w, "text/plain", "ok\n")
}

func (s routes) GetReadiness(w http.ResponseWriter, r *http.Request) {
	if err := s.scheduler.Ready(r.Context()); err != nil {
		s.fail(w, r, err)
		return
	}
	writeText(w, "text/plain", "ok\n")
}
