package fleet

import (
	"context"
	"time"

	"github.com/tracecluster/tracecluster/internal/server/database"
)

// Progress is the facts from which the scheduler decides what is due. A time is
// zero if there is no such event.
type Progress struct {
	Version    int64 // the newest, or 0
	Hosts      int   // in that version
	Epoch      int64 // of the estimates
	TokenEdits int64
	LabelEdits int64
	// Asks rises with each [Store.Ask].
	Asks     int64
	UpkeepAt time.Time

	Clustering ClusteringProgress
	Placing    PlacingProgress
	Audit      AuditProgress
}

// ClusteringProgress says how far the runs have got.
type ClusteringProgress struct {
	Steps int64 // how many have finished
	// Stable says that runs hold on to the last tree; see [Stability].
	Stable bool
	// BeganAt and EndedAt span the last run, and Awaiting says that it asked for probes.
	BeganAt, EndedAt time.Time
	Awaiting         bool
	// FirstChange and LastChange span the writes that call for a run.
	FirstChange, LastChange time.Time
	// FirstDeadline and LastDeadline span the probes that have no answer.
	FirstDeadline, LastDeadline time.Time
}

// PlacingProgress says whether newcomers are being walked down the tree.
type PlacingProgress struct {
	Steps int64
	// Ready says that some newcomer owes no answer, and Edits that there are some to take in.
	Newcomers, Ready, Edits bool
}

// AuditProgress tells of the audit that is under way, or of the last.
type AuditProgress struct {
	Steps                 int64
	Wanted, Running       bool
	BeganAt, LastDeadline time.Time
	Hosts                 int // in the version that it judges
}

// Progress is cheap enough to call several times a second.
func (s *Store) Progress(ctx context.Context, now time.Time) (p Progress, err error) {
	t, c, a := s.DB.Read(ctx), &p.Clustering, &p.Audit
	t.Scan([]any{
		&p.Version, &p.Hosts, &p.Epoch, &p.TokenEdits, &p.LabelEdits, &p.UpkeepAt,
		&c.Steps, &c.Stable, &c.Awaiting, &c.BeganAt, &c.FirstChange, &c.LastChange, &c.FirstDeadline, &c.LastDeadline,
		&p.Asks, &c.EndedAt, &p.Placing.Edits, &p.Placing.Steps, &p.Placing.Newcomers, &p.Placing.Ready,
		&a.Steps, &a.Wanted, &a.Running, &a.BeganAt, &a.Hosts, &a.LastDeadline,
	}, `SELECT
			(SELECT coalesce(max(number), 0) FROM versions),
			coalesce((SELECT hosts FROM versions ORDER BY number DESC LIMIT 1), 0),
			(SELECT epoch FROM atlas), (SELECT count FROM token_edits), (SELECT count FROM label_edits), (SELECT tended_at FROM upkeep),

			runs, steady_hosts > 0, awaiting, progress.began_at,
			(SELECT min(made_at) FROM changes WHERE kind <> 'edit'), (SELECT max(made_at) FROM changes WHERE kind <> 'edit'),
			(SELECT min(deadline) FROM probes WHERE purpose = 'cluster'),
			(SELECT max(deadline) FROM probes WHERE purpose = 'cluster'),

			asks, ended_at, EXISTS (SELECT 1 FROM changes WHERE kind = 'edit'),
			placings, EXISTS (SELECT 1 FROM newcomers), EXISTS (SELECT 1 FROM newcomers WHERE `+owesNothing+`),

			steps, wanted, state IS NOT NULL, audit.began_at, audit.hosts,
			(SELECT max(deadline) FROM probes WHERE probes.purpose = audit.purpose)
		FROM progress, audit`, now)
	return p, t.Err()
}

// NoteChange calls for a run on the whole fleet, although nothing stored has changed.
func (s *Store) NoteChange(ctx context.Context, now time.Time) error {
	return s.DB.Write(ctx, func(t *database.Tx) { t.NoteChange(database.Recluster, now) })
}

// NoteOptions is [Store.NoteChange] if the tree was made with other options.
func (s *Store) NoteOptions(ctx context.Context, options string, now time.Time) error {
	return s.DB.Write(ctx, func(t *database.Tx) {
		var differ bool
		if t.Scan([]any{&differ}, "SELECT steady_options NOT IN ($1, '') FROM progress", options); differ {
			t.NoteChange(database.Recluster, now)
		}
	})
}
