package database

import (
	"math"

	"github.com/tracecluster/tracecluster/internal/scheduler/tree"
)

// LatestVersion returns the newest version, or the zero Version before the first.
func (t *Tx) LatestVersion() tree.Version { return t.VersionUpTo(math.MaxInt64) }

// VersionUpTo is [Tx.LatestVersion] among the versions up to a number.
func (t *Tx) VersionUpTo(number int64) tree.Version {
	var indexed bool
	for v := range Rows(t, func(v *tree.Version) []any { return []any{&v.Number, &v.CreatedAt, &indexed, JSON(&v.Tree)} },
		"SELECT number, created_at, moved IS NOT NULL, tree FROM versions WHERE number <= $1 ORDER BY number DESC LIMIT 1", number) {
		if !indexed { // it was stored under schema 1
			v.Tree = v.After(tree.Tree{})
		}
		return v
	}
	return tree.Version{}
}
