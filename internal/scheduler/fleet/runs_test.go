package fleet_test

import (
	"errors"
	"net/netip"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/tracecluster/tracecluster/clustering"
	"github.com/tracecluster/tracecluster/internal/scheduler"
	"github.com/tracecluster/tracecluster/internal/scheduler/fleet"
	"github.com/tracecluster/tracecluster/internal/scheduler/tree"
	"github.com/tracecluster/tracecluster/internal/server/records"
	"github.com/tracecluster/tracecluster/measure"
)

var (
	traceProbe = measure.Probe{Kind: measure.ProbeTrace, Source: "a", Target: landmark}
	pingProbe  = measure.Probe{Kind: measure.ProbePing, Source: "a", Target: landmark, TargetHost: "b"}
	round      = []measure.Probe{pingProbe, traceProbe}

	someTree = tree.Tree{
		Algorithm: "tr",
		Clusters: []tree.Cluster{
			{ID: "0", Size: 2, Landmarks: []netip.Addr{landmark}},
			{ID: "0.1", Parent: "0", Tier: 1, Size: 2, Hosts: []string{"a", "b"}, RTT: measure.Millis(0)},
		},
		Unplaced: []tree.Unplaced{{Host: "c", Reason: "no measurements"}},
	}
)

// loaded is what a run was given.
type loaded struct {
	agents       []clustering.Host
	measurements []measure.Measurement
}

func (l *loaded) AddHost(h clustering.Host) error {
	l.agents = append(l.agents, h)
	return nil
}

func (l *loaded) Add(m measure.Measurement) error {
	l.measurements = append(l.measurements, m)
	return nil
}

func allProgress(t *testing.T, store *fleet.Store, now time.Time) fleet.Progress {
	t.Helper()
	p, err := store.Progress(t.Context(), now)
	check(t, err)
	return p
}

func progress(t *testing.T, store *fleet.Store, now time.Time) fleet.ClusteringProgress {
	t.Helper()
	return allProgress(t, store, now).Clustering
}

func newest(t *testing.T, store *fleet.Store) tree.Version {
	t.Helper()
	published, err := store.PublishedSince(t.Context(), tree.Version{}, 0)
	check(t, err)
	return published.Version
}

func stepAt(number int64, now time.Time) fleet.Step {
	return fleet.Step{Number: number, Began: now, RetryUpTo: now.Add(-scheduler.RetryDelay)}
}

func begin(t *testing.T, store *fleet.Store, now time.Time) (*fleet.Run, loaded) {
	t.Helper()
	var seen loaded
	run, err := store.BeginRun(t.Context(), stepAt(progress(t, store, now).Steps+1, now))
	check(t, err)
	check(t, store.Mirror.Load(store.Mirror.Members(), store.Mirror.Members(), &seen))
	return run, seen
}

func runOnce(t *testing.T, store *fleet.Store, result tree.Tree, probes []measure.Probe, now time.Time) {
	t.Helper()
	run, _ := begin(t, store, now)
	check(t, store.FinishRun(t.Context(), run, fleet.Outcome{Tree: result, Round: probes}, now))
}

// askAtNoon enrols the host "a" and asks it for round.
func askAtNoon(t *testing.T, store *fleet.Store) {
	t.Helper()
	enrol(t, store, "a", home, "token", noon)
	runOnce(t, store, someTree, round, noon)
}

func answer(t *testing.T, store *fleet.Store, m measure.Measurement, now time.Time) {
	t.Helper()
	upload(t, store, now, m)
}

// upload stores one agent's measurements.
func upload(t *testing.T, store *fleet.Store, now time.Time, measurements ...measure.Measurement) {
	t.Helper()
	batch, err := records.Of(measurements...)
	check(t, err)
	_, _, err = store.Answer(t.Context(), measurements[0].From().Source, batch, now)
	check(t, err)
}

func wantOutstanding(t *testing.T, store *fleet.Store, now time.Time, want ...measure.Probe) {
	t.Helper()
	got, err := store.Outstanding(t.Context(), "a", 100, now)
	check(t, err)
	if !slices.Equal(got, want) || progress(t, store, now).LastDeadline.After(now) != (len(want) > 0) {
		t.Errorf("after %v the outstanding probes are %v, want %v", now.Sub(noon), got, want)
	}
}

func TestAVersionIsPublishedOnlyWhenTheTreeDiffers(t *testing.T) {
	onBoth(t, func(t *testing.T, store *fleet.Store) {
		other := tree.Tree{Algorithm: "tr", Clusters: someTree.Clusters}
		for i, step := range []struct {
			tree tree.Tree
			want tree.Version
		}{
			{tree.Tree{Algorithm: "tr"}, tree.Version{}},
			{someTree, tree.Version{Number: 1, CreatedAt: noon.Add(1 * time.Second), Tree: someTree}},
			{someTree, tree.Version{Number: 1, CreatedAt: noon.Add(1 * time.Second), Tree: someTree}},
			{other, tree.Version{Number: 2, CreatedAt: noon.Add(3 * time.Second), Tree: other}},
			{someTree, tree.Version{Number: 3, CreatedAt: noon.Add(4 * time.Second), Tree: someTree}},
		} {
			runOnce(t, store, step.tree, nil, noon.Add(time.Duration(i)*time.Second))
			if got := newest(t, store); !reflect.DeepEqual(got, step.want) {
				t.Errorf("run %d: got %+v, want %+v", i+1, got, step.want)
			}
		}
	})
}

