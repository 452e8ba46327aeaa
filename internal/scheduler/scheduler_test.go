package scheduler

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/tracecluster/tracecluster/clustering"
	"github.com/tracecluster/tracecluster/internal/scheduler/fleet"
	"github.com/tracecluster/tracecluster/internal/scheduler/tree"
	"github.com/tracecluster/tracecluster/internal/server/records"
	"github.com/tracecluster/tracecluster/internal/sim/netsim"
	"github.com/tracecluster/tracecluster/internal/testkit/pgtest"
	"github.com/tracecluster/tracecluster/measure"
)

func TestMain(m *testing.M) { pgtest.Main(m) }

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// A harness is a scheduler on a real database, with a simulated network and a
// clock that only the test moves.
type harness struct {
	*Scheduler
	t       *testing.T
	network *netsim.Network
	now     time.Time
	agents  []string
	asked   []measure.Probe
	loaded  chan Status
}

func newHarness(t *testing.T, database string, settings Settings) *harness {
	t.Helper()
	h, topology := &harness{t: t, now: noon, loaded: make(chan Status)}, netsim.DefaultTransitStub().Generate(1)
	var err error
	h.network, err = netsim.New(topology, topology.Place(12, 0, 1), netsim.Config{Seed: 1})
	check(t, err)
	h.Scheduler = h.replicaOn(database, settings)
	return h
}

func (h *harness) replicaOn(database string, settings Settings) *Scheduler {
	h.t.Helper()
	store, err := fleet.Open(h.t.Context(), database)
	check(h.t, err)
	h.t.Cleanup(func() { check(h.t, store.Close()) })
	s, err := New(h.t.Context(), Config{
		Settings: settings, Store: store, Replica: h, Log: slog.New(slog.DiscardHandler), Now: func() time.Time { return h.now },
	})
	check(h.t, err)
	return s
}

func (h *harness) Load(ctx context.Context, status Status) error {
	select {
	case h.loaded <- status:
	case <-ctx.Done():
	}
	return nil
}

func (h *harness) DatabaseFailed() { h.t.Error("the database failed") }

func (*harness) LeaseChanged(bool) {}

func (h *harness) StepEnded(job Job, _ time.Duration, err error) {
	if err != nil {
		h.t.Errorf("%s: %v", job, err)
	}
}

func (h *harness) enrol(hosts ...clustering.Host) {
	h.t.Helper()
	for _, host := range hosts {
		at := fleet.Presence{Location: fleet.Location{Addr: host.Addr, Network: host.Network}, Vouched: true}
		_, err := h.Store.Enrol(h.t.Context(), fleet.Enrolment{Host: host.ID, Presence: at, Token: host.ID}, h.now)
		check(h.t, err)
		h.agents = append(h.agents, host.ID)
	}
}

// work takes the steps that are due, and has the agents call and answer after each
// turn, until there is nothing left to do. It returns the jobs in their order.
func (h *harness) work() (taken []Job) {
	h.t.Helper()
	for range 200 {
		h.now = h.now.Add(time.Second)
		jobs, p := h.takeDue()
		if taken = append(taken, jobs...); len(jobs) == 0 && isIdle(p) && !p.Audit.Running {
			return slices.DeleteFunc(taken, func(job Job) bool { return job == Upkeep })
		}
		var calls sync.WaitGroup
		for _, agent := range h.agents {
			answers := h.probe(agent)
			calls.Go(func() { h.upload(agent, answers) })
		}
		calls.Wait()
	}
	h.t.Fatalf("the work never ends: %v", taken)
	return nil
}

// takeDue also returns the progress from before its steps.
func (h *harness) takeDue() (taken []Job, _ fleet.Progress) {
	h.t.Helper()
	p, err := h.Store.Progress(h.t.Context(), h.now)
	check(h.t, err)
	for _, step := range h.dueSteps(p, h.now) {
		check(h.t, h.take(h.t.Context(), step))
		taken = append(taken, step.Job)
	}
	return taken, p
}

// probe returns the answers to all that an agent owes.
func (h *harness) probe(agent string) (answers []measure.Measurement) {
	h.t.Helper()
	probes, err := h.Store.Outstanding(h.t.Context(), agent, 1000, h.now)
	check(h.t, err)
	for _, probe := range probes {
		answers = append(answers, h.network.At(h.now).Answer(probe))
	}
	h.asked = append(h.asked, probes...)
	return answers
}

func (h *harness) upload(agent string, answers []measure.Measurement) {
	h.t.Helper()
	batch, err := records.Of(answers...)
	if err == nil {
		_, _, err = h.Store.Answer(h.t.Context(), agent, batch, h.now)
	}
	if err != nil {
		h.t.Error(err)
	}
}

