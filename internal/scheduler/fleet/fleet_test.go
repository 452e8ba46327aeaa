package fleet_test

import (
	"bytes"
	"database/sql"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/clustering"
	"github.com/tracecluster/tracecluster/internal/scheduler/fleet"
	"github.com/tracecluster/tracecluster/internal/testkit/pgtest"
	"github.com/tracecluster/tracecluster/measure"
	"github.com/tracecluster/tracecluster/storage"
)

func TestMain(m *testing.M) { pgtest.Main(m) }

var (
	noon     = time.Date(2026, 1, 5, 12, 0, 0, 0, time.UTC)
	landmark = netip.MustParseAddr("203.0.113.5")
	home     = fleet.Presence{Vouched: true, Location: fleet.Location{
		Addr: netip.MustParseAddr("10.0.0.1"), PublicAddr: netip.MustParseAddr("192.0.2.1"), Network: "office",
	}}
	away = fleet.Presence{Location: fleet.Location{Addr: landmark}}
)

// atHome is the host "a" as a run is given it.
func atHome(live bool) clustering.Host {
	return clustering.Host{ID: "a", Addr: home.Addr, PublicAddr: home.PublicAddr, Network: home.Network, Live: live}
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func open(t *testing.T, database string) *fleet.Store {
	t.Helper()
	store, err := fleet.Open(t.Context(), database)
	check(t, err)
	t.Cleanup(func() { check(t, store.Close()) })
	return store
}

// onBoth runs test on an empty store of each kind.
func onBoth(t *testing.T, test func(*testing.T, *fleet.Store)) {
	t.Helper()
	pgtest.AndSQLite(t, func(t *testing.T, database string) {
		test(t, open(t, database))
	})
}

func enrol(t *testing.T, store *fleet.Store, host string, at fleet.Presence, token string, now time.Time) {
	t.Helper()
	_, err := store.Enrol(t.Context(), fleet.Enrolment{Host: host, Presence: at, Token: token, Displace: true}, now)
	check(t, err)
}

func traceFrom(host string) measure.Trace {
	return measure.Trace{
		Origin: measure.Origin{Source: host, Time: noon}, Target: landmark, Reached: true,
		Hops: []measure.Hop{{TTL: 1, Replies: []measure.Reply{{Addr: landmark, RTT: measure.Millis(1.5)}}}},
	}
}

func TestOverlappingUploadsCountEachMeasurementOnce(t *testing.T) {
	onBoth(t, func(t *testing.T, store *fleet.Store) {
		var all []measure.Measurement
		for i := range 200 {
			all = append(all, traceFrom(fmt.Sprint("host", i)))
		}
		var stored atomic.Int64
		var uploads errgroup.Group
		for i := range 6 {
			batch := slices.Concat(all[i*30:], all[:i*30], all[:5])
			uploads.Go(func() error {
				n, err := store.Add(t.Context(), batch, noon)
				stored.Add(int64(n))
				return err
			})
		}
		check(t, uploads.Wait())
		if _, seen := begin(t, store, noon); stored.Load() != 200 || len(seen.measurements) != 200 {
			t.Errorf("%d were reported new and %d are there, want 200", stored.Load(), len(seen.measurements))
		}
	})
}

func TestHostsComeInPagesInByteOrder(t *testing.T) {
	onBoth(t, func(t *testing.T, store *fleet.Store) {
		want := []string{"'; DROP TABLE hosts; --", "10", "9", "B", "a", "a/b", "é"}
		for _, id := range slices.Backward(want) {
			_, err := store.Add(t.Context(), []measure.Measurement{traceFrom(id)}, noon)
			check(t, err)
		}
		var got []string
		for after := ""; ; after = got[len(got)-1] {
			page, err := store.Hosts(t.Context(), fleet.HostQuery{After: after, Limit: 3}, noon)
			check(t, err)
			if len(page) == 0 {
				break
			}
			for _, host := range page {
				got = append(got, host.ID)
			}
		}
		if !slices.Equal(got, want) {
			t.Errorf("got %q, want %q", got, want)
		}
	})
}

func TestEnrollingAgainReplacesTheTokenAndKeepsTheData(t *testing.T) {
	onBoth(t, func(t *testing.T, store *fleet.Store) {
		ctx := t.Context()
		enrol(t, store, "a", home, "first", noon)
		answer(t, store, traceFrom("a"), noon)
		enrol(t, store, "a", home, "second", noon)

		if _, err := store.Token(ctx, fleet.HashToken("first")); !errors.Is(err, storage.ErrNotFound) {
			t.Errorf("the first token: %v", err)
		}
		if got, err := store.Token(ctx, fleet.HashToken("second")); err != nil || got.Role != api.RoleAgent || got.Host != "a" {
			t.Errorf("the second token: %v, %v", got, err)
		}
		_, seen := begin(t, store, noon)
		if want := []clustering.Host{atHome(true)}; !slices.Equal(seen.agents, want) || len(seen.measurements) != 1 {
			t.Errorf("got %+v", seen)
		}
	})
}

func TestOnlyAMoveOrAReturnIsAChange(t *testing.T) {
	onBoth(t, func(t *testing.T, store *fleet.Store) {
		enrol(t, store, "a", home, "token", noon)
		for _, call := range []struct {
			at      fleet.Presence
			after   time.Duration
			changed bool
		}{
			{home, 50 * time.Second, false},
			{home, 100 * time.Second, false},
			{away, 101 * time.Second, true},
			{away, 101*time.Second + fleet.AgentTimeout, true},
		} {
			if changed, err := store.CheckIn(t.Context(), "a", call.at, noon.Add(call.after)); err != nil || changed != call.changed {
				t.Errorf("%+v: got %v, %v", call, changed, err)
			}
		}
	})
}

func TestServersThatStartTogetherMakeOneSchemaAndOneToken(t *testing.T) {
	t.Parallel()
	database := pgtest.URL(t)
	var added atomic.Int64
	var starts errgroup.Group
	for i := range 4 {
		starts.Go(func() error {
			store, err := fleet.Open(t.Context(), database)
			if err != nil {
				return err
			}
			first, err := store.AddInitialToken(t.Context(), fmt.Sprint("token", i), noon)
			if first {
				added.Add(1)
			}
			return errors.Join(err, store.Close())
		})
	}
	check(t, starts.Wait())
	if added.Load() != 1 {
		t.Errorf("%d tokens were added", added.Load())
	}
}

func TestTheFileIsPrivateAndHoldsNoToken(t *testing.T) {
	t.Parallel()
	path := filepath.Join(t.TempDir(), "what? 100% #1.db")
	store, err := fleet.Open(t.Context(), path)
	check(t, err)
	enrol(t, store, "the-host", home, "the-secret", noon)
	check(t, store.Close())

	content, err := os.ReadFile(path)
	check(t, err)
	if !bytes.Contains(content, []byte("the-host")) || bytes.Contains(content, []byte("the-secret")) {
		t.Error("the file should hold the host, and not its token")
	}
	info, err := os.Stat(path)
	check(t, err)
	if info.Mode().Perm() != 0o600 {
		t.Errorf("the mode is %v", info.Mode())
	}
}

func TestOpenSaysWhatIsWrong(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	notes := filepath.Join(dir, "notes.txt")
	check(t, os.WriteFile(notes, []byte("These are somebody's notes, and no database."), 0o600))

	newer := filepath.Join(dir, "newer.db")
	open(t, newer)
	db, err := sql.Open("sqlite", newer)
	check(t, err)
	_, err = db.ExecContext(t.Context(), "INSERT INTO goose_db_version (version_id, is_applied) VALUES (999, true); UPDATE compatibility SET oldest_schema = 998")
	check(t, errors.Join(err, db.Close()))

	for database, want := range map[string]string{
		"mysql://me:hunter2@/db":                "must be a postgres:// URL",
		"postgres://me:hunter2@/db?host=" + dir: "the Postgres database db",
		filepath.Join(dir, "missing", "x.db"):   "no such file or directory",
		notes:                                   "not a database",
		newer:                                   "run a newer release",
	} {
		_, err := fleet.Open(t.Context(), database)
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%s: got %v, want %q and no password", database, err, want)
		}
	}
}
