package storage

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/tracecluster/tracecluster/clustering"
)

// A Version is a clustering that a server has published. It never changes.
type Version struct {
	// Number is 1 for the first version, and one more for each that follows.
	Number    int64
	CreatedAt time.Time
	// Result is the tree of clusters. It has no RTT estimates between hosts.
	Result *clustering.Result
}

// LatestVersion returns the newest version, or [ErrNotFound] before the first.
func (s *Store) LatestVersion(ctx context.Context) (Version, error) {
	t := s.db().Read(ctx)
	v := t.LatestVersion()
	if v.Number == 0 || t.Err() != nil {
		return Version{}, fmt.Errorf("the newest version: %w", cmp.Or(t.Err(), ErrNotFound))
	}
	return Version{v.Number, v.CreatedAt, v.Result()}, nil
}

// Version returns the version with a number, or [ErrNotFound]. A server keeps
// only its recent versions.
func (s *Store) Version(ctx context.Context, number int64) (Version, error) {
	t := s.db().Read(ctx)
	v := t.VersionUpTo(number)
	if v.Number == 0 || v.Number != number || t.Err() != nil {
		return Version{}, fmt.Errorf("version %d: %w", number, cmp.Or(t.Err(), ErrNotFound))
	}
	return Version{v.Number, v.CreatedAt, v.Result()}, nil
}
