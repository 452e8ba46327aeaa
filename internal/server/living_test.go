package server_test

import (
	"fmt"
	"math"
	"slices"
	"testing"
	"time"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/clustering"
	"github.com/tracecluster/tracecluster/internal/scheduler"
	"github.com/tracecluster/tracecluster/internal/scheduler/audit"
	"github.com/tracecluster/tracecluster/internal/server"
	"github.com/tracecluster/tracecluster/internal/sim/netsim"
	"github.com/tracecluster/tracecluster/internal/testkit/pgtest"
	"github.com/tracecluster/tracecluster/measure"
	"github.com/tracecluster/tracecluster/quality"
)

func startLiving(t *testing.T, database string, settings scheduler.Settings) (*service, *testFleet) {
	t.Helper()
	s := startWith(t, database, server.Config{Token: adminToken, Settings: settings})
	return s, newFleet(s, smallNetwork(t))
}

func (s *service) clusterOf(host string) string {
	s.t.Helper()
	return get[api.HostDetail](s, "/v1/hosts/"+host).Host.Cluster
}

// movedSince reads the change feed.
func (s *service) movedSince(version int64) (hosts []string) {
	s.t.Helper()
	changes := get[api.Changes](s, fmt.Sprint("/v1/changes?wait=0&since=", version))
	if changes.Reset {
		s.t.Fatalf("the feed has lost version %d", version)
	}
	for _, change := range changes.Changes {
		hosts = append(hosts, change.Host)
	}
	return hosts
}

// crowdedPair returns two of the hosts at the site that has the most.
func crowdedPair() (host, fellow int) {
	byRouter := make(map[string][]int)
	var crowd []int
	for i, p := range placements {
		if byRouter[p.Router] = append(byRouter[p.Router], i); len(byRouter[p.Router]) > len(crowd) {
			crowd = byRouter[p.Router]
		}
	}
	return crowd[0], crowd[1]
}

func TestAHostJoinsDepartsAndReturnsAndNoOtherMoves(t *testing.T) {
	pgtest.AndSQLite(t, func(t *testing.T, database string) {
		const departAfter = 2 * time.Minute
		s, f := startLiving(t, database, scheduler.Settings{Lifetimes: scheduler.Lifetimes{DepartAfter: departAfter}})
		i, j := crowdedPair()
		host, fellow := f.hosts[i], f.hosts[j]
		f.join(slices.Delete(slices.Clone(f.hosts), i, i+1)...)
		before := s.await(isSettled)

		f.enrol(host)
		probed := len(f.probes())
		walk := f.pollOnce(host, 25)
		if len(walk) == 0 || len(f.probes()) > probed {
			t.Errorf("only the newcomer should probe: it has %v, and the others %v", walk, f.probes()[probed:])
		}
		f.run(s, host)
		if first := get[api.Changes](s, fmt.Sprint("/v1/changes?host=", host.ID, "&since=", before.Version)); len(first.Changes) != 1 ||
			first.Changes[0].Cluster != s.clusterOf(fellow.ID) {
			t.Errorf("the newcomer should go straight to the cluster %s: %+v", s.clusterOf(fellow.ID), first)
		}
		s.await(isSettled)

		f.silence(host)
		f.advance(departAfter + 2*scheduler.UpkeepEvery)
		eventually(t, "the host to depart", func() bool { return s.clusterOf(host.ID) == "" })
		wantProblem(t, s.call("GET", "/v1/hosts/"+host.ID+"/cluster", adminToken, nil), 404, "until its agent calls again")

		f.run(s, host)
		eventually(t, "the host to return", func() bool { return s.clusterOf(host.ID) == s.clusterOf(fellow.ID) })
		s.await(isSettled)
		if moved := s.movedSince(before.Version); !slices.Equal(moved, []string{host.ID}) {
			t.Errorf("%v have moved", moved)
		}
	})
}