func TestDataThatArrivesDuringARunCallsForAnother(t *testing.T) {
	onBoth(t, func(t *testing.T, store *fleet.Store) {
		upload := func(host string, now time.Time) {
			_, err := store.Add(t.Context(), []measure.Measurement{traceFrom(host)}, now)
			check(t, err)
		}
		upload("a", noon)
		run, _ := begin(t, store, noon)
		earlier := noon.Add(-time.Hour) // by the clock of another server
		upload("b", earlier)
		check(t, store.FinishRun(t.Context(), run, fleet.Outcome{Tree: someTree}, noon))
		if p := progress(t, store, noon); !p.FirstChange.Equal(earlier) || !p.LastChange.Equal(earlier) {
			t.Errorf("only the second upload should be left: %+v", p)
		}

		runOnce(t, store, someTree, nil, noon)
		upload("b", noon)
		if p := progress(t, store, noon); !p.FirstChange.IsZero() {
			t.Errorf("a repeated upload is no change: %+v", p)
		}
	})
}

func TestOfTwoRunsOnlyTheFirstToFinishCounts(t *testing.T) {
	onBoth(t, func(t *testing.T, store *fleet.Store) {
		slow, _ := begin(t, store, noon)
		runOnce(t, store, someTree, nil, noon)
		if err := store.FinishRun(t.Context(), slow, fleet.Outcome{Round: round}, noon); !errors.Is(err, fleet.ErrSuperseded) {
			t.Errorf("finishing second: %v", err)
		}
		if _, err := store.BeginRun(t.Context(), stepAt(1, noon)); !errors.Is(err, fleet.ErrSuperseded) {
			t.Errorf("beginning late: %v", err)
		}
		if p := allProgress(t, store, noon); p.Version != 1 || p.Clustering != (fleet.ClusteringProgress{Steps: 1, BeganAt: noon, EndedAt: noon}) {
			t.Errorf("got %+v", p)
		}
	})
}

func TestAnAnswerClearsItsOwnProbeAndEarnsTimeForTheRest(t *testing.T) {
	onBoth(t, func(t *testing.T, store *fleet.Store) {
		askAtNoon(t, store)
		ping := measure.Ping{Origin: measure.Origin{Source: "a"}, Target: landmark, TargetHost: "another with that address"}
		answer(t, store, ping, noon)
		wantOutstanding(t, store, noon, round...)

		ping.TargetHost = "b"
		late := noon.Add(fleet.AgentTimeout - time.Second)
		answer(t, store, ping, late)
		wantOutstanding(t, store, late.Add(fleet.AgentTimeout-time.Second), traceProbe)
		wantOutstanding(t, store, late.Add(fleet.AgentTimeout))
	})
}

func TestAProbeAnsweredDuringARunIsNotAskedAgain(t *testing.T) {
	onBoth(t, func(t *testing.T, store *fleet.Store) {
		askAtNoon(t, store)
		run, _ := begin(t, store, noon)
		answer(t, store, traceFrom("a"), noon)
		check(t, store.FinishRun(t.Context(), run, fleet.Outcome{Tree: someTree, Round: round}, noon))
		wantOutstanding(t, store, noon, pingProbe)
	})
}

func TestARunWithdrawsProbesButNeverExtendsThem(t *testing.T) {
	onBoth(t, func(t *testing.T, store *fleet.Store) {
		askAtNoon(t, store)
		runOnce(t, store, someTree, []measure.Probe{traceProbe}, noon.Add(time.Second))
		wantOutstanding(t, store, noon, traceProbe)
		wantOutstanding(t, store, noon.Add(fleet.AgentTimeout))
	})
}

func TestAnUnansweredProbeIsGivenUpForAWhile(t *testing.T) {
	onBoth(t, func(t *testing.T, store *fleet.Store) {
		askAtNoon(t, store)
		deadline := noon.Add(fleet.AgentTimeout)
		runOnce(t, store, someTree, nil, deadline)
		if run, _ := begin(t, store, deadline); !run.Deadlines[traceProbe].Equal(deadline) {
			t.Error("the probe should stay, as given up")
		}

		later := deadline.Add(scheduler.RetryDelay)
		if run, _ := begin(t, store, later); len(run.Deadlines) > 0 || !progress(t, store, later).FirstDeadline.Equal(deadline) {
			t.Error("the probe should be free to be asked for again")
		}
		runOnce(t, store, someTree, []measure.Probe{traceProbe}, later)
		wantOutstanding(t, store, later, traceProbe)
		if !progress(t, store, later).FirstDeadline.After(later) {
			t.Error("the probe that is no longer wanted still calls for runs")
		}
	})
}

func TestAnAgentThatIsBackGetsAnotherChance(t *testing.T) {
	onBoth(t, func(t *testing.T, store *fleet.Store) {
		askAtNoon(t, store)
		later := noon.Add(2 * fleet.AgentTimeout)
		_, err := store.CheckIn(t.Context(), "a", home, later)
		check(t, err)
		if run, _ := begin(t, store, later); len(run.Deadlines) > 0 || progress(t, store, later).FirstChange.IsZero() {
			t.Error("the return should call for a run that may ask again")
		}
	})
}
