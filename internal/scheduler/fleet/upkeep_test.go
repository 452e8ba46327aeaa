package fleet_test

import (
	"database/sql"
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/tracecluster/tracecluster/internal/scheduler"
	"github.com/tracecluster/tracecluster/internal/scheduler/fleet"
	"github.com/tracecluster/tracecluster/internal/testkit/pgtest"
	"github.com/tracecluster/tracecluster/measure"
	"github.com/tracecluster/tracecluster/storage"
)

const day = 24 * time.Hour

// wakeAt has the service come up so long before a time that things may expire then.
func wakeAt(t *testing.T, store *fleet.Store, l scheduler.Lifetimes, now time.Time) {
	t.Helper()
	for before := 65 * time.Minute; before >= 0; before -= 5 * time.Minute {
		check(t, l.Apply(t.Context(), store, now.Add(-before)))
	}
}

func traceAt(host string, at time.Time) measure.Trace {
	trace := traceFrom(host)
	trace.Time = at
	return trace
}

func timesOf(t *testing.T, store *fleet.Store, host string) (times []time.Time) {
	t.Helper()
	found, err := store.MeasurementsFrom(t.Context(), host, 100)
	check(t, err)
	for _, m := range found {
		times = append(times, m.From().Time)
	}
	slices.SortFunc(times, time.Time.Compare)
	return times
}

func TestMeasurementsExpireByWhenTheyCameAndImportsByTheirOwnRule(t *testing.T) {
	onBoth(t, func(t *testing.T, store *fleet.Store) {
		lifetimes, wrongClock := scheduler.Lifetimes{Retention: 7 * day}, time.Unix(1, 0).UTC()
		check(t, lifetimes.Apply(t.Context(), store, noon))
		enrol(t, store, "a", home, "token", noon)
		answer(t, store, traceAt("a", noon), noon)
		answer(t, store, traceAt("a", wrongClock), noon)
		answer(t, store, traceAt("a", noon.Add(2*day)), noon.Add(2*day))
		imports := []measure.Measurement{traceAt("imported", noon.AddDate(-10, 0, 0)), traceAt("imported", noon)}
		_, err := store.Add(t.Context(), imports, noon)
		check(t, err)

		wakeAt(t, store, lifetimes, noon.Add(6*day))
		if got := timesOf(t, store, "a"); len(got) != 3 {
			t.Errorf("after six days there are %v", got)
		}
		runOnce(t, store, someTree, nil, noon.Add(6*day))
		wakeAt(t, store, lifetimes, noon.Add(8*day))
		if got := timesOf(t, store, "a"); !slices.Equal(got, []time.Time{noon.Add(2 * day)}) || progress(t, store, noon).FirstChange.IsZero() {
			t.Errorf("after eight days there are %v, and a run should be due", got)
		}
		if again, err := store.Add(t.Context(), imports, noon); err != nil || again != 0 {
			t.Errorf("the imports should still be there, once: %+v, %v", again, err)
		}

		wakeAt(t, store, scheduler.Lifetimes{ImportRetention: 7 * day}, noon.Add(9*day))
		if _, err := store.Host(t.Context(), "imported"); !errors.Is(err, storage.ErrNotFound) || timesOf(t, store, "imported") != nil || timesOf(t, store, "a") == nil {
			t.Errorf("the imports and their host should be gone, and no more: %v", err)
		}
	})
}

func TestPostgresDropsADayWhole(t *testing.T) {
	t.Parallel()
	database, lifetimes := pgtest.URL(t), scheduler.Lifetimes{Retention: 7 * day}
	store := open(t, database)
	db, err := sql.Open("pgx", database)
	check(t, err)
	defer func() { check(t, db.Close()) }()
	enrol(t, store, "a", home, "token", noon)
	// A day that has a row before it has a partition goes without one.
	answer(t, store, traceAt("a", noon.Add(day)), noon)
	check(t, lifetimes.Apply(t.Context(), store, noon))
	answer(t, store, traceAt("a", noon), noon)

	var tables string
	check(t, db.QueryRowContext(t.Context(), "SELECT string_agg(tableoid::regclass::text, ' ' ORDER BY measured_at) FROM measurements").Scan(&tables))
	if tables != "measurements_20260105 measurements_rest" {
		t.Errorf("the rows are in %s", tables)
	}
	wakeAt(t, store, lifetimes, noon.Add(8*day))
	var gone bool
	check(t, db.QueryRowContext(t.Context(), "SELECT to_regclass('measurements_20260105') IS NULL AND NOT EXISTS (SELECT FROM measurements)").Scan(&gone))
	if !gone {
		t.Error("the day or a row is still there")
	}
}

