package scheduler

import (
	"context"
	"time"

	"github.com/tracecluster/tracecluster/internal/scheduler/fleet"
)

// The tests in upkeep_test.go hold the plan to these values.
const (
	// A gap of more than outage between two upkeeps, or twenty missed, was an outage of
	// the service. Nothing expires for the grace that follows, in which agents call
	// again and measure afresh.
	outage, grace = 5 * time.Minute, time.Hour
	// Expired measurements are looked for every longestSweepGap, or sweepsPerLifetime
	// times in their lifetime if that is more often. Each sweep scans their table.
	longestSweepGap, sweepsPerLifetime = time.Hour, 10
	// A run looks for measurements to repeat runsPerRefresh times in each Refresh, so
	// they are repeated that fraction of it late at most.
	runsPerRefresh = 8
)

// Apply does what the passing of time calls for. It lets hosts depart and
// measurements expire, and calls for a run if there are probes to repeat.
func (l Lifetimes) Apply(ctx context.Context, store *fleet.Store, now time.Time) error {
	facts, err := store.UpkeepFacts(ctx)
	if err != nil {
		return err
	}
	return store.Upkeep(ctx, l.plan(facts, now), now)
}

func (l Lifetimes) plan(f fleet.UpkeepFacts, now time.Time) fleet.UpkeepPlan {
	upSince := f.UpSince
	if now.Sub(f.DoneAt).Abs() > outage {
		upSince = now
	}
	expiry := func(lifetime time.Duration) time.Time {
		if lifetime == 0 || now.Sub(upSince) < min(grace, lifetime) {
			return time.Time{}
		}
		return now.Add(-lifetime)
	}
	mayRepeat := l.Refresh > 0 && f.AnyLive && now.Sub(f.RunBegan) > l.Refresh/runsPerRefresh
	return fleet.UpkeepPlan{
		UpSince: upSince, DepartBefore: expiry(l.DepartAfter), ForgetBefore: expiry(l.ForgetAfter),
		Recluster: mayRepeat, Sweep: now.Sub(f.SweptAt).Abs() >= l.sweepGap(),
		AnswersBefore: expiry(l.Retention), ImportsBefore: expiry(l.ImportRetention), MembersBefore: expiry(fleet.MemberTimeout),
	}
}

func (l Lifetimes) sweepGap() time.Duration {
	gap := longestSweepGap
	for _, lifetime := range []time.Duration{l.Retention, l.ImportRetention} {
		if lifetime > 0 {
			gap = min(gap, lifetime/sweepsPerLifetime)
		}
	}
	return gap
}
