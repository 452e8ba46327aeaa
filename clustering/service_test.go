package clustering_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/tracecluster/tracecluster/clustering"
	"github.com/tracecluster/tracecluster/internal/sim/netsim"
	"github.com/tracecluster/tracecluster/measure"
)

// A service chains results on a living fleet, as the server does.
type service struct {
	*netsim.Living
	t       *testing.T
	options clustering.Options
	result  *clustering.Result
}

// newService clusters the first hosts of a network.
func newService(t *testing.T, network *netsim.Network, hosts int, options clustering.Options) *service {
	t.Helper()
	s := &service{Living: netsim.NewLiving(network, hosts), t: t, options: options}
	s.options.Afresh = true
	s.settle()
	s.options.Afresh = false
	return s
}

func (s *service) input() (*clustering.Evidence, clustering.Options) {
	evidence, err := s.Evidence()
	check(s.t, err)
	options := s.options
	if options.StaleBefore = s.Today; s.result != nil {
		options.Previous = exported(s.result)
	}
	return evidence, options
}

func exported(r *clustering.Result) *clustering.Result {
	return &clustering.Result{Algorithm: r.Algorithm, Clusters: r.Clusters, Unplaced: r.Unplaced, IDsIssued: r.IDsIssued, FreshHosts: r.FreshHosts, Levels: r.Levels}
}

// runOnce runs the algorithm, and returns the first round that is unanswered.
func (s *service) runOnce() (round []measure.Probe) {
	evidence, options := s.input()
	s.result, round = firstRound(s.t, evidence, options)
	return round
}

func (s *service) answer(round []measure.Probe) {
	check(s.t, s.Probe(s.t.Context(), slices.Values(round), func(measure.Measurement) error { return nil }))
}

// settle answers until nothing more is asked, and returns all that was.
func (s *service) settle() []measure.Probe {
	before := len(s.Measurements)
	for range 20 {
		evidence, options := s.input()
		known := len(s.Measurements)
		var err error
		s.result, err = clustering.Run(s.t.Context(), evidence, options, s.Probe)
		if check(s.t, err); len(s.Measurements) == known {
			return probesOf(s.Measurements[before:])
		}
	}
	s.t.Fatal("the probes come to no end")
	return nil
}

func probesOf(measurements []measure.Measurement) (probes []measure.Probe) {
	for _, m := range measurements {
		switch m := m.(type) {
		case measure.Trace:
			probes = append(probes, measure.Probe{Kind: measure.ProbeTrace, Source: m.Source, Target: m.Target})
		case measure.Ping:
			probes = append(probes, measure.Probe{Kind: measure.ProbePing, Source: m.Source, Target: m.Target})
		}
	}
	return probes
}

// paths returns each host's clusters, as in "c0/c3/c4".
func paths(result *clustering.Result) map[string]string {
	ofCluster, ofHost := map[string]string{}, map[string]string{}
	for _, c := range result.Clusters {
		ofCluster[c.ID] = strings.TrimPrefix(ofCluster[c.Parent]+"/"+c.ID, "/")
		for _, host := range c.Hosts {
			ofHost[host] = ofCluster[c.ID]
		}
	}
	return ofHost
}

// moved lists the hosts of both results whose paths differ.
func moved(before, after *clustering.Result) (hosts []string) {
	now := paths(after)
	for host, then := range paths(before) {
		if path, remains := now[host]; remains && path != then {
			hosts = append(hosts, host)
		}
	}
	slices.Sort(hosts)
	return hosts
}

// checkTree checks what a Result promises of its shape.
func checkTree(t *testing.T, result *clustering.Result, hosts int) {
	t.Helper()
	byID, below, lastChild := map[string]clustering.Cluster{}, map[string]int{}, map[string]int{}
	for i, c := range result.Clusters {
		parent, known := byID[c.Parent]
		if _, repeated := byID[c.ID]; repeated || known == (i == 0) || known && c.Tier != parent.Tier+1 || !slices.IsSorted(c.Hosts) {
			t.Fatalf("%+v is out of place in %+v", c, result.Clusters)
		}
		if last, has := lastChild[c.Parent]; has && c.Size > last {
			t.Errorf("%s comes after a smaller sibling", c.ID)
		}
		byID[c.ID], lastChild[c.Parent] = c, c.Size
		below[c.Parent] += c.Size
	}
	for _, c := range result.Clusters {
		if c.Size == 0 || c.Size != len(c.Hosts)+below[c.ID] {
			t.Errorf("%s has a size of %d, with %d hosts and %d below it", c.ID, c.Size, len(c.Hosts), below[c.ID])
		}
	}
	if got := len(paths(result)); got != below[""] || got+len(result.Unplaced) != hosts {
		t.Errorf("of %d hosts, %d are in a tree of size %d and %d unplaced", hosts, got, below[""], len(result.Unplaced))
	}
}

func jittery(seed uint64) netsim.Config {
	config := awkward(seed)
	config.Noise.Jitter = 0.2
	return config
}
