package fleet_test

import (
	"context"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/clustering"
	"github.com/tracecluster/tracecluster/internal/scheduler"
	"github.com/tracecluster/tracecluster/internal/scheduler/fleet"
	"github.com/tracecluster/tracecluster/internal/scheduler/tree"
	"github.com/tracecluster/tracecluster/internal/server/database"
	"github.com/tracecluster/tracecluster/internal/testkit/pgtest"
	"github.com/tracecluster/tracecluster/measure"
	"github.com/tracecluster/tracecluster/storage"
)

func valueOf[T any](t *testing.T, store *fleet.Store, query string) (value T) {
	t.Helper()
	read := store.DB.Read(t.Context())
	read.Scan([]any{&value}, query)
	check(t, read.Err())
	return value
}

func TestPollsWriteNothingAndAnotherReplicaKnowsWhoIsLive(t *testing.T) {
	pgtest.AndSQLite(t, func(t *testing.T, name string) {
		store, other := open(t, name), open(t, name)
		enrol(t, store, "a", home, "token", noon)
		checkIn(t, store, home, noon)
		wantState := func(now time.Time, want api.HostState) {
			t.Helper()
			check(t, scheduler.Lifetimes{}.Apply(t.Context(), other, now))
			host, err := other.Host(t.Context(), "a")
			check(t, err)
			if listed, err := other.Hosts(t.Context(), fleet.HostQuery{State: want, Limit: 1}, now); err != nil || host.State(now) != want || len(listed) != 1 {
				t.Fatalf("after %v it is %s, want %s; %v, %v", now.Sub(noon), host.State(now), want, listed, err)
			}
		}
		const lastCall = 300
		for second := 0; second < lastCall+60; second += 5 {
			check(t, store.RenewPresence(t.Context(), seconds(second)))
			if second%25 == 0 && second <= lastCall {
				checkIn(t, store, home, seconds(second))
			}
			if written := valueOf[time.Time](t, store, "SELECT last_seen FROM hosts"); second <= lastCall && !written.Equal(noon) {
				t.Fatalf("the call after %v was written", written.Sub(noon))
			}
			wantState(seconds(second), api.HostLive)
		}
		wantState(seconds(lastCall+60), api.HostSilent)
		if host, err := other.Host(t.Context(), "a"); err != nil || !host.LastSeen.Equal(seconds(lastCall)) {
			t.Errorf("got %+v, %v", host, err)
		}

		// A replica that dies vouches for no one.
		checkIn(t, store, home, seconds(400))
		check(t, store.RenewPresence(t.Context(), seconds(405)))
		wantState(seconds(464), api.HostLive)
		wantState(seconds(465), api.HostSilent)
	})
}

func TestACloneOfAnAgentWhosePollsAreNotWrittenIsRefused(t *testing.T) {
	pgtest.AndSQLite(t, func(t *testing.T, name string) {
		store, other := open(t, name), open(t, name)
		original, clone := at("10.0.0.1"), at("10.0.1.1")
		enrol(t, store, "a", original, "token", noon)
		for second := 0; second <= 200; second += 10 {
			check(t, store.RenewPresence(t.Context(), seconds(second)))
			checkIn(t, store, original, seconds(second))
		}
		checkIn(t, other, clone, seconds(201))
		checkIn(t, store, original, seconds(202))
		wantRefused(t, other, clone, original, seconds(203))
	})
}

func TestOfEnrolmentsThatShareATransactionOneGetsTheID(t *testing.T) {
	onBoth(t, func(t *testing.T, store *fleet.Store) {
		var calls errgroup.Group
		errs := make([]error, 200)
		for i := range errs {
			calls.Go(func() error {
				_, errs[i] = store.Enrol(t.Context(), fleet.Enrolment{Host: fmt.Sprint(i / 2), Presence: home, Token: fmt.Sprint(i)}, noon)
				return nil
			})
		}
		check(t, calls.Wait())
		for i, err := range errs {
			_, unknown := store.Token(t.Context(), fleet.HashToken(fmt.Sprint(i)))
			if taken := errors.Is(err, fleet.ErrTaken); taken == errors.Is(errs[i^1], fleet.ErrTaken) || taken != (unknown != nil) {
				t.Errorf("enrolment %d got %v, its twin %v, and its token %v", i, err, errs[i^1], unknown)
			}
		}
	})
}

func TestAWriteThatCommitsAfterALaterOneIsNotSkipped(t *testing.T) {
	t.Parallel()
	store := open(t, pgtest.URL(t))
	enrol(t, store, "a", home, "token", noon)
	check(t, store.DB.Write(t.Context(), func(slow *database.Tx) {
		slow.Exec("UPDATE hosts SET network = 'late' WHERE id = 'a'")
		slow.NoteChange(database.Recluster, noon, "a")
		enrol(t, store, "b", away, "b's token", noon)
		runOnce(t, store, someTree, nil, noon)
	}))
	if _, seen := begin(t, store, noon); progress(t, store, noon).FirstChange.IsZero() || !slices.ContainsFunc(seen.agents, func(h clustering.Host) bool { return h.Network == "late" }) {
		t.Errorf("the next run has %+v", seen)
	}
}

