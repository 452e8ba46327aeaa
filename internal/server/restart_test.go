package server_test

import (
	"database/sql"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/tracecluster/tracecluster/internal/testkit/pgtest"
)

func TestAVersionOutlastsARestartAndGivesWayToNewData(t *testing.T) {
	pgtest.AndSQLite(t, func(t *testing.T, database string) {
		s := start(t, database)
		if empty := s.await(isSettled); empty.Version != 0 || empty.Clusters == nil {
			t.Errorf("with no data: %+v", empty)
		}
		s.upload(pingBetween("a", "b", 1))
		before := s.await(isSettled)
		s.stop()

		s = start(t, database)
		if atOnce := s.clustering(); atOnce.Version != 1 || !reflect.DeepEqual(atOnce.Clusters, before.Clusters) {
			t.Errorf("after the restart: %+v, want %+v", atOnce, before)
		}
		if again := s.await(isSettled); !reflect.DeepEqual(again, before) {
			t.Errorf("the same data gave %+v, then %+v", before, again)
		}
		s.upload(pingBetween("c", "b", 1))
		if after := s.await(isSettled); after.Version != 2 || len(slices.Concat(members(after)...)) != 3 {
			t.Errorf("with new data: %+v", after)
		}
	})
}

func TestReadsGoOnWhileTheDatabaseFails(t *testing.T) {
	t.Parallel()
	database := tempFile(t)
	s := start(t, database)
	s.upload(pingBetween("a", "b", 1))
	s.await(isSettled)
	db, err := sql.Open("sqlite", database+"?_pragma=busy_timeout(30000)")
	check(t, err)
	defer func() { check(t, db.Close()) }()
	_, err = db.ExecContext(t.Context(), "ALTER TABLE changes RENAME TO hidden")
	check(t, err)

	for path, want := range map[string]int{"/v1/hosts/a/cluster": 200, "/v1/clusters": 200, "/healthz": 200, "/readyz": 503} {
		if got := s.call("GET", path, adminToken, nil); got.status != want {
			t.Errorf("%s: got %d, want %d", path, got.status, want)
		}
	}
	got := s.call("POST", "/v1/measurements", adminToken, strings.NewReader(aliasC))
	wantProblem(t, got, 503, "the database failed")
	if got.header.Get("Retry-After") == "" || len(s.hosts()) != 2 {
		t.Errorf("want a Retry-After and no new host, got %v and %+v", got.header, s.hosts())
	}

	_, err = db.ExecContext(t.Context(), "ALTER TABLE hidden RENAME TO changes")
	check(t, err)
	s.upload(pingBetween("c", "b", 1))
	if c := s.await(isSettled); c.Version != 2 {
		t.Errorf("once the database is back: %+v", c)
	}
}
