// Package fleet keeps the server's own tables: hosts, tokens, probes, the steps
// of the jobs, audits and the members of overlays. It reports facts and carries
// out writes. Package scheduler decides what is due.
//
// Several servers may share a database. The package reads no clock: callers say
// what time it is.
package fleet

import (
	"context"

	"github.com/tracecluster/tracecluster/internal/server/database"
	"github.com/tracecluster/tracecluster/storage"
)

// A Store is an open database: the public part, and the fleet's tables beside it.
// It is safe for concurrent use.
type Store struct {
	*storage.Store
	DB *database.DB
}

// Open is [storage.Open] for a server.
func Open(ctx context.Context, name string) (*Store, error) {
	public, err := storage.Open(ctx, name)
	if err != nil {
		return nil, err
	}
	return &Store{public, (*database.DB)(public)}, nil
}

// OpenInMemory returns an empty store that lasts until it is closed.
func OpenInMemory(ctx context.Context) (*Store, error) {
	db, err := database.OpenInMemory(ctx)
	if err != nil {
		return nil, err
	}
	return &Store{(*storage.Store)(db), db}, nil
}
