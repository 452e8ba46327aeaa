// Package server is the tracecluster service: it takes measurements over the
// REST API, tells agents what to probe, and serves the newest clustering.
//
// All that must survive is in the database. A write leaves a mark there, the
// scheduler sees the mark and takes a step of a job, the step publishes, and every
// replica loads the result for its readers.
package server

import (
	"context"
	"crypto/tls"
	"errors"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/tracecluster/tracecluster/internal/scheduler"
	"github.com/tracecluster/tracecluster/internal/scheduler/fleet"
	"github.com/tracecluster/tracecluster/internal/scheduler/watch"
	"github.com/tracecluster/tracecluster/internal/server/auth"
	"github.com/tracecluster/tracecluster/internal/server/authority"
	"github.com/tracecluster/tracecluster/internal/server/budget"
	"github.com/tracecluster/tracecluster/internal/server/watching"
	"github.com/tracecluster/tracecluster/internal/topology/naming"
)

// Config is what a [Server] is made from. Store, Log and Now are required.
type Config struct {
	scheduler.Settings
	Watch watch.Settings
	Store *fleet.Store
	// Token is an administrator's token, beside the stored ones.
	Token  string
	Limits Limits
	// FleetNetworks vouch for any address in them that an agent claims.
	FleetNetworks []netip.Prefix
	// TrustedProxies may say in X-Forwarded-For where a call comes from.
	TrustedProxies auth.Proxies
	// PublicURL is where callers reach the server, if a proxy hides that.
	PublicURL auth.PublicURL
	// TLS is nil for plain HTTP.
	TLS *tls.Config
	Log *slog.Logger
	Now func() time.Time
}

// Validate returns an error that names the first setting that cannot work.
func (c Config) Validate() error {
	if !(c.Limits.Rate >= 0 && c.Limits.AgentRate >= 0) {
		return errors.New("a rate is negative; give 0 for no limit")
	}
	return errors.Join(c.Settings.Validate(), c.Watch.Validate())
}

// A Server is one replica of the service.
type Server struct {
	Config
	scheduler *scheduler.Scheduler
	auth      *auth.Authenticator
	metrics   *metrics
	watching  *watching.Answers

	authority lazy[*authority.Authority]
	members   memberCache

	view      atomic.Pointer[view]
	lastNames atomic.Pointer[naming.Names]

	// Readers have a budget apart, so that they cannot hold up an upload.
	uploads, questions *budget.Bodies

	polls    waiters
	stopping chan struct{}
}

// New loads the newest version, and returns a server that is ready to serve it.
func New(ctx context.Context, config Config) (*Server, error) {
	if err := config.Validate(); err != nil {
		return nil, err
	}
	s := &Server{
		Config: config, uploads: budget.NewBodies(), questions: budget.NewBodies(), stopping: make(chan struct{}),
		auth: auth.New(auth.Config{
			Store: config.Store, Token: config.Token, AgentRate: config.Limits.AgentRate, Rate: config.Limits.Rate,
			Proxies: config.TrustedProxies, PublicURL: config.PublicURL, Now: config.Now,
		}),
	}
	s.metrics = newMetrics(s)
	first, err := s.loadSnapshot(ctx, emptySnapshot())
	if err != nil {
		return nil, err
	}
	s.view.Store(&view{snapshot: first, outdated: make(chan struct{})})
	if err := s.auth.Reload(ctx); err != nil {
		return nil, err
	}
	s.watching, err = watching.New(ctx, watch.Config{
		Settings: s.Watch, Store: s.Store, Tree: s.servedTree, PageURL: s.PublicURL.Origin + s.PublicURL.Prefix, Log: s.Log, Now: s.Now,
	})
	if err != nil {
		return nil, err
	}
	s.scheduler, err = scheduler.New(ctx, scheduler.Config{Settings: s.Settings, Store: s.Store, Replica: &replica{Server: s}, Log: s.Log, Now: s.Now})
	return s, err
}

func (s *Server) servedTree() watch.Tree {
	v := s.view.Load()
	return watch.Tree{Version: v.Version, Lookup: v.lookup}
}

// Serve answers on listener and clusters until ctx ends, and then lets the
// requests under way finish. It may be called once.
func (s *Server) Serve(ctx context.Context, listener net.Listener) error {
	web := &http.Server{
		Handler:           s.Handler(),
		TLSConfig:         s.TLS,
		ReadHeaderTimeout: s.Limits.stallTimeout(),
		WriteTimeout:      budget.LongestCall,
		HTTP2:             budget.HTTP2(),
		IdleTimeout:       2 * time.Minute,
		MaxHeaderBytes:    64 << 10,
		ErrorLog:          slog.NewLogLogger(s.Log.Handler(), slog.LevelWarn),
	}
	serve := web.Serve
	if s.TLS != nil {
		serve = func(l net.Listener) error { return web.ServeTLS(l, "", "") }
	}
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error {
		if err := serve(budget.Listener{Listener: listener}); ctx.Err() == nil {
			return err
		}
		return nil
	})
	group.Go(func() error { s.scheduler.Run(ctx); return nil })
	group.Go(func() error { s.rememberNames(ctx); return nil })
	group.Go(func() error { s.watching.Run(ctx); return nil })
	group.Go(func() error { s.saveTokenUses(ctx); return nil })
	group.Go(func() error {
		<-ctx.Done()
		close(s.stopping)
		grace, cancel := context.WithTimeout(context.WithoutCancel(ctx), 10*time.Second)
		defer cancel()
		if web.Shutdown(grace) != nil {
			return web.Close()
		}
		if err := s.Store.EndPresence(grace, s.Now()); err != nil {
			s.Log.Warn("the agents' last calls may be stored as later than they were", "cause", err)
		}
		return nil
	})
	return group.Wait()
}
