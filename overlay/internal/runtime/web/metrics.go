package web

import (
	"net/http"
	"strings"
	"sync/atomic"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/tracecluster/tracecluster/overlay/node"
)

const metricPrefix = "tracecluster_node_"

// metrics is a [prometheus.Collector] of a node's status, with the times of its requests.
type metrics struct {
	node      *atomic.Pointer[node.Node]
	durations *prometheus.HistogramVec
	handler   http.Handler
}

func newMetrics(n *atomic.Pointer[node.Node]) *metrics {
	m := &metrics{node: n, durations: prometheus.NewHistogramVec(prometheus.HistogramOpts{
		Name: metricPrefix + "request_duration_seconds", Help: "The time that HTTP requests took.",
		Buckets: prometheus.ExponentialBuckets(0.001, 4, 9),
	}, []string{"route", "code"})}
	registry := prometheus.NewRegistry()
	registry.MustRegister(m, m.durations, collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	m.handler = promhttp.HandlerFor(registry, promhttp.HandlerOpts{})
	return m
}

func (m *metrics) instrument(pattern string, handle http.HandlerFunc) http.Handler {
	route := prometheus.Labels{"route": strings.ReplaceAll(pattern, "...", "")}
	return promhttp.InstrumentHandlerDuration(m.durations.MustCurryWith(route), handle)
}

func (m *metrics) serve(_ *node.Node, w http.ResponseWriter, r *http.Request) error {
	m.handler.ServeHTTP(w, r)
	return nil
}

func (m *metrics) Describe(descriptions chan<- *prometheus.Desc) {
	prometheus.DescribeByCollect(m, descriptions)
}

func (m *metrics) Collect(out chan<- prometheus.Metric) {
	var s node.Status
	var members, links int
	if n := m.node.Load(); n != nil {
		s, members, links = n.Status(), len(n.Members()), len(n.Links())
	}
	truth := map[bool]int64{true: 1}
	for _, figure := range []struct {
		name, help string
		value      int64
	}{
		{"ready", "Whether /readyz answers 200.", truth[s.Ready]},
		{"links", "The neighbours that the node routes through.", int64(links)},
		{"members", "The other nodes that it knows to be up.", int64(members)},
		{"missing_members", "The nodes that it knows of and that do not answer.", int64(s.Missing)},
		{"keys", "The keys that it holds, with deletions and the chunks of blobs.", int64(s.Keys)},
		{"repairing", "Whether some of them may have too few copies, or be misplaced.", truth[s.Repairing]},
		{"repaired_keys_total", "The keys that its repairs have sent to other nodes.", s.RepairedKeys},
		{"memory_bytes", "The memory that its keys take.", s.Memory},
		{"memory_limit_bytes", "The memory at which it refuses more.", s.MemoryLimit},
		{"disk_bytes", "The disk space that its keys take.", s.Disk},
		{"disk_limit_bytes", "The disk space at which it refuses more.", s.DiskLimit},
		{"cache_bytes", "The size of its cache of blobs.", s.Cache},
		{"blob_found_bytes_total", "The bytes of blobs that it found in its own store or cache.", s.BlobBytesFound},
		{"blob_fetched_bytes_total", "The bytes of blobs that it asked other nodes for.", s.BlobBytesFetched},
		{"dropped_messages_total", "The messages that came too fast to be put into an inbox.", s.DroppedCallbacks},
	} {
		kind := prometheus.GaugeValue
		if strings.HasSuffix(figure.name, "_total") {
			kind = prometheus.CounterValue
		}
		out <- prometheus.MustNewConstMetric(prometheus.NewDesc(metricPrefix+figure.name, figure.help, nil, nil), kind, float64(figure.value))
	}
}
