package server_test

import (
	"encoding/base64"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"

	"github.com/getkin/kin-openapi/openapi3"
	"github.com/getkin/kin-openapi/openapi3filter"
	"github.com/getkin/kin-openapi/routers"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/api/agenttoken"
	"github.com/tracecluster/tracecluster/internal/scheduler/fleet"
	"github.com/tracecluster/tracecluster/internal/testkit/pgtest"
)

func init() {
	for _, kind := range []string{"directory", "networkmap", "costmap", "endpointprop"} {
		openapi3filter.RegisterBodyDecoder("application/alto-"+kind+"+json", openapi3filter.JSONBodyDecoder)
	}
	openapi3filter.RegisterBodyDecoder("text/html", openapi3filter.PlainBodyDecoder)
}

func application(host string) string {
	return fmt.Sprintf(`{"host":%q,"addr":"192.0.2.1:7400","public_key":%q}`, host, base64.StdEncoding.EncodeToString(make([]byte, 32)))
}

// A goodCall succeeds for whoever may make it. The agent is the host "a".
type goodCall struct {
	url, body string
	status    int
}

func goodCalls(s *service) map[string]func() goodCall {
	fixed := func(url, body string) func() goodCall { return func() goodCall { return goodCall{url, body, 200} } }
	fresh := 0
	newHost := func() string { fresh++; return fmt.Sprint("fresh", fresh) }
	cluster := "/v1/clusters/" + s.clustering().Clusters[0].ID
	calls := map[string]func() goodCall{
		"POST /v1/measurements":               fixed("/v1/measurements", `{"type":"trace","source":"a"}`),
		"POST /v1/agent/poll":                 fixed("/v1/agent/poll?wait=0", `{"addr":"192.0.2.1"}`),
		"POST /v1/tokens":                     fixed("/v1/tokens", `{"role":"node","name":"x","host":"a"}`),
		"POST /v1/overlays/{overlay}/members": fixed("/v1/overlays/whirl/members", application("a")),
		"POST /alto/endpointprop":             fixed("/alto/endpointprop", `{"properties":["tracecluster-network-map.pid"],"endpoints":["ipv4:192.0.2.1"]}`),
		"GET /v1/clusters/{id}":               fixed(cluster, ""),
		"GET /v1/clusters/{id}/members":       fixed(cluster+"/members", ""),
		"GET /v1/clusters/{id}/sample":        fixed(cluster+"/sample", ""),
		"GET /v1/changes":                     fixed("/v1/changes?since=0&host=a", ""),
		"GET /v1/rtt":                         fixed("/v1/rtt?from=a&to=b", ""),
		"GET /v1/exports/{format}":            fixed("/v1/exports/prometheus", ""),
		"POST /v1/agents/rotations":           fixed("/v1/agents/rotations", `{"host":"a"}`),
		"POST /v1/agent/watch":                fixed("/v1/agent/watch", `{"sent_at":"2026-01-05T10:00:00Z","summaries":[]}`),
		"POST /v1/remeasurements":             func() goodCall { return goodCall{"/v1/remeasurements", `{"host":"b"}`, 409} },
		"GET /v1/incidents/{id}":              func() goodCall { return goodCall{"/v1/incidents/none", "", 404} },
		"GET /v1/clusters/{id}/history":       fixed(cluster+"/history", ""),
		"POST /v1/labels":                     fixed("/v1/labels", `{"hosts":{"a":{"rack":"r1"},"b":{"rack":"r1"},"z":{"rack":"r2"}}}`),
		"POST /v1/agent/labels":               fixed("/v1/agent/labels", `{"labels":{"role":"db"}}`),
		"POST /v1/names":                      fixed("/v1/names", `{"tier":0,"name":"company"}`),
		"POST /v1/agent/proof": func() goodCall {
			host := newHost()
			proof, _ := agenttoken.Proofs(fleet.HashToken(s.enrol(host, someAddr.Next())), "once")
			return goodCall{"/v1/agent/proof", fmt.Sprintf(`{"host":%q,"nonce":"once","proof":%q}`, host, base64.StdEncoding.EncodeToString(proof)), 200}
		},
		"POST /v1/reports": func() goodCall { return goodCall{"/v1/reports", "", 202} },
		"POST /v1/agents": func() goodCall {
			return goodCall{"/v1/agents", fmt.Sprintf(`{"host":%q,"addr":"192.0.2.2"}`, newHost()), 200}
		},
		"POST /v1/hosts/{id}/rename": func() goodCall {
			host := newHost()
			s.upload(pingBetween(host, "a", 70))
			return goodCall{"/v1/hosts/" + host + "/rename", fmt.Sprintf(`{"to":%q}`, newHost()), 200}
		},
		"DELETE /v1/hosts/{id}": func() goodCall {
			host := newHost()
			s.enrol(host, someAddr.Next())
			return goodCall{"/v1/hosts/" + host, "", 204}
		},
		"DELETE /v1/tokens/{id}": func() goodCall { return goodCall{fmt.Sprint("/v1/tokens/", s.token(api.RoleReader).Token.ID), "", 204} },
	}
	for _, question := range []string{"pack", "spread", "rank", "locate"} {
		calls["POST /v1/placements/"+question] = fixed("/v1/placements/"+question, `{"count":2,"from":"b","among":["c","d","192.0.2.200"]}`)
	}
	for _, path := range []string{
		"/v1/incidents", "/v1/routers", "/v1/labels", "/v1/drift", "/v1/topology", "/v1/topology/revision",
		"/", "/openapi.yaml", "/healthz", "/readyz", "/metrics", "/alto/directory", "/alto/networkmap", "/alto/costmap",
		"/v1/status", "/v1/clusters", "/v1/tokens", "/v1/reports", "/v1/reports/latest",
		"/v1/hosts", "/v1/hosts/{id}", "/v1/hosts/{id}/cluster", "/v1/hosts/{id}/nearest", "/v1/hosts/{id}/coordinates",
	} {
		calls["GET "+path] = fixed(strings.Replace(path, "{id}", "a", 1), "")
	}
	return calls
}

