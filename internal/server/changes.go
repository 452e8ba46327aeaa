package server

import (
	"context"
	"slices"
	"time"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/internal/problem"
	"github.com/tracecluster/tracecluster/internal/server/auth"
)

// awaitChanges answers once there is news for the caller, or its wait is over.
func (s *Server) awaitChanges(ctx context.Context, caller *auth.Caller, params api.ListChangesParams) (api.Changes, error) {
	host := valueOr(params.Host, "")
	if err := caller.MayRead(host); err != nil {
		return api.Changes{}, err
	}
	wait, err := waitOf(params.Wait)
	if err != nil {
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
	for e := v.snapshot; ; e = s.view.Load().snapshot {
		news := e.changesSince(params.Since, host)
		if news.Reset || len(news.Changes) > 0 || host == "" && news.Version > params.Since {
			return news, nil
		}
		select {
		case <-e.replaced:
			continue
		case <-timeout:
		case <-s.stopping:
		case <-ctx.Done():
		}
		return news, nil
	}
}

// changesSince tells of one host or, if that is "", of all.
func (e *snapshot) changesSince(since int64, host string) api.Changes {
	news := api.Changes{Version: e.Number, Changes: []api.Change{}}
	missed := e.Number - since
	if news.Reset = missed < 0 || missed > int64(len(e.moves)); news.Reset {
		return news
	}
	var moved []string
	for _, move := range e.moves[len(e.moves)-int(missed):] {
		if host == "" {
			moved = append(moved, move.Hosts...)
		} else if _, found := slices.BinarySearch(move.Hosts, host); found {
			moved = append(moved, host)
		}
	}
	slices.Sort(moved)
	for _, id := range slices.Compact(moved) {
		news.Changes = append(news.Changes, api.Change{Host: id, Cluster: e.lookup.LeafID(id), Tiers: e.lookup.Tiers(id)})
	}
	return news
}
