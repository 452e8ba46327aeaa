// Package scheduler decides what the server does when, and does it in the
// background: clustering the fleet, placing newcomers, auditing, and letting
// things expire.
//
// The database reports facts, and pure functions of those, the settings and the
// time say what is due. A job goes in steps. Each replays its algorithm, and stores
// the probes that it wants next, so any replica can take the next one. The worker, which
// is the replica that holds the lease, clusters and places from a mirror of the fleet in
// its memory. River hands out the other steps.
package scheduler

import (
	"context"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tracecluster/tracecluster/internal/scheduler/fleet"
	"github.com/tracecluster/tracecluster/internal/server/database"
)

const (
	// The scheduler reads the progress every busyPoll while there is work, and always
	// with SQLite. That trades queries for the delay between two steps. Otherwise
	// Postgres wakes it, and idlePoll finds the writes that send no notification.
	busyPoll, idlePoll = 100 * time.Millisecond, time.Second
	// progressTimeout is how long the database may hang before it counts as down,
	// and pollTimeout bounds the rest of a poll, which may load a large version.
	progressTimeout, pollTimeout = 5 * time.Second, time.Minute
)

// A Replica is the server that a scheduler works for.
type Replica interface {
	// Load brings what the replica serves up to a status.
	Load(context.Context, Status) error
	// DatabaseFailed says that there is no status until the database is back.
	DatabaseFailed()
	// LeaseChanged says that the replica has become the worker, or has ceased to be.
	LeaseChanged(held bool)
	// StepEnded tells of each step that this scheduler has taken, or failed at.
	StepEnded(job Job, took time.Duration, err error)
}

// A Status says what the database held when the scheduler last looked.
type Status struct {
	// Each of these changes when there is something to load: a version, estimates,
	// tokens, labels, or the probes of a step.
	Version, Epoch, TokenEdits, LabelEdits, Steps int64
	Auditing                                      bool

	// idle says that no work was left when the replica had made this many writes.
	idle   bool
	writes int64
}

// Config is what a [Scheduler] is made from.
type Config struct {
	Settings
	Store   *fleet.Store
	Replica Replica
	Log     *slog.Logger
	Now     func() time.Time
}

// A Scheduler does one replica's share of the work.
type Scheduler struct {
	Config
	worker
	queue  database.Queue
	queued map[Job]queued

	wake   chan struct{}
	writes atomic.Int64
	last   atomic.Pointer[Status]
}

// New returns a scheduler that works once [Scheduler.Run] is called.
func New(ctx context.Context, config Config) (s *Scheduler, err error) {
	s = &Scheduler{Config: config, worker: newWorker(), queued: make(map[Job]queued), wake: make(chan struct{}, 1)}
	s.last.Store(new(Status))
	if s.queue, err = s.newQueue(); err != nil {
		return nil, err
	}
	// The options or the release may differ from those of the last run.
	return s, s.Store.NoteChange(ctx, s.Now())
}

// Wake has the scheduler look at the database now.
func (s *Scheduler) Wake() {
	select {
	case s.wake <- struct{}{}:
	default:
	}
}

// NoteWrite says that this replica has stored something that the clustering must take in.
func (s *Scheduler) NoteWrite() {
	if s.writes.Add(1); s.last.Load().idle {
		s.Wake()
	}
}

// IsSettled reports whether the version of a status takes in all that this replica
// knows to be stored. It is false from the moment of a [Scheduler.NoteWrite].
func (s *Scheduler) IsSettled(status Status) bool {
	return status.idle && status.writes == s.writes.Load()
}

// Run works until ctx ends. It may be called once.
func (s *Scheduler) Run(ctx context.Context) {
	defer s.stopQueue(context.WithoutCancel(ctx))
	var background sync.WaitGroup
	defer background.Wait()
	background.Go(func() { s.seekLease(ctx) })
	if s.Store.DB.IsPostgres() {
		background.Go(func() { s.listen(ctx) })
	}
	for failing := false; ; {
		err := s.queue.Start(context.WithoutCancel(ctx)) // it does nothing once it has succeeded
		if err == nil {
			err = s.poll(ctx)
		}
		switch {
		case ctx.Err() != nil:
			return
		case err != nil && !failing:
			s.Log.Error("the database fails; serving the last version and trying again", "error", err)
		case err == nil && failing:
			s.Log.Info("the database is back")
		}
		pause, status := busyPoll, *s.last.Load()
		if failing = err != nil; failing {
			s.Replica.DatabaseFailed()
		} else if s.Store.DB.IsPostgres() && s.IsSettled(status) && !status.Auditing {
			pause = idlePoll
		}
		select {
		case <-ctx.Done():
		case <-time.After(pause):
		case <-s.wake:
		}
	}
}

// listen has the database wake the scheduler, and listens again when that fails.
func (s *Scheduler) listen(ctx context.Context) {
	for ctx.Err() == nil {
		err := s.Store.DB.Listen(ctx, s.Wake)
		s.Log.Debug("not hearing from the database", "cause", err)
		s.Wake()
		select {
		case <-ctx.Done():
		case <-time.After(idlePoll):
		}
	}
}

// poll reads the facts, has the replica load what is new, and queues what is due.
func (s *Scheduler) poll(ctx context.Context) error {
	writes, now := s.writes.Load(), s.Now()
	p, err := s.progress(ctx, now)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, pollTimeout)
	defer cancel()
	status := Status{
		Version: p.Version, Epoch: p.Epoch, TokenEdits: p.TokenEdits, LabelEdits: p.LabelEdits,
		Steps:    p.Clustering.Steps + p.Placing.Steps + p.Audit.Steps + p.Asks,
		Auditing: p.Audit.Running || p.Audit.Wanted, idle: isIdle(p), writes: writes,
	}
	if err := s.Replica.Load(ctx, status); err != nil {
		return err
	}
	if err := s.Store.RenewPresence(ctx, now); err != nil {
		return err
	}
	// Uploads do not notify the other replicas, which would make them commit one at a time.
	if last := s.last.Swap(&status); last.idle && !status.idle && writes != last.writes {
		if err := s.Store.DB.Notify(ctx); err != nil {
			return err
		}
	}
	return s.enqueue(ctx, s.dueSteps(p, now), now)
}

func (s *Scheduler) progress(ctx context.Context, now time.Time) (fleet.Progress, error) {
	ctx, cancel := context.WithTimeout(ctx, progressTimeout)
	defer cancel()
	return s.Store.Progress(ctx, now)
}

// Ready returns an error unless the database answers now.
func (s *Scheduler) Ready(ctx context.Context) error {
	_, err := s.progress(ctx, s.Now())
	return err
}
