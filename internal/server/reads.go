package server

import (
	"context"
	"errors"
	"net/http"
	"slices"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/internal/storage"
	"github.com/tracecluster/tracecluster/measure"
)

const defaultPageSize, maxPageSize = 1000, 10_000

func (s *Server) clustering(params api.ListClustersParams) api.Clustering {
	e, settled := s.current()
	leaves := e.leaves
	if !valueOr(params.Members, true) {
		leaves = slices.Clone(leaves)
		for i := range leaves {
			leaves[i].Hosts = nil
		}
	}
	return api.Clustering{
		Version: e.Number, Settled: settled, CreatedAt: e.CreatedAt, Algorithm: e.Algorithm,
		Clusters: leaves, Parents: e.parents, Unplaced: e.unplaced,
	}
}

func (s *Server) placement(ctx context.Context, bearer storage.Bearer, host string) (api.Placement, error) {
	if bearer.Role == storage.RoleAgent && host != bearer.Host {
		return api.Placement{}, problem(http.StatusForbidden, "this token reads only the host %q", bearer.Host)
	}
	e, settled := s.current()
	leaf, placed := e.leafOf[host]
	if !placed {
		return api.Placement{}, s.explainAbsence(ctx, e, host)
	}
	return api.Placement{Host: host, Cluster: leaf, Version: e.Number, Settled: settled}, nil
}

func (s *Server) explainAbsence(ctx context.Context, e *edition, host string) error {
	if reason, ok := e.whyUnplaced[host]; ok {
		return problem(http.StatusNotFound, "the host %q is in no cluster: %s", host, reason)
	}
	if err := measure.ValidateHostID(host); err != nil {
		return problem(http.StatusNotFound, "no host can have this id: %v", err)
	}
	_, err := s.Store.Host(ctx, host)
	switch {
	case errors.Is(err, storage.ErrNotFound):
		return problem(http.StatusNotFound, "the host %q is unknown; /v1/hosts lists the known ones", host)
	case err != nil:
		return err
	default:
		return problem(http.StatusNotFound, "the host %q is not clustered yet; ask again in a few seconds", host)
	}
}

func (s *Server) hostPage(ctx context.Context, params api.ListHostsParams) (api.HostPage, error) {
	limit, after := valueOr(params.Limit, defaultPageSize), valueOr(params.After, "")
	if limit < 1 || limit > maxPageSize {
		return api.HostPage{}, problem(http.StatusBadRequest, "limit: %d is not between 1 and %d", limit, maxPageSize)
	}
	if err := measure.ValidateHostID(after); after != "" && err != nil {
		return api.HostPage{}, problem(http.StatusBadRequest, "after: %v", err)
	}
	hosts, err := s.Store.Hosts(ctx, after, limit+1)
	if err != nil {
		return api.HostPage{}, err
	}
	page := api.HostPage{Hosts: []api.Host{}}
	if len(hosts) > limit {
		hosts = hosts[:limit]
		page.Next = hosts[limit-1].ID
	}
	e, _ := s.current()
	now := s.Now()
	for _, h := range hosts {
		page.Hosts = append(page.Hosts, api.Host{
			ID: h.ID, Agent: h.IsAgent(), Live: h.IsLive(now), LastSeen: h.LastSeen,
			Addr: h.Addr, PublicAddr: h.PublicAddr, Network: h.Network, Cluster: e.leafOf[h.ID],
		})
	}
	return page, nil
}

// valueOr returns a query parameter, or its default.
func valueOr[T any](param *T, fallback T) T {
	if param == nil {
		return fallback
	}
	return *param
}
