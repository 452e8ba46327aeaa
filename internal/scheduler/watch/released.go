package watch

import (
	"context"
	"maps"
	"net/netip"
	"slices"

	"github.com/tracecluster/tracecluster/internal/addrscope"
	"github.com/tracecluster/tracecluster/internal/routergraph"
	"github.com/tracecluster/tracecluster/internal/server/database"
	"github.com/tracecluster/tracecluster/measure"
)

const (
	forWatching database.Purpose = "watch"
	// An agent that has sent no summary in reportWithin ticks is taken for one that knows no watching.
	reportWithin = 6
	// maxAsked is the most such agents that are asked in one tick, since their probes and
	// answers go through the database. If there are more, they take turns.
	maxAsked = 100
	// traceEvery is the number of an agent's turns in which each of its watches is traced once.
	traceEvery = 18
)

// askReleased has agents of earlier releases run their watches as ordinary probes, and returns their answers so far.
func (j *judge) askReleased(ctx context.Context) ([]summary, error) {
	released := slices.DeleteFunc(slices.Collect(maps.Keys(j.agents)), func(id string) bool {
		agent := j.agents[id]
		return agent.reports || !agent.live || j.ticks-agent.since < reportWithin
	})
	if len(released) == 0 {
		return nil, nil
	}
	answers, err := j.Store.TakeAnswers(ctx, forWatching)
	if err != nil {
		return nil, err
	}
	slices.Sort(released)
	groups := (len(released) + maxAsked - 1) / maxAsked
	var probes []measure.Probe
	for i := j.ticks % groups; i < len(released); i += groups {
		for n, w := range (*j.plan.get())[released[i]] {
			probes = append(probes, measure.Probe{Kind: measure.ProbePing, Source: released[i], Target: w.Addr, TargetHost: w.Target})
			if n == (j.ticks/groups+i)%traceEvery {
				probes = append(probes, measure.Probe{Kind: measure.ProbeTrace, Source: released[i], Target: w.Addr})
			}
		}
	}
	if len(probes) > 0 {
		err = j.Store.Ask(ctx, forWatching, probes, j.Now())
	}
	return j.summariesOfAnswers(answers), err
}

func (j *judge) summariesOfAnswers(answers []database.Measurement) (summaries []summary) {
	sole := j.soleRouters()
	for _, row := range answers {
		source := row.From().Source
		var s sample
		switch m := row.Measurement.(type) {
		case measure.Ping:
			s = sample{Addr: m.Target, Sent: m.Sent, Received: m.Received}
			s.MinMS, _ = m.MinRTT.Millis()
		case measure.Trace:
			s = sample{Addr: m.Target, Traced: m.Reached, Hops: j.sureHops(source, routergraph.Hops(m), sole)}
		}
		for _, w := range (*j.plan.get())[source] {
			if s.Target = w.Target; w.Addr == s.Addr {
				summaries = append(summaries, summary{Host: source, Time: row.ReceivedAt, Samples: []sample{s}})
			}
		}
	}
	return summaries
}

// soleRouters returns those that have no equal beside them.
func (j *judge) soleRouters() map[routergraph.RouterID]bool {
	sole := map[routergraph.RouterID]bool{}
	for _, rank := range j.ranked.Ranks {
		sole[rank.Router] = len(rank.CutOff) > 0
	}
	return sole
}

// sureHops leaves out the routers that a ping need not pass. Each ping of such an
// agent is a new flow, which load balancers may send another way than the trace.
func (j *judge) sureHops(source string, hops []netip.Addr, sole map[routergraph.RouterID]bool) []netip.Addr {
	agent := j.agents[source]
	if agent == nil || j.ranked.Graph == nil {
		return make([]netip.Addr, len(hops))
	}
	space := addrscope.Host{PublicAddr: agent.origin.PublicAddr, Network: agent.origin.Network}.Space()
	for i, addr := range hops {
		if router, found := j.ranked.Graph.Find(addr, space); !found || !sole[router] {
			hops[i] = netip.Addr{}
		}
	}
	return hops
}
