package fleet

import (
	"context"
	"time"

	"github.com/tracecluster/tracecluster/internal/scheduler/tree"
	"github.com/tracecluster/tracecluster/internal/server/database"
)

// A WorkerStep is one that works from the [Mirror], and may publish a version.
type WorkerStep struct {
	Step
	// Base is the tree that was the newest when it began.
	Base *tree.Lookup
	// Changes are those that it takes in.
	Changes   []database.Change
	Stability Stability
	// Edits counts the hosts that have come, gone or fallen silent since the last run on the whole fleet.
	Edits int
	// Awaiting says that the last run asked for probes.
	Awaiting bool
}

// Stability says whether there is a tree worth holding on to.
type Stability struct {
	// Hosts is the size of the last version that settled, or 0 if there is none
	// to hold on to. Options describes the options that it was made with.
	Hosts   int
	Options string
	// AfreshSince is when runs began to start afresh, if they do.
	AfreshSince time.Time
}

// of returns the count of the steps that ask for a purpose.
func (c *stepCounts) of(purpose database.Purpose) *int64 {
	if purpose == forPlacing {
		return &c.placings
	}
	return &c.runs
}

// beginWork brings the mirror up to one consistent view of the database, from which read takes the rest.
func (s *Store) beginWork(ctx context.Context, w *WorkerStep, purpose database.Purpose, read func(*database.Tx)) error {
	s.Mirror.mu.Lock()
	defer s.Mirror.mu.Unlock()
	return s.DB.Snapshot(ctx, func(t *database.Tx) {
		var steps stepCounts
		t.Scan([]any{&steps.runs, &steps.placings, &w.Stability.Hosts, &w.Stability.Options, &w.Stability.AfreshSince, &w.Edits, &w.Awaiting},
			"SELECT runs, placings, steady_hosts, steady_options, afresh_since, edits, awaiting FROM progress")
		w.begin(t, purpose, *steps.of(purpose))
		w.Changes = s.catchUp(t, steps)
		w.Base = s.Mirror.published.lookup
		read(t)
	})
}

// finishWork counts a step as finished, and clears its changes. It fails with [ErrSuperseded]
// if another replica has taken any step meanwhile, so that write can trust the mirror.
func (s *Store) finishWork(ctx context.Context, w *WorkerStep, write func(*database.Tx) publication) error {
	m := &s.Mirror
	m.mu.Lock()
	defer m.mu.Unlock()
	after, published := m.steps, m.published
	if *after.of(w.purpose)++; m.hosts == nil || *after.of(w.purpose) != w.Number {
		return ErrSuperseded
	}
	err := s.DB.Write(ctx, func(t *database.Tx) {
		claim(t, "UPDATE progress SET runs = $1, placings = $2 WHERE runs = $3 AND placings = $4", after.runs, after.placings, m.steps.runs, m.steps.placings)
		t.ClearChanges(w.Changes)
		published = write(t)
	})
	if err == nil {
		m.steps, m.published = after, published
	}
	return err
}
