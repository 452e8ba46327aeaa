// Package storage reads and writes the database of cluster-server: the
// measurements that go in, and the versions of the clustering that come out.
//
// The database is an SQLite file or is in Postgres, and servers may be running
// on it meanwhile. Only a server publishes versions. The tables are not part of
// this API, and change between releases.
package storage

import (
	"context"

	"github.com/tracecluster/tracecluster/internal/server/database"
)

// ErrNotFound says that what was asked for is not stored.
var ErrNotFound = database.ErrNotFound

// A Store is an open database, made by [Open]. It is safe for concurrent use.
type Store database.DB

// Open opens a database. The name is a postgres:// URL, or the path of an SQLite
// file, which is made if it does not exist.
//
// Like a server that starts, Open brings an older schema up to date and refuses a
// newer one. So build a program with the release that its servers run.
func Open(ctx context.Context, name string) (*Store, error) {
	db, err := database.Open(ctx, name)
	return (*Store)(db), err
}

// Close waits for the queries under way, and closes the database.
func (s *Store) Close() error { return s.db().Close() }

func (s *Store) db() *database.DB { return (*database.DB)(s) }
