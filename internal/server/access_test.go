package server_test

import (
	"io"
	"maps"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/getkin/kin-openapi/openapi3"
	"github.com/getkin/kin-openapi/openapi3filter"
	"github.com/getkin/kin-openapi/routers"

	"github.com/tracecluster/tracecluster/internal/pgtest"
	"github.com/tracecluster/tracecluster/internal/server"
)

func tempFile(t *testing.T) string {
	t.Helper()
	return filepath.Join(t.TempDir(), "test.db")
}

func TestEveryRouteChecksItsTokenAndKeepsToTheSchema(t *testing.T) {
	t.Parallel()
	s := start(t, tempFile(t))
	s.upload(pingBetween("a", "b", 1), pingBetween("c", "d", 1), pingBetween("a", "c", 50))
	s.await(isSettled)
	tokens := []string{"", "wrong", s.enrol("a", someAddr), adminToken}
	operations := map[string]struct {
		query, body string
		statuses    []int // for each of tokens
	}{
		"POST /v1/measurements":      {"", `{"type":"trace","source":"a"}`, []int{401, 401, 200, 200}},
		"POST /v1/agents":            {"", `{"host":"e","addr":"192.0.2.2"}`, []int{401, 401, 403, 200}},
		"POST /v1/agent/poll":        {"?wait=0", `{"addr":"192.0.2.1"}`, []int{401, 401, 200, 403}},
		"GET /v1/clusters":           {"", "", []int{401, 401, 403, 200}},
		"GET /v1/hosts":              {"", "", []int{401, 401, 403, 200}},
		"GET /v1/hosts/{id}/cluster": {"", "", []int{401, 401, 200, 200}},
		"GET /":                      {"", "", []int{200, 200, 200, 200}},
		"GET /openapi.yaml":          {"", "", []int{200, 200, 200, 200}},
		"GET /healthz":               {"", "", []int{200, 200, 200, 200}},
		"GET /readyz":                {"", "", []int{200, 200, 200, 200}},
	}

	spec, err := openapi3.NewLoader().LoadFromData([]byte(s.call("GET", "/openapi.yaml", "", nil).body))
	check(t, err)
	check(t, spec.Validate(t.Context()))
	for path, item := range spec.Paths.Map() {
		for method, operation := range item.Operations() {
			name := method + " " + path
			want, ok := operations[name]
			if !ok {
				t.Fatalf("this test does not know %s", name)
			}
			delete(operations, name)
			for i, token := range tokens {
				got := s.call(method, strings.Replace(path, "{id}", "a", 1)+want.query, token, strings.NewReader(want.body))
				if got.status != want.statuses[i] {
					t.Errorf("%s with %q: got %d %s, want %d", name, token, got.status, got.body, want.statuses[i])
				}
				checkSchema(t, &routers.Route{Spec: spec, Path: path, Method: method, Operation: operation}, got)
			}
		}
	}
	if len(operations) > 0 {
		t.Errorf("openapi.yaml lacks %v", slices.Collect(maps.Keys(operations)))
	}
}

func checkSchema(t *testing.T, route *routers.Route, got reply) {
	t.Helper()
	err := openapi3filter.ValidateResponse(t.Context(), &openapi3filter.ResponseValidationInput{
		RequestValidationInput: &openapi3filter.RequestValidationInput{
			Request: httptest.NewRequestWithContext(t.Context(), route.Method, "/", nil), Route: route,
		},
		Status: got.status, Header: got.header, Body: io.NopCloser(strings.NewReader(got.body)),
		Options: &openapi3filter.Options{IncludeResponseStatus: true, ExcludeResponseBody: route.Path == "/"},
	})
	if err != nil {
		t.Errorf("%s %s: %v", route.Method, route.Path, err)
	}
}