func TestOnlyTheHostsThatAChangeNamesAreReadAgain(t *testing.T) {
	onBoth(t, func(t *testing.T, store *fleet.Store) {
		measured(t, store, at("10.0.0.1"))
		check(t, store.DB.Write(t.Context(), func(tx *database.Tx) { tx.Exec("UPDATE measurements SET packed = digest WHERE host_id = 'b'") }))
		answer(t, store, traceAt("a", seconds(1)), seconds(1))
		wantClustered(t, store, seconds(1), 5)
		store.Mirror.Drop()
		if _, err := store.BeginRun(t.Context(), stepAt(2, noon)); err == nil {
			t.Error("a fresh start should find the damage")
		}
	})
}

func TestAnAuditsPingIsNoEvidenceHoweverLateItComes(t *testing.T) {
	for name, meanwhile := range map[string]func(*testing.T, *fleet.Store, time.Time){
		"nothing":           func(*testing.T, *fleet.Store, time.Time) {},
		"the agent returns": func(t *testing.T, s *fleet.Store, now time.Time) { checkIn(t, s, home, now) },
		"it moves":          func(t *testing.T, s *fleet.Store, now time.Time) { checkIn(t, s, away, now) },
		"the audit ends": func(t *testing.T, s *fleet.Store, now time.Time) {
			step, err := s.BeginAuditStep(t.Context(), stepAt(2, now))
			check(t, err)
			check(t, s.FinishAudit(t.Context(), step, someReport))
		},
	} {
		t.Run(name, func(t *testing.T) {
			onBoth(t, func(t *testing.T, store *fleet.Store) {
				enrol(t, store, "a", home, "token", noon)
				step, err := store.BeginAuditStep(t.Context(), stepAt(1, noon))
				check(t, err)
				check(t, store.ContinueAudit(t.Context(), step, []byte("{}"), []measure.Probe{pingProbe}, noon))
				meanwhile(t, store, noon.Add(day))
				answer(t, store, measure.Ping{Origin: measure.Origin{Source: "a"}, Target: landmark, TargetHost: "b"}, noon.Add(2*day))
				if found, err := store.MeasurementsFrom(t.Context(), "a", 1); err != nil || len(found) > 0 {
					t.Errorf("the evidence is %v, %v", found, err)
				}
			})
		})
	}
}

func TestWhatIsAskedOutsideAJobIsTakenOnceAndCallsForNoRun(t *testing.T) {
	onBoth(t, func(t *testing.T, store *fleet.Store) {
		enrol(t, store, "a", home, "token", noon)
		runOnce(t, store, someTree, nil, noon)
		check(t, store.Ask(t.Context(), "errand", []measure.Probe{traceProbe}, noon))
		answer(t, store, traceFrom("a"), noon)
		for _, want := range []int{1, 0} {
			if got, err := store.TakeAnswers(t.Context(), "errand"); err != nil || len(got) != want || !progress(t, store, noon).FirstChange.IsZero() {
				t.Errorf("got %v, %v", got, err)
			}
		}
	})
}

func rttsClustered(t *testing.T, store *fleet.Store) (rtts []float64) {
	t.Helper()
	run, seen := begin(t, store, noon)
	check(t, store.FinishRun(t.Context(), run, fleet.Outcome{}, noon))
	stored := 0
	for _, err := range store.Measurements(t.Context()) {
		check(t, err)
		stored++
	}
	for _, m := range seen.measurements {
		ms, _ := m.(measure.Ping).MinRTT.Millis()
		rtts = append(rtts, ms)
	}
	if slices.Sort(rtts); stored != len(rtts) {
		t.Errorf("%d are stored as evidence, and a run has %v", stored, rtts)
	}
	return rtts
}

func TestANewerImportSupersedesAnOlderOne(t *testing.T) {
	ping := func(to string, at time.Time, ms float64) measure.Measurement {
		p := measure.Ping{Origin: measure.Origin{Source: "a", Time: at}, TargetHost: to}
		if ms > 0 {
			p.MinRTT = measure.Millis(ms)
		}
		return p
	}
	type file = []measure.Measurement
	var undated time.Time
	onBoth(t, func(t *testing.T, store *fleet.Store) {
		for i, step := range []struct {
			what string
			file
			want []float64
		}{
			{"repeats within one import", file{ping("b", noon, 1), ping("b", seconds(900), 2), ping("c", undated, 3)}, []float64{1, 2, 3}},
			{"a newer one of one pair", file{ping("b", noon.Add(day), 4)}, []float64{3, 4}},
			{"an older one that comes later", file{ping("b", noon.Add(-day), 5)}, []float64{3, 4}},
			{"one with no reply", file{ping("b", noon.Add(2*day), 0)}, []float64{0, 3, 4}},
			{"one with no time", file{ping("c", undated, 6)}, []float64{0, 4, 6}},
			{"the first file again", file{ping("b", noon, 1), ping("c", undated, 3)}, []float64{0, 3, 4}},
		} {
			_, err := store.Add(t.Context(), step.file, seconds(i))
			check(t, err)
			if got := rttsClustered(t, store); !slices.Equal(got, step.want) {
				t.Errorf("after %s a run has %v, want %v", step.what, got, step.want)
			}
		}
	})
}

