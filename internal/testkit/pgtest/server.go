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
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
)

// A Server is a running Postgres.
type Server struct {
	bin, dir  string
	flags     []string
	attr      *syscall.SysProcAttr
	databases atomic.Int64

	process *os.Process
	exited  chan struct{}
}

func start(flags ...string) (s *Server, err error) {
	s = &Server{flags: flags}
	if s.bin, err = findPrograms(); err != nil {
		return nil, err
	}
	if s.dir, err = os.MkdirTemp("", "pgtest"); err != nil {
		return nil, err
	}
	if err := s.create(); err != nil {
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

func (s *Server) create() (err error) {
	if s.attr, err = processAttr(s.dir); err != nil {
		return err
	}
	// The kernel ends a process when the thread that started it ends.
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	out, err := s.command("initdb", "-D", "data", "-U", "postgres", "-A", "trust", "-E", "UTF8", "--no-locale", "--no-sync").CombinedOutput()
	if err != nil {
		return fmt.Errorf("initdb: %w: %s", err, out)
	}
	return s.launch()
}

func (s *Server) command(name string, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(context.Background(), filepath.Join(s.bin, name), args...)
	cmd.Dir, cmd.SysProcAttr = s.dir, s.attr
	return cmd
}

func (s *Server) launch() error {
	started, exited := make(chan error), make(chan struct{})
	s.exited = exited
	go func() {
		runtime.LockOSThread()
		defer runtime.UnlockOSThread() // or the thread would end, and with it what others started there
		defer close(exited)
		postgres := s.command("postgres", append([]string{"-D", "data", "-k", s.dir, "-p", "5432", "-h", "", "-N", "300"}, s.flags...)...)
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

// URL returns the URL of a new, empty database.
func (s *Server) URL(tb testing.TB) string {
	tb.Helper()
	name := fmt.Sprintf("test%d", s.databases.Add(1))
	if err := s.exec(tb.Context(), "CREATE DATABASE "+name); err != nil {
		tb.Fatal(err)
	}
	return s.url(name)
}

// PID returns that of the process whose children all the others are.
func (s *Server) PID() int { return s.process.Pid }

// Kill ends the server as a crash would.
func (s *Server) Kill() {
	_ = s.process.Kill() // it may have ended already
	<-s.exited
}

// Restart starts a killed server, and waits until it has recovered.
func (s *Server) Restart(tb testing.TB) {
	tb.Helper()
	// It refuses to start until the last of its old processes has noticed and gone.
	for deadline := time.Now().Add(time.Minute); ; {
		err := s.launch()
		if err == nil {
			return
		}
		if time.Now().After(deadline) {
			tb.Fatal(err)
		}
	}
}

func (s *Server) awaitReady() error {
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

func (s *Server) exec(ctx context.Context, statement string) error {
	conn, err := pgx.Connect(ctx, s.url("postgres"))
	if err != nil {
		return err
	}
	_, err = conn.Exec(ctx, statement)
	return errors.Join(err, conn.Close(ctx))
}

func (s *Server) url(database string) string {
	return "postgres://postgres@/" + database + "?port=5432&host=" + url.QueryEscape(s.dir)
}

func (s *Server) stop() {
	if s.process != nil && s.process.Signal(os.Interrupt) == nil {
		<-s.exited
	}
	_ = os.RemoveAll(s.dir)
}
