// Package watch is the server's side of watching the network. Every replica takes
// the agents' summaries and hands out the plan. One at a time is the judge: it makes
// the plan, finds the incidents, and stores what the others serve.
package watch

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/url"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tracecluster/tracecluster/incident"
	"github.com/tracecluster/tracecluster/internal/scheduler/fleet"
	"github.com/tracecluster/tracecluster/internal/scheduler/tree"
	"github.com/tracecluster/tracecluster/internal/scheduler/watch/plan"
	"github.com/tracecluster/tracecluster/internal/server/database"
)

// The bounds of a period. Agents keep to their own --rate whatever it is.
const shortestPeriod, longestPeriod = 50 * time.Millisecond, time.Hour

// Settings are the operator's choices. With the zero value nothing is watched.
type Settings struct {
	// Every is the period of the agents' summaries, and the length of a round.
	Every time.Duration
	// Retention is how long incidents and the hourly history are kept. Zero means for ever.
	Retention time.Duration
	// Webhook and Alertmanager are the URLs to which incidents are sent, if any.
	Webhook, Alertmanager string
}

// Validate returns an error that names the first setting that cannot work.
func (s Settings) Validate() error {
	if s.Every != 0 && (s.Every < shortestPeriod || s.Every > longestPeriod) {
		return fmt.Errorf("--watch-every is %v; give %v to %v, or 0 for no watching", s.Every, shortestPeriod, longestPeriod)
	}
	if s.Retention < 0 {
		return errors.New("--watch-retention is negative; give 0 to keep incidents for ever")
	}
	for flag, text := range map[string]string{"--incident-webhook": s.Webhook, "--alertmanager": s.Alertmanager} {
		if u, err := url.Parse(text); text != "" && (err != nil || u.Host == "" || u.Scheme != "http" && u.Scheme != "https") {
			return fmt.Errorf("%s does not look like http://HOST:PORT or https://HOST/PATH", flag)
		}
	}
	return nil
}

// A Tree is the version that a replica serves.
type Tree struct {
	tree.Version
	Lookup *tree.Lookup
}

// Config is what a [Service] is made from.
type Config struct {
	Settings
	Store *fleet.Store
	Tree  func() Tree
	// PageURL is where receivers can find the operators' page, if that is known.
	PageURL string
	Log     *slog.Logger
	Now     func() time.Time
}

// A Service is one replica's part. It is safe for concurrent use.
type Service struct {
	Config
	inbox   inbox
	judging atomic.Bool

	plan    document[plan.Plan]
	health  document[Health]
	alarms  document[alarms]
	routers routerCache
}

// alarms are what changes from round to round.
type alarms struct {
	// Open come without their paths and series.
	Open   []incident.Incident
	Doubts map[incident.Pair]bool
}

// New loads what the last judge has stored, so that no agent is told to stop meanwhile.
func New(ctx context.Context, config Config) (*Service, error) {
	s := &Service{Config: config}
	s.plan.name, s.health.name, s.alarms.name = "plan", "health", "alarms"
	s.routers.turn = make(chan struct{}, 1)
	if s.Every == 0 {
		return s, nil
	}
	return s, s.follow(ctx)
}

// Open returns the incidents that last, from memory.
func (s *Service) Open() []incident.Incident { return s.alarms.get().Open }

// Health returns the newest, which is empty if nothing is watched.
func (s *Service) Health() *Health { return s.health.get() }

// Run follows the judge, or is the judge, until ctx ends.
func (s *Service) Run(ctx context.Context) {
	if s.Every == 0 {
		return
	}
	var loops sync.WaitGroup
	loops.Go(func() {
		s.repeat(ctx, "passing on summaries", min(s.Every/2, 2*time.Second), func() error {
			if s.judging.Load() {
				return nil
			}
			return errors.Join(s.passOn(ctx), s.follow(ctx))
		})
	})
	s.repeat(ctx, "judging the watches", max(s.Every/2, time.Second), func() error {
		if err := s.Store.DB.WithLease(ctx, "watch", s.judge); !errors.Is(err, database.ErrLocked) {
			return err
		}
		return nil
	})
	loops.Wait()
}

// repeat does some work at once and after each pause. It logs only the first failure in a row.
func (s *Service) repeat(ctx context.Context, what string, pause time.Duration, work func() error) {
	ticker := time.NewTicker(pause)
	defer ticker.Stop()
	for failing := false; ctx.Err() == nil; {
		err := work()
		if err != nil && !failing && ctx.Err() == nil {
			s.Log.Warn(what+" failed, and will be tried again", "cause", err)
		}
		failing = err != nil
		select {
		case <-ctx.Done():
		case <-ticker.C:
		}
	}
}

func (s *Service) follow(ctx context.Context) error {
	t := s.Store.DB.Read(ctx)
	s.plan.load(t, s.Log)
	s.health.load(t, s.Log)
	s.alarms.load(t, s.Log)
	return t.Err()
}
