// Package fleet keeps the server's own tables: hosts, tokens, probes, the steps
// of the jobs, audits and the members of overlays. It reports facts and carries
// out writes. Package scheduler decides what is due.
//
// Several servers may share a database. The package reads no clock: callers say
// what time it is.
package fleet

import (
	"context"
	"math"
	"math/rand/v2"
	"time"

	"github.com/tracecluster/tracecluster/internal/server/batch"
	"github.com/tracecluster/tracecluster/internal/server/database"
	"github.com/tracecluster/tracecluster/storage"
)

// A Store is an open database: the public part, and the fleet's tables beside it.
// It is safe for concurrent use.
type Store struct {
	*storage.Store
	DB *database.DB
	// Mirror is empty unless this replica is the worker.
	Mirror Mirror

	presence presence
	// What agents ask is run in batches, so that any number of them take four connections.
	calls        *batch.Queue[*call]
	hostQueries  *batch.Queue[*hostQuery]
	probeQueries *batch.Queue[*probeQuery]
	tokenQueries *batch.Queue[*tokenQuery]
}

func newStore(db *database.DB) *Store {
	s := &Store{Store: (*storage.Store)(db), DB: db}
	s.presence.replica, s.presence.lastCalls = 1+rand.Int64N(math.MaxInt64), make(map[string]time.Time)
	s.calls, s.hostQueries = batch.New(s.writeCalls), batch.New(s.queryHosts)
	s.probeQueries, s.tokenQueries = batch.New(s.queryProbes), batch.New(s.queryTokens)
	return s
}

// Open is [storage.Open] for a server.
func Open(ctx context.Context, name string) (*Store, error) {
	public, err := storage.Open(ctx, name)
	if err != nil {
		return nil, err
	}
	return newStore((*database.DB)(public)), nil
}

// OpenInMemory returns an empty store that lasts until it is closed.
func OpenInMemory(ctx context.Context) (*Store, error) {
	db, err := database.OpenInMemory(ctx)
	if err != nil {
		return nil, err
	}
	return newStore(db), nil
}