func TestAnAgentsLastThreeAnswersOfAPairAreEvidence(t *testing.T) {
	onBoth(t, func(t *testing.T, store *fleet.Store) {
		enrol(t, store, "a", home, "token", noon)
		for i := range 5 {
			answer(t, store, measure.Ping{Origin: measure.Origin{Source: "a", Time: seconds(-i)}, Target: landmark, MinRTT: measure.Millis(float64(i))}, seconds(i))
		}
		if got := rttsClustered(t, store); !slices.Equal(got, []float64{2, 3, 4}) {
			t.Errorf("a run has %v", got)
		}
	})
}

func TestARenamedHostKeepsWhatWasMeasuredFromItAndToIt(t *testing.T) {
	onBoth(t, func(t *testing.T, store *fleet.Store) {
		measured(t, store, at("10.0.0.1"))
		check(t, store.DB.Write(t.Context(), func(tx *database.Tx) {
			tx.Exec(`INSERT INTO measurements (measured_at, digest, host_id, received_at, purpose, body) VALUES (0, $1, 'b', 1, 'import', $2)`,
				[]byte("of schema 2"), `{"type":"ping","source":"b","target_host":"a"}`)
		}))
		for want, ids := range map[error][2]string{fleet.ErrExists: {"a", "b"}, storage.ErrNotFound: {"c", "d"}} {
			if _, err := store.RenameHost(t.Context(), ids[0], ids[1], noon); !errors.Is(err, want) {
				t.Errorf("%v: got %v", ids, err)
			}
		}
		revoked, err := store.RenameHost(t.Context(), "a", "z", noon)
		check(t, err)
		_, seen := begin(t, store, noon)
		named := make(map[string]int)
		for _, m := range seen.measurements {
			ping, _ := m.(measure.Ping)
			named[m.From().Source+">"+ping.TargetHost]++
		}
		if !reflect.DeepEqual(named, map[string]int{"z>": 1, "b>": 2, "b>z": 2}) || !slices.Equal(revoked, []fleet.TokenHash{fleet.HashToken("token")}) {
			t.Errorf("a run has %v, and %v was revoked", named, revoked)
		}
	})
}

func TestEachVersionThatIsKeptCanBeReadThoughMostAreDifferences(t *testing.T) {
	onBoth(t, func(t *testing.T, store *fleet.Store) {
		numbered := func(n int64) tree.Tree {
			return tree.Tree{Clusters: []tree.Cluster{
				{ID: "root", Size: 2}, {ID: "x", Parent: "root", Tier: 1, Size: 1, Hosts: []string{"a"}},
				{ID: "y", Index: 1, Parent: "root", Tier: 1, Size: 1, Hosts: []string{fmt.Sprint(n)}},
			}}
		}
		const last = 160
		var followed tree.Version
		for n := int64(1); n <= last; n++ {
			if runOnce(t, store, numbered(n), nil, noon); n%7 == 0 {
				published, err := store.PublishedSince(t.Context(), followed, 0)
				check(t, err)
				if followed = published.Version; !reflect.DeepEqual(followed.Tree, numbered(n)) {
					t.Fatalf("a replica has %+v as version %d", followed, n)
				}
			}
		}
		for n := int64(last - fleet.KeptVersions + 1); n <= last; n++ {
			if v, err := store.Version(t.Context(), n); err != nil || !reflect.DeepEqual(v.Result, numbered(n).Result()) {
				t.Fatalf("version %d: %+v, %v", n, v, err)
			}
		}
		if _, err := store.Version(t.Context(), 1); !errors.Is(err, storage.ErrNotFound) || valueOf[int](t, store, "SELECT count(*) FROM versions WHERE tree <> ''") != 3 {
			t.Errorf("version 1 should be gone, and three be whole: %v", err)
		}
	})
}

func TestALeaseHoldsNoSnapshotAndEndsWithItsConnection(t *testing.T) {
	t.Parallel()
	store := open(t, pgtest.URL(t))
	const holder = " FROM pg_stat_activity WHERE datname = current_database() AND state LIKE 'idle in%'"
	check(t, store.DB.WithLease(t.Context(), "worker", func(held context.Context) error {
		if valueOf[int](t, store, "SELECT count(backend_xmin)"+holder) > 0 {
			t.Error("the lease keeps Postgres from clearing dead rows away")
		}
		for valueOf[int](t, store, "SELECT count(pg_terminate_backend(pid))"+holder) == 0 {
			continue // it was in the middle of a ping
		}
		<-held.Done()
		return nil
	}))
}
