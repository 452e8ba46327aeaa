package storage

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"time"

	"github.com/tracecluster/tracecluster/measure"
)

// ErrSuperseded says that another run has finished first, and taken this one's place.
var ErrSuperseded = errors.New("another clustering run finished first")

// Progress says how far the clustering has got.
type Progress struct {
	Runs    int64 // how many have finished
	Version int64 // the newest, or 0
	// FirstChange and LastChange span the writes that no run has taken in.
	// They are zero if there are none.
	FirstChange, LastChange time.Time
	// Awaiting says that the last run asked for probes, and Outstanding that
	// some of them may still be answered in time.
	Awaiting, Outstanding bool
	// Rested says that a probe was given up a [Respite] ago.
	Rested bool
}

// Progress is cheap enough to call several times a second.
func (s *Store) Progress(ctx context.Context, now time.Time) (Progress, error) {
	var p Progress
	var first, last sql.NullInt64
	err := s.reader.QueryRowContext(ctx, `SELECT runs, awaiting,
			(SELECT coalesce(max(number), 0) FROM versions),
			(SELECT min(made_at) FROM changes),
			(SELECT max(made_at) FROM changes),
			EXISTS (SELECT 1 FROM probes WHERE deadline > $1),
			EXISTS (SELECT 1 FROM probes WHERE deadline <= $2)
		FROM progress`, now.UnixMilli(), now.Add(-Respite).UnixMilli(),
	).Scan(&p.Runs, &p.Awaiting, &p.Version, &first, &last, &p.Outstanding, &p.Rested)
	if first.Valid {
		p.FirstChange, p.LastChange = time.UnixMilli(first.Int64), time.UnixMilli(last.Int64)
	}
	return p, err
}

// NoteChange calls for a run although nothing stored has changed.
func (s *Store) NoteChange(ctx context.Context, now time.Time) error {
	return s.write(ctx, func(t tx) error { return t.noteChange(ctx, now) })
}

// noteChange adds a row, where a counter would make writers queue for it.
func (t tx) noteChange(ctx context.Context, now time.Time) error {
	_, err := t.exec(ctx, "INSERT INTO changes (made_at) VALUES ($1)", now.UnixMilli())
	return err
}

// A Run is what a clustering run saw of the database. It holds no lock: a run
// that is never finished leaves no mark.
type Run struct {
	number               int64
	began                time.Time
	changes              []int64
	outstanding, givenUp map[measure.Probe]bool
}

// GaveUp reports whether probe went unanswered, and is not to be asked for yet.
func (r *Run) GaveUp(probe measure.Probe) bool { return r.givenUp[probe] }

// A Loader takes in what a run starts from: first the agents, then every measurement.
type Loader struct {
	Agent       func(Host) error
	Measurement func(measure.Measurement) error
}

// BeginRun streams one consistent view of the database into load. Runs are
// numbered from 1; the error is [ErrSuperseded] unless number is the next.
func (s *Store) BeginRun(ctx context.Context, number int64, load Loader, now time.Time) (*Run, error) {
	view, err := s.reader.BeginTx(ctx, &sql.TxOptions{Isolation: sql.LevelRepeatableRead, ReadOnly: true})
	if err != nil {
		return nil, err
	}
	defer view.Rollback() //nolint:errcheck // nothing was written

	var finished int64
	if err := view.QueryRowContext(ctx, "SELECT runs FROM progress").Scan(&finished); err != nil {
		return nil, err
	}
	if number != finished+1 {
		return nil, ErrSuperseded
	}
	run := &Run{number: number, began: now}
	if run.changes, err = collect(ctx, view, scanValue[int64], "SELECT id FROM changes"); err != nil {
		return nil, err
	}
	if err := run.readProbes(ctx, view); err != nil {
		return nil, err
	}
	if err := load.from(ctx, view); err != nil {
		return nil, err
	}
	return run, nil
}

func (r *Run) readProbes(ctx context.Context, view querier) error {
	requests, err := collect(ctx, view, scanRequest, selectRequests+"WHERE deadline > $1", r.began.Add(-Respite).UnixMilli())
	r.outstanding, r.givenUp = make(map[measure.Probe]bool), make(map[measure.Probe]bool)
	for _, req := range requests {
		if req.deadline > r.began.UnixMilli() {
			r.outstanding[req.Probe] = true
		} else {
			r.givenUp[req.Probe] = true
		}
	}
	return err
}

func (l Loader) from(ctx context.Context, view querier) error {
	agents, err := collect(ctx, view, scanHost, selectHosts+"WHERE last_seen IS NOT NULL")
	if err != nil {
		return err
	}
	for _, agent := range agents {
		if err := l.Agent(agent); err != nil {
			return err
		}
	}
	return eachRow(ctx, view, func(r row) error {
		var body sql.RawBytes
		if err := r.Scan(&body); err != nil {
			return err
		}
		m, err := measure.Parse(body)
		if err != nil {
			return fmt.Errorf("the stored measurement %.80q: %w", body, err)
		}
		return l.Measurement(m)
	}, "SELECT body FROM measurements")
}

// FinishRun publishes tree, if it differs from the newest version, and asks
// the agents for round. Writes made since the run began still call for another.
// The error is [ErrSuperseded], and nothing changes, if the run came second.
func (s *Store) FinishRun(ctx context.Context, run *Run, tree Tree, round []measure.Probe, now time.Time) error {
	changes := make([][]any, len(run.changes))
	for i, id := range run.changes {
		changes[i] = []any{id}
	}
	return s.write(ctx, func(t tx) error {
		won, err := t.exec(ctx, "UPDATE progress SET runs = $1, awaiting = $2 WHERE runs = $3",
			run.number, len(round) > 0, run.number-1)
		if err != nil {
			return err
		}
		if won == 0 {
			return ErrSuperseded
		}
		if _, err := t.execEach(ctx, "DELETE FROM changes WHERE id = $1", changes); err != nil {
			return err
		}
		if err := t.publish(ctx, tree, now); err != nil {
			return err
		}
		return t.replaceProbes(ctx, run, round, now)
	})
}
