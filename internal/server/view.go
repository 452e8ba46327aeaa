package server

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"time"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/clustering"
	"github.com/tracecluster/tracecluster/internal/problem"
	"github.com/tracecluster/tracecluster/internal/scheduler"
	"github.com/tracecluster/tracecluster/internal/scheduler/fleet"
	"github.com/tracecluster/tracecluster/internal/scheduler/tree"
	"github.com/tracecluster/tracecluster/internal/server/export"
)

// A view is what readers are served from. It is replaced whole, never changed,
// each time that the scheduler has looked at the database.
type view struct {
	*snapshot
	status scheduler.Status
	// down says that the database did not answer.
	down     bool
	outdated chan struct{} // closed once there is a newer view
}

// A snapshot is a version and its estimates, laid out for the API.
type snapshot struct {
	tree.Version
	lookup          *tree.Lookup
	leaves, parents []api.Cluster
	unplaced        []api.Unplaced
	// moves lead up to the version without a gap.
	moves     []fleet.Move
	estimates tree.Estimates // empty until a run has made some
	epoch     int64
	// tag tells the version from any other, even after a backup is restored.
	tag      string
	number   []string      // as a header's value
	replaced chan struct{} // closed once there is a newer snapshot

	placements placements
	// clusterings holds the answers of /v1/clusters, by whether they are settled and have members.
	clusterings [2][2]lazy[encodedJSON]
	lastMoves   lazy[[]lastMove]
	unaudited   lazy[api.Report]
	model       lazy[*export.Model]
	named
}

// emptySnapshot is what a replica has before it has loaded anything.
func emptySnapshot() *snapshot {
	return &snapshot{lookup: new(tree.Lookup), estimates: tree.Estimates{OfRun: new(clustering.Estimates)}}
}

// loadSnapshot returns the newest snapshot. It takes from last what has not changed.
func (s *Server) loadSnapshot(ctx context.Context, last *snapshot) (*snapshot, error) {
	published, err := s.Store.PublishedSince(ctx, last.Version, last.epoch)
	if err != nil {
		return nil, err
	}
	snap := &snapshot{
		Version: published.Version, lookup: last.lookup.Next(published.Version.Tree),
		moves: leadingUpTo(published.Version.Number, slices.Concat(last.moves, published.Moves)),
		epoch: published.Epoch, replaced: make(chan struct{}),
		number: []string{strconv.FormatInt(published.Version.Number, 10)},
		tag:    fmt.Sprintf("%d-%x", published.Version.Number, max(0, published.Version.CreatedAt.UnixMilli())),
	}
	for _, c := range snap.Clusters {
		if len(c.Hosts) == 0 {
			snap.parents = append(snap.parents, c.Served())
		} else {
			snap.leaves = append(snap.leaves, c.Served())
		}
	}
	for _, u := range snap.Unplaced {
		snap.unplaced = append(snap.unplaced, api.Unplaced(u))
	}
	snap.estimates = tree.Estimates{OfRun: last.estimates.OfRun, Tree: snap.lookup}
	if len(published.Estimates) > 0 {
		snap.estimates.OfRun = new(clustering.Estimates)
		if err := snap.estimates.OfRun.UnmarshalBinary(published.Estimates); err != nil {
			s.Log.Warn("there are no estimates until the next run", "cause", err)
		}
	}
	return snap, s.loadLabels(ctx, snap, last)
}

// leadingUpTo returns the last of moves, as far back from a version as none is missing.
func leadingUpTo(version int64, moves []fleet.Move) []fleet.Move {
	n := 0
	for n < min(len(moves), fleet.KeptVersions) && moves[len(moves)-1-n].Version == version-int64(n) {
		n++
	}
	return slices.Clone(moves[len(moves)-n:])
}

// settled reports whether v takes in all that this replica knows to be stored.
func (s *Server) settled(v *view) bool {
	return v.status.Version == v.Number && s.scheduler.IsSettled(v.status)
}

// viewFor returns the view that answers r, which may name the oldest version that will do.
func (s *Server) viewFor(r *http.Request) (*view, error) {
	header := r.Header.Get(api.VersionHeader)
	if header == "" {
		return s.view.Load(), nil
	}
	oldest, err := strconv.ParseInt(header, 10, 64)
	if err != nil {
		return nil, problem.BadRequest("%s: %.40q is not a version's number", api.VersionHeader, header)
	}
	return s.viewSince(r.Context(), oldest)
}

// viewSince returns a view of a version or a later one. If the database has no
// such version, it has been restored from a backup, and its newest must do.
func (s *Server) viewSince(ctx context.Context, oldest int64) (*view, error) {
	v := s.view.Load()
	if v.Number >= oldest {
		return v, nil
	}
	ctx, cancel := context.WithTimeout(ctx, databaseTimeout)
	defer cancel()
	// The first look may have begun before the caller saw its version.
	for looks := 0; looks < 2 && v.Number < oldest && ctx.Err() == nil; looks++ {
		s.scheduler.Wake()
		select {
		case <-v.outdated:
			v = s.view.Load()
		case <-ctx.Done():
		}
	}
	if v.Number < oldest && (v.down || ctx.Err() != nil) {
		return nil, problem.New(http.StatusServiceUnavailable, "this replica has version %d, and cannot get version %d from the database; try again", v.Number, oldest)
	}
	return v, nil
}

// encodedClustering is shared by all who ask, so that a slow reader holds no copy.
func (r reading) encodedClustering(members bool) (encodedJSON, error) {
	return r.clusterings[int(oneIf(r.settled))][int(oneIf(members))].get(func() (encodedJSON, error) {
		text, err := json.Marshal(r.clustering(members))
		return append(text, '\n'), err
	})
}

// age returns the time since the version was published.
func (snap *snapshot) age(now time.Time) time.Duration {
	if snap.Number == 0 {
		return 0
	}
	return max(0, now.Sub(snap.CreatedAt))
}
