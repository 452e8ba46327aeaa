// Package audit measures how good a clustering of live hosts is, with pings
// that no algorithm is given. Like the algorithms, it does no I/O and reads no
// clock.
//
// The unit of an audit is the row: one scored host's RTTs to the others. A
// small fleet has a whole row for each host. A large one has rows for a sample
// of its hosts, and each row is itself a sample, which is densest among the
// hosts that are nearest. docs/internals/audit.md gives the method.
package audit

import (
	"cmp"
	"context"
	"errors"
	"math/rand/v2"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/clustering"
	"github.com/tracecluster/tracecluster/measure"
)

// DefaultBudget buys all pairs in a fleet of up to 201 hosts.
const DefaultBudget = 100

// FewestHosts is the least number of live hosts among which a fellow can be false.
const FewestHosts = 3

const (
	// rowPings is the most pings in one row. More sharpen each row, and leave the budget
	// fewer rows. The tests in coverage_test.go hold the interval to its 95% with these.
	rowPings = 400
	// rowsPerBudget bounds the rows of a large fleet, whose interval depends on
	// their number and not on the fleet's size.
	rowsPerBudget = 3
)

// A Plan decides which pings an audit asks for, together with the contenders.
// Neither should change between the calls of [Run] that make up one audit.
type Plan struct {
	// Hosts lists every host. Only the live ones probe or are probed.
	Hosts []clustering.Host
	// Budget is the most pings for each live host, on average. At 0 none is sent.
	Budget int
	Seed   uint64
}

// A Contender is a clustering to be judged.
type Contender struct {
	// Result needs only its exported fields.
	Result *clustering.Result
	// Probes counts the traces and pings that it used, by host id.
	Probes map[string]int
}

// Run judges the served clustering and the baselines by the same pings. The
// caller fills in the report's Version and CreatedAt.
//
// Run keeps no state. It is given the answers so far as known, never asks for
// what they answer, and asks in at most five rounds. One host sends, and one
// receives, at most 400 pings and one more for each scored host, of which there
// are at most 3 × Budget.
//
// With a nil prober the report rests on known alone.
func Run(ctx context.Context, plan Plan, served Contender, baselines []Contender, known []measure.Ping, prober clustering.Prober) (api.Report, error) {
	if plan.Budget < 0 {
		return api.Report{}, errors.New("the audit's budget is negative")
	}
	a := &audit{plan: plan, fleet: newFleet(plan.Hosts, cmp.Or(served.Result, new(clustering.Result)).Clusters)}
	a.contenders = append(a.contenders, a.fleet.index(served))
	for _, baseline := range baselines {
		a.contenders = append(a.contenders, a.fleet.index(baseline))
	}
	a.pings = newPingTable(a.fleet, a.budget()*a.fleet.size(), known, prober)
	if whyUnmeasured := a.whyUnmeasured(); whyUnmeasured != "" {
		return a.report(api.AuditNone, nil, whyUnmeasured), nil
	}

	method, scored := a.chooseScored()
	rows, err := a.drawRows(ctx, scored)
	if err != nil {
		return api.Report{}, err
	}
	if err := a.pings.measureRows(ctx, rows); err != nil {
		return api.Report{}, err
	}
	return a.report(method, rows, ""), nil
}

// An audit is one call of [Run].
type audit struct {
	plan       Plan
	fleet      *fleet
	contenders []*contender // the served clustering first
	pings      *pingTable
}

// budget is the plan's, cut to what can be spent, so that no product overflows.
func (a *audit) budget() int { return min(a.plan.Budget, max(rowPings, a.fleet.size())) }

// whyUnmeasured says why nothing can be measured, if that is so.
func (a *audit) whyUnmeasured() string {
	switch {
	case len(a.contenders[0].leaves) == 0:
		return "No host is in a cluster yet. Start probe-agent on the hosts, or import their traces."
	case a.fleet.size() < FewestHosts:
		return "The fcr and the other figures need pings between the hosts, and fewer than three have a live agent. " +
			"Imported hosts are never probed. Run probe-agent on the hosts to have their clusters audited."
	case a.plan.Budget == 0:
		return "The fcr and the other figures need pings between the hosts, and the audit's budget allows none."
	case a.pings.prober == nil && len(a.pings.echoes) == 0:
		return "The fcr and the other figures need pings between the hosts, and no audit has ended yet. " +
			"One starts once the clustering has settled, unless --audit-every is 0; tracecluster report --audit calls for one."
	default:
		return ""
	}
}

// chooseScored takes as many hosts as the budget has rows for, evenly spaced
// along the fleet, so that each cluster has its share.
func (a *audit) chooseScored() (api.AuditMethod, []host) {
	size := a.fleet.size()
	method, count := api.AuditSample, min(size, rowsPerBudget*a.budget(), a.budget()*size/min(size-1, rowPings))
	if size-1 <= min(rowPings, 2*a.budget()) {
		method, count = api.AuditAllPairs, size
	}
	// A fixed order would give few different samples.
	random := a.random(streamScored, 0)
	scored := make([]host, 0, count)
	line := a.fleet.shuffledWithinLeaves(random)
	start := random.IntN(size)
	for i := range count {
		scored = append(scored, line[(start+i*size)/count])
	}
	return method, scored
}

// Each use of the seed has its own stream for each host, so that no answer
// disturbs another host's draws.
const (
	streamScored = iota
	streamDraw
	streamThinning
	streamPilot // and one more for each further round
)

func (a *audit) random(stream int, h host) *rand.Rand {
	const spread = 0x9e3779b97f4a7c15 // 2⁶⁴ over the golden ratio
	return rand.New(rand.NewPCG(a.plan.Seed*spread, (uint64(h)<<8+uint64(stream))*spread))
}
