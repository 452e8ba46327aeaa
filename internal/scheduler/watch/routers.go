package watch

import (
	"context"
	"math"
	"net/netip"
	"time"

	"github.com/tracecluster/tracecluster/internal/addrscope"
	"github.com/tracecluster/tracecluster/internal/routergraph"
	"github.com/tracecluster/tracecluster/internal/scheduler/fleet"
	"github.com/tracecluster/tracecluster/internal/scheduler/watch/plan"
	"github.com/tracecluster/tracecluster/internal/watchapi"
	"github.com/tracecluster/tracecluster/measure"
)

// routersLast is how long a list of routers is served, unless there is a new version.
// Making it anew takes at most one part in routersShare of the time.
const routersLast, routersShare = time.Minute, 10

type routerCache struct {
	turn              chan struct{} // holds a token while the rest is in use
	routers           []watchapi.Router
	version           int64
	madeAt, notBefore time.Time
}

// Routers returns those of the stored traces, by falling betweenness. They must not be changed.
func (s *Service) Routers(ctx context.Context) ([]watchapi.Router, error) {
	c := &s.routers
	select {
	case c.turn <- struct{}{}:
		defer func() { <-c.turn }()
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	version, began := s.Tree().Number, time.Now()
	if c.routers != nil && (began.Before(c.notBefore) || c.version == version && s.Now().Sub(c.madeAt) < routersLast) {
		return c.routers, nil
	}
	// The work goes on if this caller gives up, or a large fleet's might never be done.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), routersLast)
	defer cancel()
	ranked, err := s.rankRouters(ctx)
	if err != nil {
		return nil, err
	}
	c.routers, c.version, c.madeAt = ranked.Served(), version, s.Now()
	c.notBefore = began.Add(routersShare * time.Since(began))
	return c.routers, nil
}

func (s *Service) rankRouters(ctx context.Context) (plan.Routers, error) {
	hosts, err := s.Store.Hosts(ctx, fleet.HostQuery{Limit: math.MaxInt32}, s.Now())
	if err != nil {
		return plan.Routers{}, err
	}
	var routes routergraph.Collector
	byID := make(map[string]fleet.Host, len(hosts))
	for _, h := range hosts {
		if byID[h.ID] = h; h.Vouched || !h.IsAgent() {
			routes.AddHost(h.ID, addrscope.Host{Addr: h.Addr, PublicAddr: h.PublicAddr, Network: h.Network})
		}
	}
	err = s.Store.EachTrace(ctx, func(trace measure.Trace) {
		h, known := byID[trace.Source]
		if h.IsAgent() {
			trace.SourceAddr, trace.PublicAddr, trace.Network = netip.Addr{}, h.PublicAddr, h.Network
		}
		if known && !h.Departed && !trace.Time.Before(h.MovedAt) {
			routes.AddTrace(trace)
		}
	})
	if err != nil {
		return plan.Routers{}, err
	}
	return plan.Rank(ctx, routes.Graph())
}