func TestEveryRouteChecksItsTokenAndKeepsToTheSchema(t *testing.T) {
	pgtest.AndSQLite(t, func(t *testing.T, database string) {
		s := start(t, database)
		s.upload(pingBetween("a", "b", 1), pingBetween("c", "d", 1), pingBetween("a", "c", 50))
		s.call("POST", "/v1/measurements", adminToken, strings.NewReader(traceA))
		s.await(isSettled)
		revoked := s.token(api.RoleAdmin)
		s.call("DELETE", fmt.Sprint("/v1/tokens/", revoked.Token.ID), adminToken, nil)
		roleOf := map[string]api.Role{"": "", "wrong": "", revoked.Secret: "", adminToken: api.RoleAdmin, s.enrol("a", someAddr): api.RoleAgent}
		for _, role := range []api.Role{api.RoleAdmin, api.RoleEnrolment, api.RoleReader, api.RoleNode} {
			roleOf[s.token(role).Secret] = role
		}

		spec, err := openapi3.NewLoader().LoadFromData([]byte(s.call("GET", "/openapi.yaml", "", nil).body))
		check(t, err)
		check(t, spec.Validate(t.Context()))
		calls := goodCalls(s)
		for path, item := range spec.Paths.Map() {
			for method, operation := range item.Operations() {
				name := method + " " + path
				if calls[name] == nil {
					t.Fatalf("this test does not know %s", name)
				}
				for token, role := range roleOf {
					call := calls[name]()
					got := s.call(method, call.url, token, strings.NewReader(call.body))
					if want := statusFor(operation, role, call.status); got.status != want {
						t.Errorf("%s as %q: got %d %s, want %d", name, role, got.status, got.body, want)
					}
					checkSchema(t, &routers.Route{Spec: spec, Path: path, Method: method, Operation: operation}, got)
				}
				delete(calls, name)
			}
		}
		if len(calls) > 0 {
			t.Errorf("openapi.yaml lacks %v", slices.Collect(maps.Keys(calls)))
		}
	})
}

// statusFor reads from the API's definition what a role is to get.
func statusFor(operation *openapi3.Operation, role api.Role, success int) int {
	roles, _ := operation.Extensions["x-roles"].([]any)
	switch {
	case operation.Security != nil && len(*operation.Security) == 0, slices.Contains(roles, any(string(role))):
		return success
	case role == "":
		return http.StatusUnauthorized
	default:
		return http.StatusForbidden
	}
}

func checkSchema(t *testing.T, route *routers.Route, got reply) {
	t.Helper()
	err := openapi3filter.ValidateResponse(t.Context(), &openapi3filter.ResponseValidationInput{
		RequestValidationInput: &openapi3filter.RequestValidationInput{
			Request: httptest.NewRequestWithContext(t.Context(), route.Method, "/", nil), Route: route,
		},
		Status: got.status, Header: got.header, Body: io.NopCloser(strings.NewReader(got.body)),
		Options: &openapi3filter.Options{IncludeResponseStatus: true},
	})
	if err != nil {
		t.Errorf("%s %s: %v", route.Method, route.Path, err)
	}
}