func TestAnAgentActsOnlyAsItself(t *testing.T) {
	t.Parallel()
	s := start(t, tempFile(t))
	token := s.enrol("a", someAddr)
	got := s.call("POST", "/v1/measurements", token, strings.NewReader(`{"type":"trace","source":"a"} {"type":"trace","source":"b"}`))
	if p := wantProblem(t, got, 403, `the source is "b", but this token writes only as "a"`); p.Record != 2 {
		t.Errorf("the record is %d", p.Record)
	}
	wantProblem(t, s.call("GET", "/v1/hosts/b/cluster", token, nil), 403, `reads only the host "a"`)
	if got := s.call("POST", "/v1/measurements", token, strings.NewReader(`{"type":"trace","source":"a"}`)); !strings.Contains(got.body, `"stored":1`) {
		t.Errorf("part of the refused upload was kept: %s", got.body)
	}
}

func TestBadRequestsNameTheirCause(t *testing.T) {
	pgtest.AndSQLite(t, func(t *testing.T, database string) {
		s := start(t, database)
		agent := s.enrol("a", someAddr)
		for _, bad := range []struct {
			request, token, body string
			status               int
			detail               string
		}{
			{"GET /v1/clusters", "", "", 401, "no token"},
			{"GET /v1/hosts/nobody/cluster", adminToken, "", 404, `"nobody" is unknown`},
			{"GET /v1/hosts/%00/cluster", adminToken, "", 404, "control character"},
			{"GET /v1/hosts?limit=0", adminToken, "", 400, "limit: 0 is not between"},
			{"GET /v1/hosts?limit=many", adminToken, "", 400, "limit"},
			{"GET /v1/hosts?after=%FF", adminToken, "", 400, "not UTF-8"},
			{"GET /v2/clusters", adminToken, "", 404, "no route"},
			{"GET /v1/measurements", adminToken, "", 405, "takes POST"},
			{"POST /v1/agents", adminToken, `{"addr":"192.0.2.2"}`, 400, "host id is missing"},
			{"POST /v1/agents", adminToken, `{"host":"b"}`, 400, "addr is missing"},
			{"POST /v1/agents", adminToken, `{"host":"b","addr":"b.example"}`, 400, "b.example"},
			{"POST /v1/agents", adminToken, `{"host":"b","addr":"233.252.0.1"}`, 400, "not the address of one host"},
			{"POST /v1/agents", adminToken, `{"host":"b","addr":"192.0.2.2","network":"\u0000"}`, 400, "network:"},
			{"POST /v1/agent/poll?wait=31", agent, `{"addr":"192.0.2.1"}`, 400, "wait: 31"},
		} {
			method, path, _ := strings.Cut(bad.request, " ")
			wantProblem(t, s.call(method, path, bad.token, strings.NewReader(bad.body)), bad.status, bad.detail)
		}
		if hosts := s.hosts(); len(hosts) != 1 {
			t.Errorf("the hosts are %+v", hosts)
		}
	})
}

func TestTheFirstStartMakesATokenThatLastsUntilAnotherIsSet(t *testing.T) {
	pgtest.AndSQLite(t, func(t *testing.T, database string) {
		var first string
		for i, step := range []struct {
			configured        func() string
			makes, firstWorks bool
		}{
			{func() string { return "" }, true, true},
			{func() string { return first }, false, true},
			{func() string { return "" }, false, true},
			{func() string { return "another" }, false, false},
			{func() string { return "" }, true, false},
		} {
			s := startWith(t, database, server.Config{Token: step.configured()})
			made, err := s.SettleAdminToken(t.Context())
			check(t, err)
			if i == 0 {
				first = made
			}
			works := s.call("GET", "/v1/clusters", first, nil).status == http.StatusOK
			if (made != "") != step.makes || works != step.firstWorks {
				t.Errorf("start %d made %q, and the first token works: %v", i+1, made, works)
			}
			wantProblem(t, s.call("GET", "/v1/clusters", " ", nil), 401, "no token")
			s.stop()
		}
	})
}
