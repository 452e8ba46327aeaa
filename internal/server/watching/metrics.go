package watching

import (
	"cmp"
	"slices"
	"strconv"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/tracecluster/tracecluster/incident"
	"github.com/tracecluster/tracecluster/internal/scheduler/tree"
	"github.com/tracecluster/tracecluster/internal/scheduler/watch"
)

// maxPairs bounds the pairs of clusters that have series, whatever the size of the fleet.
const maxPairs = 300

func describe(name, help string, labels ...string) *prometheus.Desc {
	return prometheus.NewDesc("tracecluster_"+name, help, labels, nil)
}

var (
	pairLabels = []string{"tier", "a", "b", "a_name", "b_name"}

	openIncidents = describe("open_incidents", "Faults in the network that last.", "kind")
	watches       = describe("watches", "Paths that have lately been watched.")
	watchAge      = describe("watch_age_seconds", "The time since the watches were last summed up, or 0 if they never were.")
	fleetLoss     = describe("fleet_loss_ratio", "The share of all watches' echoes that were lately lost.")
	pairLoss      = describe("cluster_loss_ratio", "The share of echoes between two sibling clusters that were lately lost.", pairLabels...)
	pairRTT       = describe("cluster_rtt_seconds", "The mean RTT between them.", pairLabels...)
	pairRise      = describe("cluster_rtt_rise_seconds", "How far that is above its normal.", pairLabels...)
)

// Collect gives the metrics of watching, which are the same on every replica. Name returns a cluster's, if any.
func (a *Answers) Collect(out chan<- prometheus.Metric, name func(cluster string) string) {
	put := func(desc *prometheus.Desc, value float64, labels ...string) {
		out <- prometheus.MustNewConstMetric(desc, prometheus.GaugeValue, value, labels...)
	}
	if a.Every == 0 {
		return
	}
	open := map[incident.Kind]float64{incident.Outage: 0, incident.Loss: 0, incident.Reroute: 0, incident.Delay: 0}
	for _, in := range a.Open() {
		open[in.Kind]++
	}
	for kind, n := range open {
		put(openIncidents, n, string(kind))
	}
	health, served, age := a.Health(), a.Tree(), 0.0
	if !health.Time.IsZero() {
		age = max(0, a.Now().Sub(health.Time).Seconds())
	}
	put(watches, float64(health.Watches))
	put(watchAge, age)
	if len(served.Clusters) > 0 && health.Watches > 0 {
		put(fleetLoss, health.Clusters[served.Clusters[0].ID].Loss())
	}
	for _, pair := range largestSiblings(health, served.Lookup) {
		tally := health.Links[watch.Link{A: pair[0].ID, B: pair[1].ID}]
		labels := []string{strconv.Itoa(pair[0].Tier), pair[0].ID, pair[1].ID, cmp.Or(name(pair[0].ID), pair[0].ID), cmp.Or(name(pair[1].ID), pair[1].ID)}
		put(pairLoss, tally.Loss(), labels...)
		if ms, known := tally.RTT().Millis(); known {
			put(pairRTT, ms/1000, labels...)
			put(pairRise, tally.RiseMS()/1000, labels...)
		}
	}
}

// largestSiblings returns watched pairs from the top of the tree down, so that the same ones keep their series.
func largestSiblings(health *watch.Health, lookup *tree.Lookup) (pairs [][2]*tree.Node) {
	for link, tally := range health.Links {
		if a, b := lookup.Cluster(link.A), lookup.Cluster(link.B); a != nil && b != nil && a != b && a.Up == b.Up && tally.Sent > 0 {
			pairs = append(pairs, [2]*tree.Node{a, b})
		}
	}
	slices.SortFunc(pairs, func(p, q [2]*tree.Node) int {
		return cmp.Or(p[0].Tier-q[0].Tier, min(q[0].Size, q[1].Size)-min(p[0].Size, p[1].Size), cmp.Compare(p[0].ID, q[0].ID), cmp.Compare(p[1].ID, q[1].ID))
	})
	return pairs[:min(len(pairs), maxPairs)]
}
