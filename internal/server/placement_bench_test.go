package server_test

import (
	"log/slog"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"testing"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/internal/server"
)

// discard is a response that goes nowhere.
type discard struct{ header http.Header }

func (d discard) Header() http.Header          { return d.header }
func (discard) Write(body []byte) (int, error) { return len(body), nil }
func (discard) WriteHeader(int)                {}

// BenchmarkLookUp times the handler of a host's cluster, without a socket.
func BenchmarkLookUp(b *testing.B) {
	config := server.Config{Token: adminToken, Limits: server.Limits{Rate: 1e9}, Log: slog.New(slog.DiscardHandler)}
	s := startWith(b, filepath.Join(b.TempDir(), "test.db"), config)
	s.upload(pingBetween("a", "b", 1))
	s.await(isSettled)
	handler, w := s.Handler(), discard{http.Header{}}
	r := httptest.NewRequestWithContext(b.Context(), http.MethodGet, "/v1/hosts/a/cluster", nil)
	r.Header.Set("Authorization", "Bearer "+s.token(api.RoleReader).Secret)
	b.ReportAllocs()
	for b.Loop() {
		clear(w.header)
		if handler.ServeHTTP(w, r); w.header[api.VersionHeader] == nil {
			b.Fatalf("the look-up failed: %v", w.header)
		}
	}
}