func TestADayIsAddedWithoutScanningOldImportsUnderALock(t *testing.T) {
	t.Parallel()
	database := pgtest.URL(t)
	store := open(t, database)
	db, err := sql.Open("pgx", database)
	check(t, err)
	defer func() { check(t, db.Close()) }()
	// A trigger notes each statement that ends with both a scan of the rest and the lock that blocks uploads.
	// The fence is one that a crash has left.
	_, err = db.ExecContext(t.Context(), `
		INSERT INTO measurements SELECT n, '', 'old', 1, repeat('x', 500), 'import' FROM generate_series(1, 10000) n;
		ALTER TABLE measurements_rest ADD CONSTRAINT day_fence CHECK (measured_at < 1000000) NOT VALID;
		CREATE TABLE scans (before bigint, blocking bigint, harmless bigint);
		INSERT INTO scans VALUES (0, 0, 0);
		CREATE FUNCTION count_scans() RETURNS event_trigger LANGUAGE plpgsql AS $$ DECLARE
			rest regclass := 'measurements_rest';
			scanned bigint := pg_stat_get_xact_numscans(rest);
		BEGIN
			IF TG_EVENT = 'ddl_command_start' THEN UPDATE scans SET before = scanned;
			ELSIF EXISTS (SELECT FROM pg_locks WHERE relation = rest AND pid = pg_backend_pid() AND mode = 'AccessExclusiveLock')
				THEN UPDATE scans SET blocking = blocking + scanned - before;
			ELSE UPDATE scans SET harmless = harmless + scanned - before;
			END IF;
		END $$;
		CREATE EVENT TRIGGER before ON ddl_command_start EXECUTE FUNCTION count_scans();
		CREATE EVENT TRIGGER after ON ddl_command_end EXECUTE FUNCTION count_scans()`)
	check(t, err)
	check(t, scheduler.Lifetimes{}.Apply(t.Context(), store, noon))

	var blocking, harmless, days int
	check(t, db.QueryRowContext(t.Context(), `SELECT blocking, harmless,
		(SELECT count(*) - 1 FROM pg_inherits WHERE inhparent = 'measurements'::regclass) FROM scans`).Scan(&blocking, &harmless, &days))
	if blocking != 0 || harmless != 3 || days != 3 {
		t.Errorf("%d days were added, with %d scans that block uploads and %d that do not", days, blocking, harmless)
	}
	enrol(t, store, "a", home, "token", noon)
	for ahead := range 5 {
		answer(t, store, traceAt("a", noon.AddDate(0, 0, ahead)), noon)
	}
}

func TestASilentHostDepartsAndIsForgottenButNotForAnOutageOfTheService(t *testing.T) {
	onBoth(t, func(t *testing.T, store *fleet.Store) {
		lifetimes := scheduler.Lifetimes{DepartAfter: day, ForgetAfter: 30 * day, Retention: 7 * day}
		check(t, lifetimes.Apply(t.Context(), store, noon))
		enrol(t, store, "a", home, "token", noon)
		answer(t, store, traceFrom("a"), noon)

		check(t, lifetimes.Apply(t.Context(), store, noon.Add(100*day)))
		if _, seen := begin(t, store, noon); len(seen.agents) != 1 || len(seen.measurements) != 1 {
			t.Fatalf("just after an outage there is %+v", seen)
		}
		wakeAt(t, store, lifetimes, noon.Add(2*day))
		if _, seen := begin(t, store, noon); len(seen.agents)+len(seen.measurements) > 0 {
			t.Errorf("a run still loads %+v", seen)
		}
		if _, err := store.Token(t.Context(), fleet.HashToken("token")); err != nil {
			t.Errorf("a departed host should be able to return: %v", err)
		}
		edits := allProgress(t, store, noon).TokenEdits
		wakeAt(t, store, lifetimes, noon.Add(31*day))
		if _, err := store.Token(t.Context(), fleet.HashToken("token")); !errors.Is(err, storage.ErrNotFound) || allProgress(t, store, noon).TokenEdits == edits {
			t.Errorf("the token should be gone, and the replicas told: %v", err)
		}
	})
}

func TestAnAgentFallingSilentIsOneEdit(t *testing.T) {
	onBoth(t, func(t *testing.T, store *fleet.Store) {
		enrol(t, store, "a", home, "token", noon)
		runOnce(t, store, someTree, nil, noon)
		for i, want := range []bool{false, true, false} {
			now := noon.Add(time.Duration(i+1) * 40 * time.Second)
			check(t, scheduler.Lifetimes{}.Apply(t.Context(), store, now))
			if p := allProgress(t, store, now); p.Placing.Edits != want || !p.Clustering.FirstChange.IsZero() {
				t.Errorf("after %v: %+v", now.Sub(noon), p)
			}
			runOnce(t, store, someTree, nil, now)
		}
	})
}
