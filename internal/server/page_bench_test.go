//go:build unix

package server_test

import (
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/internal/scheduler/fleet"
	"github.com/tracecluster/tracecluster/internal/sim/netsim"
	"github.com/tracecluster/tracecluster/measure"
)

// BenchmarkPage draws each page for 100,000 imported hosts in SQLite.
func BenchmarkPage(b *testing.B) {
	graph := netsim.BarabasiAlbert(5000, 1)
	network, err := netsim.New(graph, graph.Place(benchHosts, 2000, 1), netsim.Config{})
	check(b, err)
	f, hosts := &bench{database: filepath.Join(b.TempDir(), "bench.db"), network: network}, network.Hosts()
	store, err := fleet.Open(b.Context(), f.database)
	check(b, err)
	for batch := range slices.Chunk(hosts, benchBatch) {
		_, err := store.Add(b.Context(), f.answers(measure.ProbeTrace, batch, hosts[0]), time.Now())
		check(b, err)
	}
	check(b, store.Close())
	f.service = startWith(b, f.database, benchConfig())
	for !f.status().Settled {
		time.Sleep(time.Second)
	}
	c := get[api.Clustering](f.service, "/v1/clusters?members=false")
	b.Logf("%d hosts in %d clusters", c.Parents[0].Size, len(c.Clusters))

	handler := f.Handler()
	kilobytes := func(path, encoding string) float64 {
		w, r := httptest.NewRecorder(), httptest.NewRequestWithContext(b.Context(), http.MethodGet, path, nil)
		r.Header.Set("Authorization", "Bearer "+adminToken)
		r.Header.Set("Accept-Encoding", encoding)
		if handler.ServeHTTP(w, r); w.Code != http.StatusOK {
			b.Errorf("%s: status %d", path, w.Code)
		}
		return float64(w.Body.Len()) / 1000
	}
	for _, page := range []struct{ name, path string }{
		{"network", "/"}, {"quality", "/ui/quality"}, {"clusters", "/ui/clusters"},
		{"root", "/ui/cluster?id=" + c.Parents[0].ID}, {"leaf", "/ui/cluster?id=" + c.Clusters[0].ID},
		{"hosts", "/ui/hosts"}, {"host", "/ui/host?id=" + hosts[9].ID}, {"search", "/ui/hosts?q=nothing"},
		{"agents", "/ui/agents"},
	} {
		b.Run(page.name, func(b *testing.B) {
			began := cpuMillis(b)
			plain, sent := kilobytes(page.path, ""), 0.0
			warm := cpuMillis(b)
			for b.Loop() {
				sent = kilobytes(page.path, "gzip")
			}
			b.ReportMetric(warm-began, "first-cpu-ms")
			b.ReportMetric((cpuMillis(b)-warm)/float64(b.N), "cpu-ms/op")
			b.ReportMetric(plain, "kB")
			b.ReportMetric(sent, "gzip-kB")
		})
	}
}

// cpuMillis returns the time that the process has used, SQLite's included.
func cpuMillis(b *testing.B) float64 {
	b.Helper()
	var usage syscall.Rusage
	check(b, syscall.Getrusage(syscall.RUSAGE_SELF, &usage))
	return float64(usage.Utime.Nano()+usage.Stime.Nano()) / 1e6
}
