package clustering_test

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tracecluster/tracecluster/clustering"
	"github.com/tracecluster/tracecluster/internal/sim/netsim"
	"github.com/tracecluster/tracecluster/measure"
)

func TestANewMeasurementSupersedesAnOldOne(t *testing.T) {
	day := func(n int) time.Time { return time.Date(2026, 1, n, 0, 0, 0, 0, time.UTC) }
	on := func(n int, p measure.Ping) measure.Ping {
		p.Time = day(n)
		return p
	}
	lost := measure.Ping{Origin: measure.Origin{Source: "a"}, TargetHost: "b", Sent: 3}
	for name, test := range map[string]struct {
		pings []measure.Ping
		want  float64
	}{
		"stale serves":          {[]measure.Ping{on(1, ping("a", "b", 5))}, 5},
		"repeated":              {[]measure.Ping{on(1, ping("a", "b", 5)), on(3, ping("a", "b", 7))}, 7},
		"from the other end":    {[]measure.Ping{on(1, ping("a", "b", 5)), on(3, ping("b", "a", 7))}, 7},
		"a lost ping does not":  {[]measure.Ping{on(1, ping("a", "b", 5)), on(3, lost)}, 5},
		"nor on imported hosts": {[]measure.Ping{on(1, ping("imported", "a", 5)), on(3, ping("imported", "a", 7))}, 5},
	} {
		evidence := clustering.NewEvidence()
		for _, id := range []string{"a", "b"} {
			check(t, evidence.AddHost(clustering.Host{ID: id}))
		}
		for _, p := range test.pings {
			check(t, evidence.Add(p))
		}
		result, err := clustering.Run(t.Context(), evidence, clustering.Options{StaleBefore: day(2)}, nil)
		check(t, err)
		if got := rttFromA(t, result, strings.Replace(test.pings[0].Source+test.pings[0].TargetHost, "a", "", 1)); got != test.want {
			t.Errorf("%s: got %v ms, want %v", name, got, test.want)
		}
	}
}

func TestDailyRefreshesCostTheSameAndTheEvidenceDoesNotGrow(t *testing.T) {
	topology := netsim.BarabasiAlbert(300, 1)
	network, err := netsim.New(topology, topology.Place(100, 0, 1), jittery(1))
	check(t, err)
	s := newService(t, network, 100, clustering.Options{Clusters: 10})
	first := len(s.Measurements)
	var inUse []int
	for range 6 {
		s.NextDay()
		if asked := len(s.settle()); asked < first*9/10 || asked > first*11/10 {
			t.Errorf("a refresh took %d probes, and the first day %d", asked, first)
		}
		inUse = append(inUse, clustering.ObservationsInUse(s.input()))
	}
	if slices.Max(inUse) > inUse[0]*105/100 {
		t.Errorf("day by day, the measurements in use are %v", inUse)
	}
}
