package fleet

import (
	"context"
	"crypto/sha256"
	"slices"
	"time"

	"github.com/tracecluster/tracecluster/internal/scheduler/tree"
	"github.com/tracecluster/tracecluster/internal/server/database"
	"github.com/tracecluster/tracecluster/measure"
)

// A Run is a step that clusters the whole fleet.
type Run struct {
	Step
	// Base is the version that was the newest when it began.
	Base tree.Version
	// Hosts counts those that it is given.
	Hosts     int
	Stability Stability
	changes   []int64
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

// BeginRun streams one consistent view of the fleet into loader, without the
// hosts that have departed or are still being placed.
func (s *Store) BeginRun(ctx context.Context, step Step, loader Loader) (*Run, error) {
	run := &Run{Step: step}
	return run, s.DB.Snapshot(ctx, func(t *database.Tx) {
		var finished int64
		t.Scan([]any{&finished, &run.Stability.Hosts, &run.Stability.Options, &run.Stability.AfreshSince},
			"SELECT runs, steady_hosts, steady_options, afresh_since FROM progress")
		run.begin(t, database.ForClustering, finished)
		run.changes = database.Collect(t, database.Value[int64], "SELECT id FROM changes")
		run.Base = t.LatestVersion()
		hosts := presentHosts(t, run.Base.Tree)
		run.Hosts = len(hosts)
		loader.load(t, hosts, t.Measurements(database.IsEvidence))
	})
}

// presentHosts keeps a newcomer that the tree has already, such as an imported
// host that has just been given an agent.
func presentHosts(t *database.Tx, base tree.Tree) []Host {
	hosts := readHosts(t, "NOT departed AND id NOT IN (SELECT host_id FROM newcomers)")
	newcomers := readHosts(t, "id IN (SELECT host_id FROM newcomers)")
	if len(newcomers) == 0 {
		return hosts
	}
	known := base.Lookup()
	return append(hosts, slices.DeleteFunc(newcomers, func(h Host) bool { return !known.Has(h.ID) })...)
}

// An Outcome is what a [Run] has made.
type Outcome struct {
	Tree      tree.Tree
	Estimates []byte
	Round     []measure.Probe
	Stability Stability
}

// FinishRun publishes the tree, if it differs from the newest version, and asks
// the agents for the round. Writes made since the run began stay as changes.
func (s *Store) FinishRun(ctx context.Context, run *Run, o Outcome, now time.Time) error {
	return s.DB.Write(ctx, func(t *database.Tx) {
		claim(t, `UPDATE progress SET runs = $1, awaiting = $2, began_at = $3,
			steady_hosts = $4, steady_options = $5, afresh_since = $6 WHERE runs = $1 - 1`,
			run.Number, len(o.Round) > 0, run.Began, o.Stability.Hosts, o.Stability.Options, o.Stability.AfreshSince)
		t.ExecEach("DELETE FROM changes WHERE id = $1", argListsOf(run.changes))
		latest, result := t.LatestVersion(), o.Tree
		if latest.Number != run.Base.Number {
			result = result.WithNewcomers(run.Base.Tree, latest.Tree)
		}
		publish(t, latest, result, now)
		if len(o.Estimates) > 0 {
			digest := sha256.Sum256(o.Estimates)
			t.Exec("UPDATE atlas SET epoch = epoch + 1, digest = $1, body = $2 WHERE digest <> $1", digest[:], o.Estimates)
		}
		run.withdraw(t, o.Round)
		run.ask(t, o.Round, now)
	})
}
