package server

import (
	"cmp"
	"context"
	"errors"
	"net/netip"
	"slices"
	"time"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/internal/problem"
	"github.com/tracecluster/tracecluster/internal/scheduler/fleet"
	"github.com/tracecluster/tracecluster/measure"
	"github.com/tracecluster/tracecluster/storage"
)

// What a host's detail shows of its measurements, and how many it looks through.
const shownTraces, shownPings, searchedMeasurements = 25, 100, 1000

func unknownHost(id string) error {
	if err := measure.ValidateHostID(id); err != nil {
		return problem.NotFound("no host can have this id: %v", err)
	}
	return problem.NotFound("the host %q is unknown; /v1/hosts lists the known ones", id)
}

func (s *Server) host(ctx context.Context, id string) (fleet.Host, error) {
	if measure.ValidateHostID(id) != nil {
		return fleet.Host{}, unknownHost(id)
	}
	host, err := s.Store.Host(ctx, id)
	if errors.Is(err, storage.ErrNotFound) {
		return host, unknownHost(id)
	}
	return host, err
}

// whyAbsent explains a stored host that a version does not know.
func whyAbsent(host fleet.Host) string {
	if host.Departed {
		return "out of the clusters until its agent calls again, which it last did at " + host.LastSeen.Format(time.RFC3339)
	}
	return "not clustered yet; ask again in a few seconds"
}

func (snap *snapshot) describe(h fleet.Host, now time.Time) api.Host {
	described := api.Host{
		ID: h.ID, Agent: h.IsAgent(), Live: h.IsLive(now), State: h.State(now), LastSeen: h.LastSeen,
		Addr: h.Addr, PublicAddr: h.PublicAddr, Network: h.Network, Cluster: snap.lookup.LeafID(h.ID),
		PathsHidden: h.PathsHidden, Unvouched: h.IsAgent() && !h.Vouched, MovedAt: h.MovedAt,
	}
	if h.HasClone(now) {
		described.CloneAddr = h.CloneAddr
	}
	return described
}

func (s *Server) hostPage(ctx context.Context, from reading, params api.ListHostsParams) (api.HostPage, error) {
	limit, err := positiveParam("limit", params.Limit, defaultPageSize, maxPageSize)
	query := fleet.HostQuery{After: valueOr(params.After, ""), Limit: limit + 1, Text: valueOr(params.Q, ""), State: valueOr(params.State, "")}
	if err := cmp.Or(err, optionalText("after", query.After), optionalText("q", query.Text)); err != nil {
		return api.HostPage{}, err
	}
	if query.State != "" && !query.State.Valid() {
		return api.HostPage{}, problem.BadRequest("state: %.40q is not live, silent, departed or imported", query.State)
	}
	now := s.Now()
	hosts, err := s.Store.Hosts(ctx, query, now)
	if err != nil {
		return api.HostPage{}, err
	}
	page := api.HostPage{Hosts: []api.Host{}}
	if len(hosts) > limit {
		hosts, page.Next = hosts[:limit], hosts[limit-1].ID
	}
	for _, h := range hosts {
		page.Hosts = append(page.Hosts, from.describe(h, now))
	}
	return page, nil
}

// optionalText checks a parameter that may be empty.
func optionalText(name, text string) error {
	if err := measure.ValidateName(text); err != nil {
		return problem.BadRequest("%s: %v", name, err)
	}
	return nil
}

func (s *Server) hostDetail(ctx context.Context, from reading, id string) (api.HostDetail, error) {
	if err := from.caller.MayRead(id); err != nil {
		return api.HostDetail{}, err
	}
	host, err := s.host(ctx, id)
	if err != nil {
		return api.HostDetail{}, err
	}
	measurements, err := s.Store.MeasurementsFrom(ctx, id, searchedMeasurements)
	if err != nil {
		return api.HostDetail{}, err
	}
	detail := api.HostDetail{
		Host: from.describe(host, s.Now()), Version: from.Number, Tiers: []api.Cluster{}, Labels: from.labels.Hosts[id],
		Traces: newest(measurements, shownTraces, func(t measure.Trace) target { return target{t.Target, t.TargetName} }),
		Pings:  newest(measurements, shownPings, func(p measure.Ping) target { return target{p.Target, p.TargetHost} }),
	}
	for node := range from.lookup.Leaf(id).Upwards() {
		detail.Tiers = append(detail.Tiers, from.namesIfAny().OnClusters(node.Outline())...)
	}
	slices.Reverse(detail.Tiers)
	if detail.Reason, _ = from.lookup.WhyUnplaced(id); !from.lookup.Has(id) {
		detail.Reason = "it is " + whyAbsent(host)
	}
	return detail, nil
}

type target struct {
	addr netip.Addr
	name string
}

// newest returns the first measurement of one type to each of up to limit targets.
func newest[M measure.Measurement](measurements []measure.Measurement, limit int, targetOf func(M) target) []M {
	found, seen := []M{}, make(map[target]bool)
	for _, each := range measurements {
		if m, ok := each.(M); ok && len(found) < limit && !seen[targetOf(m)] {
			found, seen[targetOf(m)] = append(found, m), true
		}
	}
	return found
}

func (s *Server) deleteHost(ctx context.Context, id string) error {
	if _, err := s.host(ctx, id); err != nil {
		return err
	}
	revoked, err := s.Store.DeleteHost(ctx, id, s.Now())
	if err != nil {
		return err
	}
	s.auth.Forget(revoked)
	s.polls.dismiss(id)
	s.scheduler.NoteWrite()
	s.Log.Info("a host was deleted", "host", id)
	return nil
}

func (s *Server) status(ctx context.Context, from reading) (api.Status, error) {
	now := s.Now()
	counts, err := s.Store.CountHosts(ctx, now)
	if err != nil {
		return api.Status{}, err
	}
	status := api.Status{
		Version: from.Number, Settled: from.settled, CreatedAt: from.CreatedAt, Algorithm: from.Algorithm,
		Clusters: len(from.leaves), Placed: from.Placed(), Unplaced: len(from.Unplaced),
		Live: counts.ByState[api.HostLive], Silent: counts.ByState[api.HostSilent],
		Departed: counts.ByState[api.HostDeparted], Imported: counts.ByState[api.HostImported],
		PathsHidden: counts.PathsHidden, OutstandingProbes: counts.Outstanding, Auditing: from.status.Auditing,
	}
	if counts.Outstanding > 0 {
		awaited, err := s.Store.AwaitedHosts(ctx, now)
		if err != nil {
			return api.Status{}, err
		}
		slices.Sort(awaited)
		status.Awaited = someHosts(len(awaited), awaited)
	}
	if counts.Cloned > 0 {
		cloned, err := s.Store.Hosts(ctx, fleet.HostQuery{State: api.HostLive, Cloned: true, Limit: namedHosts}, now)
		if err != nil {
			return api.Status{}, err
		}
		var ids []string
		for _, host := range cloned {
			ids = append(ids, host.ID)
		}
		status.Cloned = someHosts(counts.Cloned, ids)
	}
	return status, nil
}

// namedHosts is how many ids an [api.SomeHosts] has at most.
const namedHosts = 10

func someHosts(count int, ids []string) *api.SomeHosts {
	if len(ids) == 0 {
		return nil
	}
	return &api.SomeHosts{Count: count, First: ids[:min(len(ids), namedHosts)]}
}
