package fleet

import (
	"context"
	"slices"
	"time"

	"github.com/tracecluster/tracecluster/internal/server/database"
)

// UpkeepFacts are what an [UpkeepPlan] is made from. A time is zero if there is no such event.
type UpkeepFacts struct {
	// DoneAt and SweptAt are the times of the last upkeep and the last sweep.
	DoneAt, SweptAt time.Time
	// UpSince is when the last outage of the service ended.
	UpSince time.Time
	// RunBegan is when the last run on the whole fleet began.
	RunBegan time.Time
	AnyLive  bool
}

// UpkeepFacts reads them.
func (s *Store) UpkeepFacts(ctx context.Context) (f UpkeepFacts, err error) {
	t := s.DB.Read(ctx)
	t.Scan([]any{&f.DoneAt, &f.SweptAt, &f.UpSince, &f.RunBegan, &f.AnyLive},
		`SELECT tended_at, swept_at, awake_since, reclustered_at, EXISTS (SELECT 1 FROM hosts WHERE last_seen IS NOT NULL AND NOT silent)
			FROM upkeep, progress`)
	return f, t.Err()
}

// An UpkeepPlan says what has expired. Nothing is before the zero time.
type UpkeepPlan struct {
	UpSince time.Time
	// An agent whose last call was before these leaves its cluster, or is removed.
	DepartBefore, ForgetBefore time.Time
	// Recluster calls for a run on the whole fleet.
	Recluster bool
	// Sweep removes the agents' measurements, the imports and the members of
	// overlays that were last received before these.
	Sweep                                       bool
	AnswersBefore, ImportsBefore, MembersBefore time.Time
}

// Upkeep carries out a plan, and notes the agents that have fallen silent.
func (s *Store) Upkeep(ctx context.Context, plan UpkeepPlan, now time.Time) error {
	const forgotten = "silent AND last_seen < $1 AND NOT EXISTS (SELECT 1 FROM measurements WHERE host_id = hosts.id AND purpose = 'import')"
	err := s.DB.Write(ctx, func(t *database.Tx) {
		hostsOf := func(statement string, before time.Time) []string {
			return database.Collect(t, database.Value[string], statement+" RETURNING id", before)
		}
		t.Exec("UPDATE upkeep SET tended_at = $1, awake_since = $2", now, plan.UpSince)
		silent := hostsOf("UPDATE hosts SET silent = true, last_seen = "+lastSeen+", heard_by = 0 WHERE NOT silent AND last_seen <= $1 AND NOT "+isHeardFrom,
			now.Add(-AgentTimeout))
		t.Exec("DELETE FROM replicas WHERE seen_at <= $1", now.Add(-AgentTimeout))
		departed := hostsOf("UPDATE hosts SET departed = true WHERE silent AND NOT departed AND (last_seen < $1 OR last_seen < renamed_at)", plan.DepartBefore)
		revoke(t, "host_id IN (SELECT id FROM hosts WHERE "+forgotten+")", plan.ForgetBefore)
		if edited := slices.Concat(silent, departed, hostsOf("DELETE FROM hosts WHERE "+forgotten, plan.ForgetBefore)); len(edited) > 0 {
			t.NoteChange(database.Edit, now, edited...)
			where, arg := t.Among("host_id", silent)
			t.Exec("UPDATE probes SET deadline = $2 WHERE "+where+" AND deadline > $2", arg, now)
		}
		if plan.Recluster {
			t.NoteChange(database.Recluster, now)
		}
	})
	if err != nil || !plan.Sweep {
		return err
	}
	return s.sweep(ctx, plan, now)
}

// sweep removes expired measurements: whole days if it can, and the rest by row.
func (s *Store) sweep(ctx context.Context, plan UpkeepPlan, now time.Time) error {
	if err := s.DB.RotatePartitions(ctx, now, plan.AnswersBefore); err != nil {
		return err
	}
	undated := "measurements"
	if s.DB.IsPostgres() {
		undated = "measurements_rest"
	}
	return s.DB.Write(ctx, func(t *database.Tx) {
		var edited []string
		// Only evidence that goes is a change. The sources of the rest come back as "".
		remove := func(from, where string, before time.Time) {
			if !before.IsZero() {
				edited = slices.AppendSeq(edited, database.Rows(t, database.Value[string],
					"DELETE FROM "+from+" WHERE "+where+" AND received_at < $1 RETURNING CASE WHEN "+database.IsEvidence+" THEN host_id ELSE '' END", before))
			}
		}
		remove(undated, "purpose <> 'import'", plan.AnswersBefore)
		if remove("measurements", "purpose = 'import'", plan.ImportsBefore); !plan.ImportsBefore.IsZero() {
			edited = slices.AppendSeq(edited, database.Rows(t, database.Value[string],
				"DELETE FROM hosts WHERE last_seen IS NULL AND imported_at < $1 RETURNING id", plan.ImportsBefore.Add(-database.ImportedAtSlack)))
		}
		t.Exec("DELETE FROM overlay_members WHERE seen_at < $1", plan.MembersBefore)
		t.Exec("UPDATE upkeep SET swept_at = $1", now)
		slices.Sort(edited)
		if edited = slices.DeleteFunc(slices.Compact(edited), func(host string) bool { return host == "" }); len(edited) > 0 {
			t.NoteChange(database.Recluster, now, edited...)
		}
	})
}
