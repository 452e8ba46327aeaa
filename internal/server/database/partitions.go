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
)

// RotatePartitions makes the partitions of the coming days, and drops those that end
// before a time. It reports whether it dropped any.
func (db *DB) RotatePartitions(ctx context.Context, now, expiredBefore time.Time) (dropped bool, err error) {
	if db.postgres == nil {
		return false, nil
	}
	t := db.Read(ctx)
	tables := Collect(t, Value[string],
		"SELECT relname FROM pg_inherits JOIN pg_class ON oid = inhrelid WHERE inhparent = 'measurements'::regclass")
	if t.Err() != nil {
		return false, t.Err()
	}
	for ahead := range daysAhead + 1 {
		start := now.UTC().Truncate(day).AddDate(0, 0, ahead)
		if table := start.Format(dayTable); !slices.Contains(tables, table) {
			_, err := db.alter(ctx, fmt.Sprintf("CREATE TABLE %s PARTITION OF measurements FOR VALUES FROM (%d) TO (%d)",
				table, start.UnixMilli(), start.Add(day).UnixMilli()))
			if err != nil {
				return false, err
			}
		}
	}
	for _, table := range tables {
		if start, err := time.Parse(dayTable, table); err != nil || start.Add(day).After(expiredBefore) {
			continue
		}
		// Imports have a lifetime of their own, so they move to the rest.
		done, err := db.alter(ctx, fmt.Sprintf(`ALTER TABLE measurements DETACH PARTITION %[1]s;
			INSERT INTO measurements SELECT * FROM %[1]s WHERE purpose = 'import'; DROP TABLE %[1]s`, table))
		if dropped = dropped || done; err != nil {
			return dropped, err
		}
	}
	return dropped, nil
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
