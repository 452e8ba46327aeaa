package scheduler

import (
	"time"

	"github.com/tracecluster/tracecluster/internal/scheduler/fleet"
)

// The tests in due_test.go hold each rule to these values.
const (
	// A burst of writes makes one run: it starts after a quietPeriod, or once the
	// first write has waited for longestWait. Longer ones save runs and delay versions.
	quietPeriod, longestWait = 500 * time.Millisecond, 2 * time.Second
	// While writes or answers are still coming, the worker rests restPerRun times as long as its
	// last run took. That bounds the share of its time that goes into versions which are soon replaced.
	restPerRun, longestRest = 4, 2 * time.Minute
	// LateAfter is how long an agent may go without answering any of its probes before
	// a round no longer waits for it. A shorter one plans more rounds on partial answers.
	LateAfter = 5 * time.Second
	// RetryDelay is how long a probe that was given up is not asked for again. Each
	// retry costs a run, and leaves the fleet unsettled while it is awaited.
	RetryDelay = 15 * time.Minute
	// UpkeepEvery is how soon an agent that has fallen silent is noticed. Each upkeep
	// scans the hosts.
	UpkeepEvery = 15 * time.Second
	// An audit comes early once the fleet has grown or shrunk by one host in
	// auditChangeOneIn, which trades pings for a report on the present fleet.
	auditChangeOneIn = 20
	// longestAuditDelay is how long an audit waits for the clustering to settle. A
	// large fleet may never do so, for someone is always joining.
	longestAuditDelay = time.Hour
)

// dueSteps returns the next step of each job that has work to do. Ages are taken
// without their sign, so that a clock that was set back holds nothing up.
func (s Settings) dueSteps(p fleet.Progress, now time.Time) (due []stepArgs) {
	if p.Placing.Ready || p.Placing.Edits {
		due = append(due, stepArgs{Placing, p.Placing.Steps + 1})
	}
	if runIsDue(p.Clustering, now) {
		due = append(due, stepArgs{Clustering, p.Clustering.Steps + 1})
	}
	if s.Audits.isDue(p, now) {
		due = append(due, stepArgs{Auditing, p.Audit.Steps + 1})
	}
	if now.Sub(p.UpkeepAt).Abs() >= UpkeepEvery {
		due = append(due, stepArgs{Upkeep, p.UpkeepAt.Unix()})
	}
	return due
}

// isIdle reports whether the newest version takes in all that is stored, and no
// probe that could change it is outstanding.
func isIdle(p fleet.Progress) bool {
	return p.Clustering.FirstChange.IsZero() && !p.Clustering.Awaiting && !p.Placing.Newcomers && !p.Placing.Edits
}

func runIsDue(p fleet.ClusteringProgress, now time.Time) bool {
	outstanding := p.LastDeadline.After(now)
	roundIsOver := p.Awaiting && !outstanding
	allBecameLate := outstanding && isLate(p.LastDeadline, now) && !isLate(p.LastDeadline, p.BeganAt)
	mayRetry := !p.FirstDeadline.IsZero() && now.Sub(p.FirstDeadline) >= RetryDelay
	quiet := p.LastChange.IsZero() || now.Sub(p.LastChange).Abs() >= quietPeriod
	writesAreIn := !p.FirstChange.IsZero() && (quiet || now.Sub(p.FirstChange).Abs() >= longestWait)
	mayRun := quiet && !outstanding || now.Sub(p.EndedAt).Abs() >= min(longestRest, restPerRun*p.EndedAt.Sub(p.BeganAt))
	return mayRun && (roundIsOver || allBecameLate || mayRetry || writesAreIn)
}

// isLate reports whether a probe has gone unanswered for [LateAfter]. Its deadline
// is a [fleet.AgentTimeout] after it was asked for, or after its host's last answer.
func isLate(deadline, now time.Time) bool { return deadline.Sub(now) <= fleet.AgentTimeout-LateAfter }

func (a Audits) isDue(p fleet.Progress, now time.Time) bool {
	last := p.Audit
	if last.Running {
		return !last.LastDeadline.After(now)
	}
	age := now.Sub(last.BeganAt).Abs()
	changed := auditChangeOneIn*max(p.Hosts-last.Hosts, last.Hosts-p.Hosts) > last.Hosts
	due := last.Wanted || a.Every > 0 && (changed || age >= a.Every)
	overdue := a.Every > 0 && p.Clustering.Stable && age-longestAuditDelay >= a.Every
	return p.Version > 0 && (due && isIdle(p) || overdue)
}
