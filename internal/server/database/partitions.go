package database

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
)

// On Postgres the measurements of each day, by their own time in UTC, are one
// partition. A day that has none is in measurements_rest, and expires by row.
const (
	day       = 24 * time.Hour
	daysAhead = 3                       // so that many sweeps can fail before a day has no partition
	dayTable  = "measurements_20060102" // a layout for time.Format
	// quickScanBytes of the rest are scanned in some milliseconds, which uploads can wait.
	quickScanBytes = 4 << 20
	// A fence refuses the measurements of its day, so a day that is nearer than
	// fenceMargin goes without a partition.
	fenceMargin = 12 * time.Hour
)

// RotatePartitions makes the partitions of the coming days, and drops those that end
// before a time.
func (db *DB) RotatePartitions(ctx context.Context, now, expiredBefore time.Time) error {
	if db.postgres == nil {
		return nil
	}
	if err := db.dropFence(ctx); err != nil { // a crash may have left one
		return err
	}
	t := db.Read(ctx)
	tables := Collect(t, Value[string],
		"SELECT relname FROM pg_inherits JOIN pg_class ON oid = inhrelid WHERE inhparent = 'measurements'::regclass")
	if t.Err() != nil {
		return t.Err()
	}
	for ahead := range daysAhead + 1 {
		if start := now.UTC().Truncate(day).AddDate(0, 0, ahead); !slices.Contains(tables, start.Format(dayTable)) {
			if err := db.addDay(ctx, start, now); err != nil {
				return err
			}
		}
	}
	for _, table := range tables {
		if start, err := time.Parse(dayTable, table); err != nil || start.Add(day).After(expiredBefore) {
			continue
		}
		// Imports have a lifetime of their own, so they move to the rest.
		_, err := db.alter(ctx, fmt.Sprintf(`ALTER TABLE measurements DETACH PARTITION %[1]s;
			INSERT INTO measurements SELECT * FROM %[1]s WHERE purpose = 'import'; DROP TABLE %[1]s;
			INSERT INTO changes (made_at, kind) VALUES (%s, '%s')`, table, TimeLiteral(now), Reload))
		if err != nil {
			return err
		}
	}
	return nil
}

// addDay makes a day's partition, if it can do so without holding up the uploads.
//
// Postgres first makes sure that the rest has no row of that day. It scans the rest
// for that, under a lock that blocks all, unless a constraint proves it. So a large
// rest is first given such a fence, which is validated under a lock that blocks nothing.
func (db *DB) addDay(ctx context.Context, start, now time.Time) error {
	from, to := start.UnixMilli(), start.Add(day).UnixMilli()
	create := fmt.Sprintf("CREATE TABLE %s PARTITION OF measurements FOR VALUES FROM (%d) TO (%d)", start.Format(dayTable), from, to)
	var isLarge, hasRows bool
	t := db.Read(ctx)
	t.Scan([]any{&isLarge, &hasRows}, `SELECT pg_relation_size('measurements_rest') > $1,
		EXISTS (SELECT 1 FROM measurements_rest WHERE measured_at >= $2 AND measured_at < $3)`, quickScanBytes, from, to)
	switch {
	case t.Err() != nil || hasRows:
		return t.Err()
	case !isLarge:
		_, err := db.alter(ctx, create)
		return err
	case start.Sub(now) < fenceMargin:
		return nil
	}
	for _, step := range []string{
		fmt.Sprintf("ALTER TABLE measurements_rest ADD CONSTRAINT day_fence CHECK (measured_at < %d OR measured_at >= %d) NOT VALID", from, to),
		"ALTER TABLE measurements_rest VALIDATE CONSTRAINT day_fence",
		create + "; " + dropFence,
	} {
		if done, err := db.alter(ctx, step); !done {
			return errors.Join(err, db.dropFence(ctx))
		}
	}
	return nil
}

const dropFence = "ALTER TABLE measurements_rest DROP CONSTRAINT day_fence"

// dropFence fails unless there is none afterwards, so that the sweep is soon repeated.
func (db *DB) dropFence(ctx context.Context) error {
	var exists bool
	t := db.Read(ctx)
	t.Scan([]any{&exists}, "SELECT EXISTS (SELECT 1 FROM pg_constraint WHERE conrelid = 'measurements_rest'::regclass AND conname = 'day_fence')")
	if !exists {
		return t.Err()
	}
	done, err := db.alter(ctx, dropFence)
	if !done && err == nil {
		return errors.New("measurements_rest is too busy for its constraint day_fence to be dropped")
	}
	return err
}

// alter changes the partitions, unless that must wait for a later sweep: uploads
// would queue behind it while a run reads, or the day has rows in the rest already.
func (db *DB) alter(ctx context.Context, statements string) (done bool, err error) {
	const lockNotAvailable, checkViolation = "55P03", "23514"
	err = db.Write(ctx, func(t *Tx) { t.Exec("SET LOCAL lock_timeout = '500ms'; " + statements) })
	if refusal, ok := errors.AsType[*pgconn.PgError](err); ok && (refusal.Code == lockNotAvailable || refusal.Code == checkViolation) {
		return false, nil
	}
	return err == nil, err
}
