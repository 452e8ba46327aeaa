// Package pgtest gives tests a throwaway Postgres. The tests of one package
// share a server, which listens on a Unix socket only, and each gets a
// database of its own.
package pgtest

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/tracecluster/tracecluster/internal/testenv"
)

var shared struct {
	once      sync.Once
	server    *server
	err       error
	databases atomic.Int64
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
	shared.once.Do(func() { shared.server, shared.err = start() })
	if shared.err != nil {
		testenv.Unavailable(tb, "no Postgres: "+shared.err.Error())
	}
	name := fmt.Sprintf("test%d", shared.databases.Add(1))
	if err := shared.server.exec(tb.Context(), "CREATE DATABASE "+name); err != nil {
		tb.Fatal(err)
	}
	return shared.server.url(name)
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

type server struct {
	dir     string
	process *os.Process
	exited  chan struct{}
}

func start() (*server, error) {
	bin, err := findPrograms()
	if err != nil {
		return nil, err
	}
	dir, err := os.MkdirTemp("", "pgtest")
	if err != nil {
		return nil, err
	}
	s := &server{dir: dir, exited: make(chan struct{})}
	if err := s.launch(bin); err != nil {
		s.stop()
		return nil, err
	}
	return s, nil
}

// findPrograms returns the folder of initdb, which Debian keeps off the PATH.
func findPrograms() (string, error) {
	if path, err := exec.LookPath("initdb"); err == nil {
		return filepath.Dir(path), nil
	}
	paths, _ := filepath.Glob("/usr/lib/postgresql/*/bin/initdb") // the pattern is well formed
	if len(paths) == 0 {
		return "", errors.New("initdb is not installed")
	}
	return filepath.Dir(paths[len(paths)-1]), nil
}

func (s *server) launch(bin string) error {
	attr, err := processAttr(s.dir)
	if err != nil {
		return err
	}
	command := func(name string, args ...string) *exec.Cmd {
		cmd := exec.CommandContext(context.Background(), filepath.Join(bin, name), args...)
		cmd.Dir, cmd.SysProcAttr = s.dir, attr
		return cmd
	}
	started := make(chan error)
	go func() {
		// The kernel ends these processes when the thread that started them ends.
		runtime.LockOSThread()
		defer close(s.exited)
		initdb := command("initdb", "-D", "data", "-U", "postgres", "-A", "trust", "-E", "UTF8", "--no-locale", "--no-sync")
		if out, err := initdb.CombinedOutput(); err != nil {
			started <- fmt.Errorf("initdb: %w: %s", err, out)
			return
		}
		postgres := command("postgres", "-D", "data", "-k", s.dir, "-p", "5432", "-h", "", "-N", "300", "-F")
		err := postgres.Start()
		s.process = postgres.Process
		started <- err
		_ = postgres.Wait() // awaitReady and the tests notice an early end
	}()
	if err := <-started; err != nil {
		return err
	}
	return s.awaitReady()
}

func (s *server) awaitReady() error {
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	for {
		err := s.exec(ctx, "SELECT 1")
		if err == nil {
			return nil
		}
		select {
		case <-s.exited:
			return fmt.Errorf("postgres ended at once: %w", err)
		case <-ctx.Done():
			return fmt.Errorf("postgres did not come up: %w", err)
		case <-time.After(20 * time.Millisecond):
		}
	}
}

func (s *server) exec(ctx context.Context, statement string) error {
	conn, err := pgx.Connect(ctx, s.url("postgres"))
	if err != nil {
		return err
	}
	_, err = conn.Exec(ctx, statement)
	return errors.Join(err, conn.Close(ctx))
}

func (s *server) url(database string) string {
	return "postgres://postgres@/" + database + "?port=5432&host=" + url.QueryEscape(s.dir)
}

func (s *server) stop() {
	if s.process != nil && s.process.Signal(os.Interrupt) == nil {
		<-s.exited
	}
	_ = os.RemoveAll(s.dir)
}
