package fleet

import (
	"context"
	"time"

	"github.com/tracecluster/tracecluster/internal/server/database"
)

// UpkeepFacts are what an [UpkeepPlan] is made from. A time is zero if there is no such event.
type UpkeepFacts struct {
	// DoneAt and SweptAt are the times of the last upkeep and the last sweep.
	DoneAt, SweptAt time.Time
	// UpSince is when the last outage of the service ended.
	UpSince time.Time
	// RunBegan is when the last full run began.
	RunBegan time.Time
	// LastSilent is the latest call of any agent that is no longer live.
	LastSilent time.Time
	AnyLive    bool
}

// UpkeepFacts takes time in proportion to the size of the fleet.
func (s *Store) UpkeepFacts(ctx context.Context, now time.Time) (f UpkeepFacts, err error) {
	t := s.DB.Read(ctx)
	t.Scan([]any{&f.DoneAt, &f.SweptAt, &f.UpSince, &f.RunBegan, &f.LastSilent, &f.AnyLive},
		`SELECT tended_at, swept_at, awake_since, began_at, (SELECT max(last_seen) FROM hosts WHERE last_seen <= $1),
			EXISTS (SELECT 1 FROM hosts WHERE last_seen > $1) FROM upkeep, progress`, now.Add(-AgentTimeout))
	return f, t.Err()
}

// An UpkeepPlan says what has expired. Nothing is before the zero time.
type UpkeepPlan struct {
	UpSince time.Time
	// An agent whose last call was before these leaves its cluster, or is removed.
	DepartBefore, ForgetBefore time.Time
	// Recluster notes a change even if nothing has expired.
	Recluster bool
	// Sweep removes the agents' measurements, the imports and the members of
	// overlays that were last received before these.
	Sweep                                       bool
	AnswersBefore, ImportsBefore, MembersBefore time.Time
}

// Upkeep carries out a plan. A host or measurement that expires is a change.
func (s *Store) Upkeep(ctx context.Context, plan UpkeepPlan, now time.Time) error {
	const forgotten = "last_seen < $1 AND NOT EXISTS (SELECT 1 FROM measurements WHERE host_id = hosts.id AND purpose = 'import')"
	err := s.DB.Write(ctx, func(t *database.Tx) {
		t.Exec("UPDATE upkeep SET tended_at = $1, awake_since = $2", now, plan.UpSince)
		revoke(t, "host_id IN (SELECT id FROM hosts WHERE "+forgotten+")", plan.ForgetBefore)
		gone := t.Exec("UPDATE hosts SET departed = true WHERE last_seen < $1 AND NOT departed", plan.DepartBefore)
		gone += t.Exec("UPDATE hosts SET departed = true WHERE last_seen < renamed_at AND last_seen <= $1 AND NOT departed", now.Add(-AgentTimeout))
		gone += t.Exec("DELETE FROM hosts WHERE "+forgotten, plan.ForgetBefore)
		if gone > 0 || plan.Recluster {
			t.NoteChange(now)
		}
	})
	if err != nil || !plan.Sweep {
		return err
	}
	return s.sweep(ctx, plan, now)
}

// sweep removes expired measurements: whole days if it can, and the rest by row.
func (s *Store) sweep(ctx context.Context, plan UpkeepPlan, now time.Time) error {
	dropped, err := s.DB.RotatePartitions(ctx, now, plan.AnswersBefore)
	if err != nil {
		return err
	}
	undated := "measurements"
	if s.DB.IsPostgres() {
		undated = "measurements_rest"
	}
	return s.DB.Write(ctx, func(t *database.Tx) {
		var removed int64
		if !plan.AnswersBefore.IsZero() {
			removed += t.Exec("DELETE FROM "+undated+" WHERE purpose <> 'import' AND received_at < $1", plan.AnswersBefore)
		}
		if !plan.ImportsBefore.IsZero() {
			removed += t.Exec("DELETE FROM measurements WHERE purpose = 'import' AND received_at < $1", plan.ImportsBefore)
			removed += t.Exec("DELETE FROM hosts WHERE last_seen IS NULL AND imported_at < $1", plan.ImportsBefore.Add(-database.ImportedAtSlack))
		}
		t.Exec("DELETE FROM overlay_members WHERE seen_at < $1", plan.MembersBefore)
		t.Exec("UPDATE upkeep SET swept_at = $1", now)
		if removed > 0 || dropped {
			t.NoteChange(now)
		}
	})
}
