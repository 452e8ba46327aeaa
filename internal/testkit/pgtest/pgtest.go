// Package pgtest gives tests a throwaway Postgres. The tests of one package
// share a server, which listens on a Unix socket only, and each gets a
// database of its own.
package pgtest

import (
	"path/filepath"
	"sync"
	"testing"

	"github.com/tracecluster/tracecluster/internal/testkit/testenv"
)

var shared struct {
	once   sync.Once
	server *Server
	err    error
}

// Main is the TestMain of a package that uses Postgres. It runs the tests, and
// then removes the server if any of them started it.
func Main(m *testing.M) {
	m.Run()
	if shared.server != nil {
		shared.server.stop()
	}
}

// URL returns the URL of a new, empty database.
func URL(tb testing.TB) string {
	tb.Helper()
	shared.once.Do(func() { shared.server, shared.err = start("-F") })
	if shared.err != nil {
		testenv.Unavailable(tb, "no Postgres: "+shared.err.Error())
	}
	return shared.server.URL(tb)
}

// Own starts a server for one test alone. Unlike the shared one, it syncs to disk.
func Own(tb testing.TB) *Server {
	tb.Helper()
	s, err := start()
	if err != nil {
		testenv.Unavailable(tb, "no Postgres: "+err.Error())
	}
	tb.Cleanup(s.stop)
	return s
}

// AndSQLite runs test twice in parallel: with the URL of an empty Postgres
// database, and with the name of an SQLite file that does not exist yet.
func AndSQLite(t *testing.T, test func(t *testing.T, database string)) {
	t.Helper()
	t.Parallel()
	t.Run("postgres", func(t *testing.T) {
		t.Parallel()
		test(t, URL(t))
	})
	t.Run("sqlite", func(t *testing.T) {
		t.Parallel()
		test(t, filepath.Join(t.TempDir(), "test.db"))
	})
}