func (h *harness) published() fleet.Published {
	h.t.Helper()
	published, err := h.Store.PublishedSince(h.t.Context(), tree.Version{}, 0)
	check(h.t, err)
	return published
}

func (h *harness) evidence() (measurements int) {
	h.t.Helper()
	for _, err := range h.Store.Measurements(h.t.Context()) {
		check(h.t, err)
		measurements++
	}
	return measurements
}

func TestRunsClusterAFleetAndPlacingAddsANewcomer(t *testing.T) {
	pgtest.AndSQLite(t, func(t *testing.T, database string) {
		h := newHarness(t, database, Settings{})
		newcomer, others := h.network.Hosts()[0], h.network.Hosts()[1:]
		h.enrol(others...)
		taken, before := h.work(), h.published()
		if len(taken) < 2 || slices.Contains(taken, Placing) || before.Version.Placed() != len(others) || len(before.Estimates) == 0 {
			t.Fatalf("%v made %+v", taken, before.Version)
		}
		h.enrol(newcomer)
		taken, after := h.work(), h.published()
		if taken[0] != Placing || taken[len(taken)-1] != Clustering || after.Version.Lookup().Leaf(newcomer.ID) == nil {
			t.Errorf("%v made %+v", taken, after.Version)
		}
		if err := h.take(t.Context(), stepArgs{Clustering, 1}); !errors.Is(err, fleet.ErrSuperseded) {
			t.Errorf("a step that was taken already: %v", err)
		}
	})
}

func TestAnAuditReportsOnProbesThatTheClusteringNeverSees(t *testing.T) {
	pgtest.AndSQLite(t, func(t *testing.T, database string) {
		audits := Audits{Budget: 20, Baselines: []clustering.Algorithm{clustering.GNP}}
		h := newHarness(t, database, Settings{Options: clustering.Options{Clusters: 3}, Audits: audits})
		h.enrol(h.network.Hosts()...)
		h.work()
		evidence := h.evidence()
		check(t, h.Store.WantAudit(t.Context()))
		if taken := slices.Compact(h.work()); !slices.Equal(taken, []Job{Auditing}) || h.evidence() != evidence {
			t.Errorf("%v took the evidence from %d to %d measurements", taken, evidence, h.evidence())
		}
		report, err := h.Store.LatestReport(t.Context())
		check(t, err)
		if report.Version != h.published().Version.Number || report.Audit.Answered != 12*11/2 || report.Served.FCR == nil || len(report.Baselines) != 1 {
			t.Errorf("got %+v", report)
		}
	})
}

func TestUpkeepTakesASilentAgentOutOfTheClusters(t *testing.T) {
	pgtest.AndSQLite(t, func(t *testing.T, database string) {
		h := newHarness(t, database, Settings{Lifetimes: Lifetimes{DepartAfter: 2 * time.Minute}})
		h.enrol(h.network.Hosts()[:4]...)
		h.work()
		silent, since := h.agents[0], h.now
		for h.agents = h.agents[1:]; h.now.Sub(since) < 3*time.Minute; h.work() {
			if h.now.Sub(since) < 2*time.Minute && !h.published().Version.Lookup().Has(silent) {
				t.Fatalf("it has left after %v", h.now.Sub(since))
			}
			h.now = h.now.Add(30 * time.Second)
		}
		if v := h.published().Version; v.Lookup().Has(silent) || v.Hosts() != 3 {
			t.Errorf("got %+v", v)
		}
	})
}

func TestTheReplicaLoadsWhatItsWriteLedTo(t *testing.T) {
	pgtest.AndSQLite(t, func(t *testing.T, database string) {
		h := newHarness(t, database, Settings{})
		h.Now = time.Now
		ended := make(chan struct{})
		go func() { h.Run(t.Context()); close(ended) }()
		t.Cleanup(func() { <-ended })
		awaitSettled := func() Status {
			for {
				if status := <-h.loaded; h.IsSettled(status) {
					return status
				}
			}
		}
		empty := awaitSettled()
		ping := measure.Ping{Origin: measure.Origin{Source: "a"}, TargetHost: "b", MinRTT: measure.Millis(1)}
		_, err := h.Store.Add(t.Context(), []measure.Measurement{ping}, time.Now())
		check(t, err)
		if h.NoteWrite(); h.IsSettled(empty) {
			t.Error("the status from before the write is still settled")
		}
		if got := awaitSettled(); empty.Version != 0 || got.Version != 1 || got.Steps <= empty.Steps {
			t.Errorf("%+v was followed by %+v", empty, got)
		}
	})
}
