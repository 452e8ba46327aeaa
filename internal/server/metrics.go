package server

import (
	"context"
	"net/http"
	"strconv"
	"time"

	"github.com/go-chi/chi/v5"
	"github.com/go-chi/chi/v5/middleware"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/internal/scheduler"
)

// metrics count what this replica does.
type metrics struct {
	handler      http.Handler
	requests     *prometheus.HistogramVec
	measurements *prometheus.CounterVec
	steps        *prometheus.HistogramVec
	failedSteps  *prometheus.CounterVec
	isWorker     prometheus.Gauge
}

func newMetrics(s *Server) *metrics {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}), &gauges{Server: s})
	with := promauto.With(registry)
	m := &metrics{
		handler: promhttp.HandlerFor(registry, promhttp.HandlerOpts{MaxRequestsInFlight: 8}),
		requests: with.NewHistogramVec(prometheus.HistogramOpts{
			Name: "tracecluster_http_request_duration_seconds", Help: "Requests, and how long they took. Polls wait on purpose.",
			Buckets: []float64{0.001, 0.01, 0.1, 1, 10},
		}, []string{"route", "code"}),
		measurements: with.NewCounterVec(prometheus.CounterOpts{
			Name: "tracecluster_uploaded_measurements_total", Help: "Measurements in acknowledged uploads.",
		}, []string{"result"}),
		steps: with.NewHistogramVec(prometheus.HistogramOpts{
			Name: "tracecluster_step_duration_seconds", Help: "Steps of background tasks, and how long they took.",
			Buckets: []float64{0.1, 1, 10, 100, 1000},
		}, []string{"task"}),
		failedSteps: with.NewCounterVec(prometheus.CounterOpts{
			Name: "tracecluster_failed_steps_total", Help: "Steps of background tasks that failed.",
		}, []string{"task"}),
		isWorker: with.NewGauge(prometheus.GaugeOpts{Name: "tracecluster_worker", Help: "Whether this replica holds the lease, and so does the clustering."}),
	}
	// A counter that begins at its first event would hide that event from increase().
	m.countUpload(api.Receipt{})
	for _, job := range scheduler.All {
		m.failedSteps.WithLabelValues(string(job))
	}
	return m
}

func (m *metrics) countRequests(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		began, seen := time.Now(), middleware.NewWrapResponseWriter(w, r.ProtoMajor)
		next.ServeHTTP(seen, r)
		route := chi.RouteContext(r.Context()).RoutePattern()
		m.requests.WithLabelValues(route, strconv.Itoa(max(seen.Status(), http.StatusOK))).Observe(time.Since(began).Seconds())
	})
}

func (m *metrics) countUpload(receipt api.Receipt) {
	m.measurements.WithLabelValues("stored").Add(float64(receipt.Stored))
	m.measurements.WithLabelValues("duplicate").Add(float64(receipt.Duplicates))
}

// gauges tell the state of the fleet, which is the same on every replica.
type gauges struct{ *Server }

// Describe leaves the collector unchecked, since what it has depends on the database.
func (gauges) Describe(chan<- *prometheus.Desc) {}

func (g gauges) Collect(out chan<- prometheus.Metric) {
	put := func(name, help string, value float64, labels prometheus.Labels) {
		out <- prometheus.MustNewConstMetric(prometheus.NewDesc("tracecluster_"+name, help, nil, labels), prometheus.GaugeValue, value)
	}
	v := g.view.Load()
	put("version", "The number of the version that is served.", float64(v.Number), nil)
	put("version_age_seconds", "The time since it was published.", v.age(g.Now()).Seconds(), nil)
	put("settled", "Whether it takes in all that is stored.", oneIf(g.settled(v)), nil)
	put("clusters", "Its leaves.", float64(len(v.leaves)), nil)
	put("placed_hosts", "Its hosts that are in a cluster.", float64(v.Placed()), nil)
	put("unplaced_hosts", "Its hosts that are in none.", float64(len(v.Unplaced)), nil)
	put("drifted_hosts", "Its hosts that have a label which the network contradicts.", float64(v.driftedHosts()), nil)
	put("database_up", "Whether the database answered when it was last asked.", oneIf(!v.down), nil)
	g.watching.Collect(out, v.namesIfAny().Name)
	if v.down {
		return
	}

	ctx, cancel := context.WithTimeout(context.Background(), databaseTimeout)
	defer cancel()
	if counts, err := g.Store.CountHosts(ctx, g.Now()); err == nil {
		for _, state := range []api.HostState{api.HostLive, api.HostSilent, api.HostDeparted, api.HostImported} {
			put("hosts", "The known hosts.", float64(counts.ByState[state]), prometheus.Labels{"state": string(state)})
		}
		put("hosts_with_hidden_paths", "Live agents whose traces show no routers.", float64(counts.PathsHidden), nil)
		put("cloned_hosts", "Live agents whose identity another machine is using.", float64(counts.Cloned), nil)
		put("outstanding_probes", "Probes that agents have yet to answer.", float64(counts.Outstanding), nil)
	}
	reports, err := g.Store.Reports(ctx, 1)
	if err != nil || len(reports) == 0 {
		return
	}
	put("report_age_seconds", "The time since the last audit ended.", g.Now().Sub(reports[0].CreatedAt).Seconds(), nil)
	for i, score := range append([]api.Score{reports[0].Served}, reports[0].Baselines...) {
		labels := prometheus.Labels{"algorithm": score.Algorithm, "served": strconv.FormatBool(i == 0)}
		if score.FCR != nil {
			put("false_clustering_ratio", "The fcr that the last audit measured.", *score.FCR, labels)
		}
		if score.IntraMS != nil {
			put("intra_cluster_rtt_seconds", "The mean RTT to a fellow member that it measured.", *score.IntraMS/1000, labels)
		}
	}
}

func oneIf(condition bool) float64 {
	if condition {
		return 1
	}
	return 0
}
