package server

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/internal/problem"
	"github.com/tracecluster/tracecluster/internal/server/auth"
)

// awaitChanges answers once there are changes for the caller, or its wait is over.
func (s *Server) awaitChanges(ctx context.Context, caller *auth.Caller, params api.ListChangesParams) (api.Changes, error) {
	host := valueOr(params.Host, "")
	wait, err := waitOf(params.Wait)
	if err := cmp.Or(caller.MayRead(host), err); err != nil {
		return api.Changes{}, err
	}
	if params.Since < 0 {
		return api.Changes{}, problem.BadRequest("since: %d is not a version; begin with 0", params.Since)
	}
	v, err := s.viewSince(ctx, params.Since)
	if err != nil {
		return api.Changes{}, err
	}
	timeout := time.After(wait)
	for snap := v.snapshot; ; snap = s.view.Load().snapshot {
		found := snap.changesSince(params.Since, host)
		if found.Reset || len(found.Changes) > 0 || host == "" && found.Version > params.Since {
			return found, nil
		}
		select {
		case <-snap.replaced:
			continue
		case <-timeout:
		case <-s.stopping:
		case <-ctx.Done():
		}
		return found, nil
	}
}

// changesSince tells of one host or, if that is "", of all.
func (snap *snapshot) changesSince(since int64, host string) api.Changes {
	found := api.Changes{Version: snap.Number, Changes: []api.Change{}}
	missed := snap.Number - since
	if found.Reset = missed < 0 || missed > int64(len(snap.moves)); found.Reset {
		return found
	}
	var moved []string
	for _, move := range snap.moves[len(snap.moves)-int(missed):] {
		if host == "" {
			moved = append(moved, move.Hosts...)
		} else if _, ok := slices.BinarySearch(move.Hosts, host); ok {
			moved = append(moved, host)
		}
	}
	slices.Sort(moved)
	for _, id := range slices.Compact(moved) {
		found.Changes = append(found.Changes, api.Change{Host: id, Cluster: snap.lookup.LeafID(id), Tiers: snap.lookup.Tiers(id)})
	}
	return found
}