func TestAReroutedHostMovesOnceItHasMeasuredAgain(t *testing.T) {
	t.Parallel()
	const refresh = 4 * time.Minute
	s, f := startLiving(t, tempFile(t), scheduler.Settings{Lifetimes: scheduler.Lifetimes{Refresh: refresh}})
	f.join(f.hosts...)
	before := s.await(isSettled)

	i, _ := crowdedPair()
	j := slices.IndexFunc(f.hosts, func(h clustering.Host) bool { return s.clusterOf(h.ID) != s.clusterOf(f.hosts[i].ID) })
	rerouted := slices.Clone(placements)
	rerouted[i].Router = rerouted[j].Router
	network, err := netsim.New(topology, rerouted, netsim.Config{})
	check(t, err)
	f.mu.Lock()
	f.network = network
	f.mu.Unlock()

	f.advance(refresh + refresh/4)
	eventually(t, "the host to move", func() bool { return s.clusterOf(f.hosts[i].ID) == s.clusterOf(f.hosts[j].ID) })
	s.await(isSettled)
	if moved := s.movedSince(before.Version); !slices.Equal(moved, []string{f.hosts[i].ID}) {
		t.Errorf("%v have moved", moved)
	}
}

func TestAnAuditMeasuresTheFCRWithPingsOfItsOwn(t *testing.T) {
	pgtest.AndSQLite(t, func(t *testing.T, database string) {
		s, f := startLiving(t, database, scheduler.Settings{
			Options: clustering.Options{Clusters: 3},
			Audits:  scheduler.Audits{Budget: audit.DefaultBudget, Baselines: []clustering.Algorithm{clustering.GNP, clustering.Vivaldi}},
		})
		f.join(f.hosts...)
		judged := s.await(isSettled)
		if unaudited := get[api.Report](s, "/v1/reports/latest"); unaudited.Served.FCR != nil || unaudited.Unknown == "" || unaudited.Version != judged.Version {
			t.Errorf("before any audit: %+v", unaudited)
		}
		evidence := func() int {
			found, err := s.Store.MeasurementsFrom(t.Context(), f.hosts[0].ID, 1000)
			check(t, err)
			return len(found)
		}
		before, pinged := evidence(), len(f.askedOf(f.hosts[0], measure.ProbePing, measure.ProbeLandmark))

		_, err := s.admin.RequestReportWithResponse(t.Context())
		check(t, err)
		eventually(t, "a report", func() bool { return len(get[api.ReportList](s, "/v1/reports").Reports) == 1 })
		report := get[api.Report](s, "/v1/reports/latest")
		labels := make([]int, len(f.hosts))
		for i, host := range f.hosts {
			labels[i] = slices.IndexFunc(judged.Clusters, func(c api.Cluster) bool { return slices.Contains(c.Hosts, host.ID) })
		}
		truth := quality.Score(labels, f.network.RTT)
		if report.Audit.Method != api.AuditAllPairs || report.Version != judged.Version || len(report.ByCluster) != len(judged.Clusters) ||
			math.Abs(*report.Served.FCR-truth.FCR) > 0.01 || math.Abs(*report.Served.IntraMS-truth.IntraMS) > 0.01 {
			t.Errorf("got %+v with %+v, want %+v", report, report.Served, truth)
		}
		for _, baseline := range report.Baselines {
			if baseline.FCR == nil || baseline.Clusters != len(judged.Clusters) || baseline.ProbesPerHost == 0 {
				t.Errorf("a baseline is %+v", baseline)
			}
		}
		if len(report.Baselines) != 2 || len(f.askedOf(f.hosts[0], measure.ProbePing, measure.ProbeLandmark)) == pinged {
			t.Errorf("there should be two baselines, and new pings: %+v", report)
		}
		if after := s.clustering(); evidence() != before || after.Version != judged.Version || !after.Settled {
			t.Errorf("the audit's pings reached the algorithm: %d measurements, then %d", before, evidence())
		}
	})
}

func TestAReportOnImportedDataSaysWhatIsUnknown(t *testing.T) {
	t.Parallel()
	s := startWith(t, tempFile(t), server.Config{Token: adminToken, Settings: scheduler.Settings{Audits: scheduler.Audits{Every: time.Hour, Budget: 1}}})
	wantProblem(t, s.call("GET", "/v1/reports/latest", adminToken, nil), 404, "no clusters yet")
	s.upload(pingBetween("a", "b", 1), pingBetween("c", "d", 1), pingBetween("a", "c", 50))
	eventually(t, "a report", func() bool { return len(get[api.ReportList](s, "/v1/reports").Reports) == 1 })
	if got := get[api.Report](s, "/v1/reports/latest"); got.Served.FCR != nil || got.Served.IntraMS != nil || got.Unknown == "" || got.Hosts != 4 {
		t.Errorf("got %+v", got)
	}
}
