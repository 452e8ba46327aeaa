package watch

import (
	"context"
	"maps"
	"math"
	"net/netip"
	"slices"
	"time"

	"github.com/tracecluster/tracecluster/internal/addrscope"
	"github.com/tracecluster/tracecluster/internal/scheduler/fleet"
	"github.com/tracecluster/tracecluster/internal/scheduler/watch/plan"
	"github.com/tracecluster/tracecluster/measure"
)

const (
	// The plan is looked over every replanEvery ticks and for each new version, and its cover
	// of the routers every coverEvery. Each takes at most one part in planningShare of the time.
	replanEvery, coverEvery = 6, 30
	planningShare           = 50
)

// planning is what a judge remembers of its last plan.
type planning struct {
	version, routersVersion   int64
	plannedAt, coveredAt      int // ticks
	nextPlanning, nextRanking time.Time
	ranked                    plan.Routers
}

func (j *judge) replan(ctx context.Context) error {
	served, began := j.Tree(), time.Now()
	isDue := j.plannedAt == 0 || served.Number != j.version || j.ticks-j.plannedAt >= replanEvery
	if !isDue || served.Number == 0 || began.Before(j.nextPlanning) {
		return nil
	}
	hosts, err := j.listAgents(ctx)
	if err != nil {
		return err
	}
	last := *j.plan.get()
	next := plan.Next(last, hosts, served.Tree, served.Lookup)
	j.version, j.plannedAt, j.nextPlanning = served.Number, j.ticks, began.Add(planningShare*time.Since(began))
	if len(next) > 0 && j.ticks-j.coveredAt >= coverEvery {
		err = j.coverRouters(ctx, next, hosts)
	}
	if !next.Equal(last) {
		j.plan.set(&next)
	}
	return err
}

func (j *judge) coverRouters(ctx context.Context, next plan.Plan, hosts []plan.Host) error {
	if began := time.Now(); j.routersVersion != j.version && began.After(j.nextRanking) {
		ranked, err := j.rankRouters(ctx)
		if j.nextRanking = began.Add(planningShare * time.Since(began)); err != nil {
			return err
		}
		j.ranked, j.routersVersion = ranked, j.version
	}
	if j.coveredAt = j.ticks; j.ranked.Graph == nil {
		return nil
	}
	hopsOf := func(source string, w plan.Watch) []netip.Addr { return j.detector.get().Hops(pairOf(source, w)) }
	next.CoverRouters(hosts, j.ranked, hopsOf, j.ticks/coverEvery)
	return nil
}

// listAgents also brings the judge's own list up to date.
func (j *judge) listAgents(ctx context.Context) (agents []plan.Host, err error) {
	now := j.Now()
	hosts, err := j.Store.Hosts(ctx, fleet.HostQuery{Limit: math.MaxInt32}, now)
	if err != nil {
		return nil, err
	}
	listed := map[string]bool{}
	for _, h := range slices.DeleteFunc(hosts, func(h fleet.Host) bool { return !h.IsAgent() || h.Departed }) {
		known := h.ForClustering(now)
		agents = append(agents, plan.Host{ID: h.ID, Live: known.Live, Host: addrscope.Host{Addr: known.Addr, PublicAddr: h.PublicAddr, Network: h.Network}})
		if listed[h.ID] = true; j.agents[h.ID] == nil {
			j.agents[h.ID] = &agentState{since: j.ticks}
		}
		j.agents[h.ID].origin, j.agents[h.ID].live = measure.Origin{Source: h.ID, PublicAddr: h.PublicAddr, Network: h.Network}, known.Live
	}
	maps.DeleteFunc(j.agents, func(id string, _ *agentState) bool { return !listed[id] })
	return agents, nil
}
