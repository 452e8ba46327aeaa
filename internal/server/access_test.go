package server_test

import (
	"net/http"
	"path/filepath"
	"strings"
	"testing"

	"github.com/tracecluster/tracecluster/internal/server"
	"github.com/tracecluster/tracecluster/internal/testkit/pgtest"
)

func tempFile(t *testing.T) string {
	t.Helper()
	return filepath.Join(t.TempDir(), "test.db")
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
			{"GET /v1/hosts?state=asleep", adminToken, "", 400, "not live, silent"},
			{"GET /v1/clusters/c99", adminToken, "", 404, `no cluster "c99"`},
			{"GET /v1/rtt?from=a", adminToken, "", 400, "to"},
			{"GET /v1/rtt?from=x&to=a", adminToken, "", 404, `"x" is not in version`},
			{"GET /v1/changes?since=-1", adminToken, "", 400, "begin with 0"},
			{"GET /v1/changes?since=0", agent, "", 403, `reads only the host "a"`},
			{"GET /v1/exports/excel", adminToken, "", 404, "kubernetes"},
			{"GET /v1/exports/prometheus?port=0", adminToken, "", 400, "port: 0"},
			{"DELETE /v1/hosts/nobody", adminToken, "", 404, `"nobody" is unknown`},
			{"DELETE /v1/tokens/99", adminToken, "", 404, "no token 99"},
			{"POST /v1/tokens", adminToken, `{"role":"agent","name":"x"}`, 400, "by enrolling"},
			{"POST /v1/tokens", adminToken, `{"role":"reader"}`, 400, "name is missing"},
			{"POST /v1/tokens", adminToken, `{"role":"reader","name":"\u0000"}`, 400, "name:"},
			{"POST /v1/tokens", adminToken, `{"role":"reader","name":"x","host":"a"}`, 400, "only a node's"},
			{"POST /v1/overlays/a%20b/members", adminToken, application("a"), 400, "overlay's name"},
			{"POST /v1/overlays/whirl/members", adminToken, application("nobody"), 404, `"nobody" is unknown`},
			{"POST /v1/overlays/whirl/members", agent, application("b"), 403, `joins only as the host "a"`},
			{"POST /v1/overlays/whirl/members", adminToken, `{"host":"a","addr":"0.0.0.0:7400"}`, 400, "addr is not"},
			{"POST /v1/overlays/whirl/members", adminToken, `{"host":"a","addr":"192.0.2.1:7400"}`, 400, "public_key has 0 bytes"},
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
			made, err := s.EnsureAdminToken(t.Context())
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
