package clustering_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/tracecluster/tracecluster/clustering"
	"github.com/tracecluster/tracecluster/internal/sim/netsim"
	"github.com/tracecluster/tracecluster/measure"
)

// lans returns a trace from each host. Those whose ids begin alike share a gateway.
func lans(hosts string) (traces []measure.Measurement) {
	for host := range strings.FieldsSeq(hosts) {
		traces = append(traces, trace(host, fmt.Sprintf("192.0.2.%d=1 198.51.100.1=%d 203.0.113.9=200", host[0], 5+host[0]-'a')))
	}
	return traces
}

func TestADenseClusterSplitsAndItsLargerPartKeepsTheID(t *testing.T) {
	options := clustering.Options{MaxSize: 5}
	options.Previous = onFiles(t, options, lans("a1 a2 a3 b1 z1 z2")...)
	wantLeaves(t, options.Previous, "a1 a2 a3 b1", "z1 z2")
	result := onFiles(t, options, lans("a1 a2 a3 b1 b2 b3 z1 z2")...)
	wantLeaves(t, result, "a1 a2 a3", "b1 b2 b3", "z1 z2")
	before, _ := options.Previous.ClusterOf("b1")
	if a, _ := result.ClusterOf("a1"); a.ID != before.ID {
		t.Errorf("the larger part of %s is %s", before.ID, a.ID)
	}
}

func TestAnIDIsNeverUsedAgain(t *testing.T) {
	for _, afresh := range []bool{false, true} {
		result := onFiles(t, clustering.Options{}, lans("a1 a2 a3 b1 b2 c1 c2")...)
		result.IDsIssued = 0 // as a release without it left it
		for _, day := range []struct{ hosts, want string }{
			{"a1 a2 b1 b2", "a1:c0/c1 a2:c0/c1 b1:c0/c2 b2:c0/c2"},
			{"a1 a2 b1 b2 c3 c4 c5", "a1:c0/c1 a2:c0/c1 b1:c0/c2 b2:c0/c2 c3:c0/c4 c4:c0/c4 c5:c0/c4"},
			{"", ""},
			{"a1 a2", "a1:c5 a2:c5"},
		} {
			result = onFiles(t, clustering.Options{Previous: exported(result), Afresh: afresh}, lans(day.hosts)...)
			if got := fmt.Sprint(paths(result)); got != "map["+day.want+"]" {
				t.Errorf("afresh is %v: got %s, want %s", afresh, got, day.want)
			}
		}
	}
}

func TestAfreshHandsIDsOnAtEveryTier(t *testing.T) {
	s := newService(t, twoContinents(t, "asia", 8, netsim.Config{}), 30, clustering.Options{})
	before := s.result
	s.Join(4) // which puts the other continent first
	s.options.Afresh = true
	if s.settle(); len(moved(before, s.result)) > 0 || s.result.IDsIssued != before.IDsIssued+1 {
		t.Errorf("got %v\nafter %v", paths(s.result), paths(before))
	}
	s.options.Clusters = 2
	s.settle()
	if got := len(leaves(s.result)); got != 2 {
		t.Errorf("a new granularity of 2 gave %d clusters", got)
	}
}

func TestAPreviousResultMustBeATree(t *testing.T) {
	for want, clusters := range map[string][]clustering.Cluster{
		"repeated":                {{ID: "c0"}, {ID: "c0", Parent: "c0"}},
		`parent of cluster "c1"`:  {{ID: "c1", Parent: "c0"}, {ID: "c0"}},
		`parent of cluster "c2"`:  {{ID: "c0"}, {ID: "c2"}},
		"both hosts and children": {{ID: "c0", Hosts: []string{"a"}}, {ID: "c1", Parent: "c0"}},
	} {
		options := clustering.Options{Previous: &clustering.Result{Clusters: clusters}}
		if _, err := clustering.Run(t.Context(), clustering.NewEvidence(), options, nil); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want an error with %q", err, want)
		}
	}
}
