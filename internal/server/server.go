// Package server is the tracecluster service: it takes measurements over the
// REST API, tells agents what to probe, and serves the newest clustering.
//
// All that must survive is in the database. A write leaves a mark there, the
// watcher sees the mark and queues a job, the job replays the algorithm on the
// stored evidence and publishes, and the watcher loads the result for readers.
package server

import (
	"context"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/tracecluster/tracecluster/clustering"
	"github.com/tracecluster/tracecluster/internal/storage"
)

// Config is what a [Server] is made from. Only Token and Options may be zero.
type Config struct {
	Store *storage.Store
	// Token is the administrator's token. If it is empty, the stored one is used.
	Token   string
	Options clustering.Options
	Log     *slog.Logger
	Now     func() time.Time
}

// A Server is one replica of the service.
type Server struct {
	Config
	queue storage.Queue

	view   atomic.Pointer[view]
	writes atomic.Int64 // counts this replica's changes, so that no reader is told "settled" after one

	runEnded chan struct{} // wakes the watcher
	bells    bells
	stopping chan struct{}
}

// New loads the newest version, and returns a server that is ready to serve it.
func New(ctx context.Context, config Config) (*Server, error) {
	if err := config.Options.Validate(); err != nil {
		return nil, err
	}
	s := &Server{Config: config, runEnded: make(chan struct{}, 1), stopping: make(chan struct{})}
	version, err := s.Store.NewestVersion(ctx)
	if err != nil {
		return nil, err
	}
	s.view.Store(&view{edition: newEdition(version)})
	// The options or the release may differ from those of the last run.
	if err := s.Store.NoteChange(ctx, s.Now()); err != nil {
		return nil, err
	}
	if s.queue, err = s.newQueue(); err != nil {
		return nil, err
	}
	return s, nil
}

// Serve answers on listener and clusters until ctx ends, and then lets the
// requests under way finish. It may be called once.
func (s *Server) Serve(ctx context.Context, listener net.Listener) error {
	if err := s.queue.Start(context.WithoutCancel(ctx)); err != nil {
		return fmt.Errorf("starting the job queue: %w", err)
	}
	web := &http.Server{
		Handler:           s.handler(),
		ReadHeaderTimeout: 10 * time.Second,
		ReadTimeout:       5 * time.Minute,
		WriteTimeout:      6 * time.Minute,
		IdleTimeout:       2 * time.Minute,
		MaxHeaderBytes:    64 << 10,
		ErrorLog:          slog.NewLogLogger(s.Log.Handler(), slog.LevelWarn),
	}
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error {
		if err := web.Serve(listener); ctx.Err() == nil {
			return err
		}
		return nil
	})
	group.Go(func() error {
		(&watcher{Server: s}).watch(ctx)
		return s.stop(context.WithoutCancel(ctx), web)
	})
	return group.Wait()
}

func (s *Server) stop(ctx context.Context, web *http.Server) error {
	const grace = 10 * time.Second
	close(s.stopping)
	ctx, cancel := context.WithTimeout(ctx, grace)
	defer cancel()
	if err := s.queue.StopAndCancel(ctx); err != nil {
		s.Log.Warn("left a clustering run unfinished", "error", err)
	}
	if web.Shutdown(ctx) != nil {
		return web.Close()
	}
	return nil
}
