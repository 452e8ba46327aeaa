package client_test

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/client"
	"github.com/tracecluster/tracecluster/clustering"
	"github.com/tracecluster/tracecluster/internal/scheduler"
	"github.com/tracecluster/tracecluster/internal/scheduler/fleet"
	"github.com/tracecluster/tracecluster/internal/server"
	"github.com/tracecluster/tracecluster/measure"
)

const token = "a-secret"

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// A running server is a real one, on loopback.
type running struct {
	url   string
	admin *api.ClientWithResponses
	stop  func()
}

func startServer() *running {
	ctx, cancel := context.WithCancel(context.Background())
	store := must(fleet.OpenInMemory(ctx))
	service := must(server.New(ctx, server.Config{
		Store: store, Token: token, Settings: scheduler.Settings{Options: clustering.Options{Clusters: 2}},
		Log: slog.New(slog.DiscardHandler), Now: time.Now,
	}))
	listener := must(new(net.ListenConfig).Listen(ctx, "tcp", "127.0.0.1:0"))
	served := make(chan error)
	go func() { served <- service.Serve(ctx, listener) }()
	s := &running{url: "http://" + listener.Addr().String()}
	s.admin = must(api.New(s.url, token, nil))
	s.stop = sync.OnceFunc(func() {
		cancel()
		must(0, errors.Join(<-served, store.Close()))
	})
	must(s.admin.UploadMeasurementsWithResponse(ctx, []measure.Measurement{
		ping("lisbon-1", "lisbon-2", 1), ping("oslo-1", "oslo-2", 2), ping("oslo-1", "lisbon-1", 60),
	}))
	must(s.admin.ListChangesWithResponse(ctx, &api.ListChangesParams{}))
	return s
}

func ping(from, to string, ms float64) measure.Ping {
	return measure.Ping{Origin: measure.Origin{Source: from}, TargetHost: to, MinRTT: measure.Millis(ms)}
}

func (s *running) measure(from, to string, ms float64) {
	must(s.admin.UploadMeasurementsWithResponse(context.Background(), []measure.Measurement{ping(from, to, ms)}))
}

// behindProxy returns a client of s by way of a proxy that answers with the status, unless that is 0.
func behindProxy(t *testing.T, s *running, status *atomic.Int64, oldest *atomic.Value) *client.Client {
	t.Helper()
	forward := httputil.NewSingleHostReverseProxy(must(url.Parse(s.url)))
	proxy := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if oldest.Store(r.Header.Get(api.VersionHeader)); status.Load() != 0 {
			w.WriteHeader(int(status.Load()))
			return
		}
		forward.ServeHTTP(w, r)
	}))
	t.Cleanup(proxy.Close)
	t.Cleanup(s.stop)
	return must(client.New(proxy.URL, token, nil))
}

func TestTheLastAnswerStandsInForAnOutageButNotForARefusal(t *testing.T) {
	t.Parallel()
	var status atomic.Int64
	var oldest atomic.Value
	s := startServer()
	c := behindProxy(t, s, &status, &oldest)
	fresh := must(c.RTT(t.Context(), "oslo-1", "lisbon-1"))
	for _, outage := range []int64{502, 503, 429, 404, 401} {
		status.Store(outage)
		if got, err := c.RTT(t.Context(), "oslo-1", "lisbon-1"); err != nil || !got.Stale || got.Value != fresh.Value {
			t.Errorf("at %d: got %+v, %v", outage, got, err)
		}
		if _, err := c.RTT(t.Context(), "oslo-1", "oslo-2"); err == nil {
			t.Errorf("at %d a new question got an answer", outage)
		}
	}
	if oldest.Load() != "1" {
		t.Errorf("it asks for version %v or later, and has seen 1", oldest.Load())
	}
	must(s.admin.DeleteHostWithResponse(t.Context(), "oslo-1"))
	must(s.admin.ListChangesWithResponse(t.Context(), &api.ListChangesParams{Since: 1}))
	for _, next := range []int64{0, 503} {
		status.Store(next)
		if got, err := c.RTT(t.Context(), "oslo-1", "lisbon-1"); err == nil {
			t.Errorf("at %d, once refused: %+v", next, got)
		}
	}
}

func TestAWatchTellsOfWhatHappenedDuringAnOutage(t *testing.T) {
	t.Parallel()
	var status atomic.Int64
	s, outages := startServer(), 0
	for placement, err := range behindProxy(t, s, &status, new(atomic.Value)).Watch(t.Context(), "oslo-2") {
		problem, _ := errors.AsType[*api.Problem](err)
		switch {
		case err == nil && outages == 0:
			status.Store(http.StatusBadGateway)
			must(s.admin.DeleteHostWithResponse(t.Context(), "oslo-2"))
		case problem != nil && problem.Status == http.StatusBadGateway:
			outages++
			status.Store(0)
		case problem != nil && problem.Status == http.StatusNotFound && outages > 0:
			return
		default:
			t.Fatalf("got %+v, %v", placement, err)
		}
	}
}
