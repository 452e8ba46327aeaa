package server_test

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/internal/scheduler/fleet"
	"github.com/tracecluster/tracecluster/internal/server"
	"github.com/tracecluster/tracecluster/internal/testkit/pgtest"
	"github.com/tracecluster/tracecluster/measure"
)

func TestMain(m *testing.M) { pgtest.Main(m) }

const adminToken = "the-administrator"

var someAddr = netip.MustParseAddr("192.0.2.1")

func check(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

// A service is a running server, with a clock that a test can move on.
type service struct {
	*server.Server
	t     testing.TB
	url   string
	admin *api.ClientWithResponses
	skew  atomic.Int64
	stop  func()
}

func start(t *testing.T, database string) *service {
	t.Helper()
	return startWith(t, database, server.Config{Token: adminToken})
}

func startWith(tb testing.TB, database string, config server.Config, beforeServing ...func()) *service {
	tb.Helper()
	s := &service{t: tb}
	var err error
	config.Store, err = fleet.Open(tb.Context(), database)
	check(tb, err)
	config.Log = cmp.Or(config.Log, slog.New(slog.NewTextHandler(tb.Output(), nil)))
	config.Now = func() time.Time { return time.Now().Add(time.Duration(s.skew.Load())) }
	s.Server, err = server.New(tb.Context(), config)
	check(tb, err)
	listener, err := new(net.ListenConfig).Listen(tb.Context(), "tcp", "127.0.0.1:0")
	check(tb, err)
	s.url = "http://" + listener.Addr().String()
	s.admin = s.client(adminToken)
	for _, do := range beforeServing {
		do()
	}

	ctx, cancel := context.WithCancel(tb.Context())
	served := make(chan error)
	go func() { served <- s.Serve(ctx, listener) }()
	s.stop = sync.OnceFunc(func() {
		cancel()
		check(tb, errors.Join(<-served, config.Store.Close()))
	})
	tb.Cleanup(s.stop)
	return s
}

func (s *service) client(token string) *api.ClientWithResponses {
	client, err := api.New(s.url, token, nil)
	check(s.t, err)
	return client
}

func (s *service) enrol(host string, addr netip.Addr) (token string) {
	s.t.Helper()
	resp, err := s.admin.EnrolAgentWithResponse(s.t.Context(), api.Enrolment{Host: host, Addr: addr})
	check(s.t, err)
	return resp.JSON200.Token
}

func (s *service) token(role api.Role) api.NewToken {
	s.t.Helper()
	resp, err := s.admin.CreateTokenWithResponse(s.t.Context(), api.TokenRequest{Role: role, Name: "for a test"})
	check(s.t, err)
	return *resp.JSON200
}

func (s *service) upload(measurements ...measure.Measurement) {
	s.t.Helper()
	_, err := s.admin.UploadMeasurementsWithResponse(s.t.Context(), measurements)
	check(s.t, err)
}

func (s *service) clustering() api.Clustering {
	s.t.Helper()
	resp, err := s.admin.ListClustersWithResponse(s.t.Context(), nil)
	check(s.t, err)
	return *resp.JSON200
}

func (s *service) hosts() []api.Host {
	s.t.Helper()
	resp, err := s.admin.ListHostsWithResponse(s.t.Context(), nil)
	check(s.t, err)
	return resp.JSON200.Hosts
}

// eventually waits until ok. It gives up before the server would give up on an agent.
func eventually(tb testing.TB, what string, ok func() bool) {
	tb.Helper()
	for deadline := time.After(fleet.AgentTimeout - 5*time.Second); !ok(); {
		select {
		case <-deadline:
			tb.Fatalf("gave up waiting for %s", what)
		case <-time.After(20 * time.Millisecond):
		}
	}
}

// await returns the first clustering that pleases ok.
func (s *service) await(ok func(api.Clustering) bool) (c api.Clustering) {
	s.t.Helper()
	eventually(s.t, "a clustering", func() bool { c = s.clustering(); return ok(c) })
	return c
}

// get returns the JSON answer to the administrator's GET.
func get[T any](s *service, path string) (answer T) {
	s.t.Helper()
	got := s.call("GET", path, adminToken, nil)
	if got.status != http.StatusOK {
		s.t.Fatalf("%s: %d %s", path, got.status, got.body)
	}
	check(s.t, json.Unmarshal([]byte(got.body), &answer))
	return answer
}

func isSettled(c api.Clustering) bool { return c.Settled }

// A reply is a whole response.
type reply struct {
	status int
	header http.Header
	body   string
}

// call makes a request as curl would, with a Content-Type that says nothing.
// Headers are names and values in turn.
func (s *service) call(method, path, token string, body io.Reader, headers ...string) reply {
	s.t.Helper()
	req, err := http.NewRequestWithContext(s.t.Context(), method, s.url+path, body)
	check(s.t, err)
	req.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	for pair := range slices.Chunk(headers, 2) {
		req.Header.Set(pair[0], pair[1])
	}
	if token != "" {
		req.Header.Set("Authorization", "Bearer "+token)
	}
	resp, err := http.DefaultClient.Do(req)
	check(s.t, err)
	text, err := io.ReadAll(resp.Body)
	check(s.t, errors.Join(err, resp.Body.Close()))
	return reply{resp.StatusCode, resp.Header, string(text)}
}

func wantProblem(t *testing.T, got reply, status int, detail string) api.Problem {
	t.Helper()
	var problem api.Problem
	check(t, json.Unmarshal([]byte(got.body), &problem))
	isProblem := got.header.Get("Content-Type") == "application/problem+json" && problem.Status == got.status
	if !isProblem || got.status != status || !strings.Contains(problem.Detail, detail) {
		t.Errorf("got %d %s, want a problem %d that says %q", got.status, got.body, status, detail)
	}
	return problem
}

func pingBetween(a, b string, ms float64) measure.Ping {
	return measure.Ping{Origin: measure.Origin{Source: a}, TargetHost: b, MinRTT: measure.Millis(ms)}
}
