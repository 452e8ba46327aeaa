package fleet

import (
	"context"
	"crypto/sha256"
	"maps"
	"slices"
	"time"

	"github.com/tracecluster/tracecluster/internal/scheduler/tree"
	"github.com/tracecluster/tracecluster/internal/server/database"
	"github.com/tracecluster/tracecluster/measure"
)

// A Run is a step that clusters the fleet, or a part of it.
type Run struct{ WorkerStep }

// BeginRun brings the mirror up to date.
func (s *Store) BeginRun(ctx context.Context, step Step) (*Run, error) {
	run := &Run{WorkerStep{Step: step}}
	return run, s.beginWork(ctx, &run.WorkerStep, database.ForClustering, func(*database.Tx) {})
}

// An Outcome is what a [Run] has made.
type Outcome struct {
	Tree tree.Tree
	// Partial says that only a part of the fleet was clustered. There are no estimates then.
	Partial   bool
	Estimates []byte
	Round     []measure.Probe
	Stability Stability
}

// FinishRun publishes the tree with the edits that were made meanwhile, and asks the agents
// for the round. Writes made since the run began stay as changes.
func (s *Store) FinishRun(ctx context.Context, run *Run, o Outcome, now time.Time) error {
	m := &s.Mirror
	if o.Partial {
		run.Changes = slices.DeleteFunc(run.Changes, func(c database.Change) bool { return c.Kind == database.Edit })
	}
	return s.finishWork(ctx, &run.WorkerStep, func(t *database.Tx) publication {
		t.Exec("UPDATE progress SET awaiting = $1, began_at = $2, ended_at = $3, steady_hosts = $4, steady_options = $5, afresh_since = $6",
			len(o.Round) > 0, run.Began, now, o.Stability.Hosts, o.Stability.Options, o.Stability.AfreshSince)
		if !o.Partial {
			t.Exec("UPDATE progress SET reclustered_at = $1, edits = edits - $2", run.Began, run.Edits)
		}
		if len(o.Estimates) > 0 {
			digest := sha256.Sum256(o.Estimates)
			t.Exec("UPDATE atlas SET epoch = epoch + 1, digest = $1, body = $2 WHERE digest <> $1", digest[:], o.Estimates)
		}
		// If this is lost, the rows are only left out again when their host is next read.
		t.Supersede(slices.Concat(slices.Collect(maps.Values(m.superseded))...))
		clear(m.superseded)
		run.withdraw(t, o.Round)
		run.ask(t, o.Round, now)

		next, meanwhile := o.Tree, tree.Edit{}
		if m.published.lookup != run.Base {
			meanwhile = m.published.lookup.EditSince(run.Base)
			next = next.Lookup().Edited(meanwhile)
		}
		return m.published.followedBy(t, next, meanwhile, now)
	})
}
