package database

import (
	"math"

	"github.com/tracecluster/tracecluster/internal/scheduler/tree"
)

// LatestVersion returns the newest version, or the zero Version before the first.
func (t *Tx) LatestVersion() tree.Version { return t.VersionUpTo(math.MaxInt64) }

// VersionUpTo is [Tx.LatestVersion] among the versions up to a number.
func (t *Tx) VersionUpTo(number int64) tree.Version { return t.VersionAfter(tree.Version{}, number) }

// VersionAfter is [Tx.VersionUpTo] for a caller that has an earlier version. It reads
// only the differences since that one, if they are all stored.
func (t *Tx) VersionAfter(known tree.Version, number int64) tree.Version {
	type row struct {
		tree.Version
		indexed    bool
		difference *tree.Difference
	}
	columns := func(r *row) []any {
		return []any{&r.Number, &r.CreatedAt, &r.indexed, JSON(&r.difference), JSON(&r.Tree)}
	}
	// The first row is a whole tree, unless every version since the known one has its difference.
	for r := range Rows(t, columns, `WITH start (whole) AS (
			SELECT CASE WHEN CAST($1 AS bigint) > 0 AND min(number) = $1 + 1 AND count(difference) = count(*) THEN 0
				ELSE max(number) FILTER (WHERE tree <> '') END
			FROM versions WHERE number > $1 AND number <= $2)
		SELECT number, created_at, moved IS NOT NULL, CASE WHEN number <> whole THEN difference END, CASE WHEN number = whole THEN tree END
		FROM versions, start WHERE number > $1 AND number >= whole AND number <= $2 ORDER BY number`, known.Number, number) {
		switch {
		case r.difference != nil:
			r.Tree = known.Apply(*r.difference)
		case !r.indexed: // it was stored under schema 1
			r.Tree = r.After(tree.Tree{})
		}
		known = r.Version
	}
	return known
}
