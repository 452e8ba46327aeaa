package server_test

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/internal/server"
	"github.com/tracecluster/tracecluster/internal/server/database"
	"github.com/tracecluster/tracecluster/internal/testkit/pgtest"
)

func TestReplicasGoOnAndStartWhileTheNextReleaseAddsToTheSchema(t *testing.T) {
	pgtest.AndSQLite(t, func(t *testing.T, name string) {
		s := start(t, name)
		f := newFleet(s, smallNetwork(t))
		f.join(f.hosts[1:]...)
		s.await(isSettled)
		check(t, s.Store.DB.Write(t.Context(), func(tx *database.Tx) {
			for _, table := range []string{"hosts", "tokens", "measurements", "probes", "changes", "versions", "progress", "newcomers", "replicas", "authority"} {
				tx.Exec("ALTER TABLE " + table + " ADD COLUMN added integer NOT NULL DEFAULT 0")
			}
			tx.Exec("INSERT INTO goose_db_version (version_id, is_applied) SELECT max(version_id) + 1, true FROM goose_db_version")
		}))
		restarted := start(t, name)
		f.enrol(f.hosts[0])
		f.run(restarted, f.hosts[0])
		for _, replica := range []*service{s, restarted} {
			eventually(t, "the newcomer's cluster", func() bool { return replica.clusterOf(f.hosts[0].ID) != "" })
			check(t, replica.Store.EndPresence(t.Context(), time.Now()))
		}
	})
}

func TestAnotherReplicaTakesTheLeaseWhenTheWorkerStops(t *testing.T) {
	t.Parallel()
	name := pgtest.URL(t)
	isWorker := func(s *service) bool {
		return strings.Contains(s.call("GET", "/metrics", "", nil).body, "\ntracecluster_worker 1")
	}
	first := start(t, name)
	eventually(t, "the lease", func() bool { return isWorker(first) })
	second := start(t, name)
	second.upload(pingBetween("a", "b", 1))
	if second.await(isSettled); isWorker(second) {
		t.Error("both hold the lease")
	}
	first.stop()
	second.upload(pingBetween("c", "b", 1))
	if c := second.await(isSettled); c.Version != 2 || !isWorker(second) {
		t.Errorf("got %+v", c)
	}
}

func TestAReplicaOutlastsADatabaseThatDiesAsItStarts(t *testing.T) {
	t.Parallel()
	postgres := pgtest.Own(t)
	s := startWith(t, postgres.URL(t), server.Config{Token: adminToken}, postgres.Kill)
	isUp := func(n string) func() bool {
		return func() bool {
			return strings.Contains(s.call("GET", "/metrics", "", nil).body, "\ntracecluster_database_up "+n)
		}
	}
	eventually(t, "the failure", isUp("0"))
	postgres.Restart(t)
	eventually(t, "the database", isUp("1"))
	s.upload(pingBetween("a", "b", 1))
	s.await(isSettled)
}

func TestARunningServerIsBackedUpAndRestored(t *testing.T) {
	t.Parallel()
	name, backup := tempFile(t), filepath.Join(t.TempDir(), "what? 100%.db")
	s := start(t, name)
	kept := s.token(api.RoleReader)
	s.upload(pingBetween("a", "b", 1))
	before := s.await(isSettled)
	check(t, os.Chmod(name, 0o640))
	check(t, database.Backup(t.Context(), name, backup))
	if info, err := os.Stat(backup); err != nil || info.Mode().Perm() != 0o640 {
		t.Errorf("the backup is %v, %v", info, err)
	}

	lost := s.token(api.RoleReader)
	s.call("DELETE", fmt.Sprint("/v1/tokens/", kept.Token.ID), adminToken, nil)
	s.upload(pingBetween("c", "b", 1))
	after := s.await(isSettled)
	if got := s.call("GET", "/v1/status", lost.Secret, nil); got.status != 200 {
		t.Fatal(got)
	}

	check(t, database.Restore(t.Context(), name, backup, time.Now()))
	if feed := get[api.Changes](s, fmt.Sprint("/v1/changes?since=", after.Version)); !feed.Reset {
		t.Errorf("a follower is not told to start over: %+v", feed)
	}
	if got := s.await(isSettled); !reflect.DeepEqual(got.Clusters, before.Clusters) || got.Version <= after.Version {
		t.Errorf("got %+v, want %+v", got, before)
	}
	if s.call("GET", "/v1/status", lost.Secret, nil).status != 401 || s.call("GET", "/v1/status", kept.Secret, nil).status != 200 {
		t.Error("the tokens are not the backup's")
	}
	s.upload(pingBetween("d", "b", 1))
	if got := members(s.await(isSettled)); fmt.Sprint(slices.Sorted(slices.Values(slices.Concat(got...)))) != "[a b d]" {
		t.Errorf("with new data: %v", got)
	}
}

func TestBackupAndRestoreSayWhatIsWrongAndHarmNothing(t *testing.T) {
	t.Parallel()
	name, dir := tempFile(t), t.TempDir()
	s := start(t, name)
	s.upload(pingBetween("a", "b", 1))
	good, notes, empty, cut := filepath.Join(dir, "good"), filepath.Join(dir, "notes"), filepath.Join(dir, "empty"), filepath.Join(dir, "cut")
	check(t, database.Backup(t.Context(), name, good))
	content, err := os.ReadFile(good)
	check(t, errors.Join(err, os.WriteFile(notes, []byte("These are somebody's notes."), 0o600), os.WriteFile(empty, nil, 0o600), os.WriteFile(cut, content[:len(content)/2], 0o600)))
	restore := func(from string) error { return database.Restore(t.Context(), name, from, time.Now()) }
	for want, err := range map[string]error{
		"exists":                           database.Backup(t.Context(), name, notes),
		"no database to back up":           database.Backup(t.Context(), filepath.Join(dir, "missing"), filepath.Join(dir, "x")),
		"pg_dump":                          database.Backup(t.Context(), "postgres://me@/db", filepath.Join(dir, "x")),
		"no such file":                     restore(filepath.Join(dir, "missing")),
		"file is not a database":           restore(notes),
		"not a database of cluster-server": restore(empty),
		"malformed":                        restore(cut),
		"-wal file":                        restore(name),
	} {
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	if left, _ := os.ReadDir(dir); len(s.hosts()) != 2 || len(left) != 4 {
		t.Errorf("the hosts are %+v, and the files %v", s.hosts(), left)
	}
}
