package scheduler

import (
	"context"
	"time"

	"github.com/riverqueue/river"

	"github.com/tracecluster/tracecluster/internal/storage"
)

const (
	queueName = "steps"
	// A burst of writes makes one run: it starts after a lull, or once the
	// first write has waited long enough.
	lull, longestWait = 500 * time.Millisecond, 2 * time.Second
	// requeueAfter is how often a step that has not ended is asked for again, in
	// case the replica that took it has died.
	requeueAfter = 5 * time.Second
)

// once lets replicas that see the same work queue one step between them.
var once = &river.InsertOpts{Queue: queueName, UniqueOpts: river.UniqueOpts{ByArgs: true, ByPeriod: requeueAfter}}

// queued is the step of a job that this replica asked for last.
type queued struct {
	number int64
	at     time.Time
}

// Schedule queues the steps that are due. It is called from one goroutine.
func (q *Queue) Schedule(ctx context.Context, p storage.Progress, now time.Time) error {
	for _, next := range []struct {
		stepArgs
		due bool
	}{
		{stepArgs{Placing, p.Placing.Steps + 1}, p.Placing.Ready},
		{stepArgs{Clustering, p.Clustering.Steps + 1}, runIsDue(p.Clustering, now)},
		{stepArgs{Auditing, p.Audit.Steps + 1}, q.Audits.isDue(p, now)},
		{stepArgs{Upkeep, p.TendedAt.Unix()}, now.Sub(p.TendedAt).Abs() >= storage.TendEvery},
	} {
		last := q.queued[next.Job]
		if !next.due || next.Number == last.number && now.Sub(last.at).Abs() < requeueAfter {
			continue
		}
		if _, err := q.Insert(ctx, next.stepArgs, once); err != nil {
			return err
		}
		q.queued[next.Job] = queued{next.Number, now}
	}
	return nil
}

func runIsDue(p storage.ClusteringProgress, now time.Time) bool {
	roundIsOver := p.Awaiting && !p.Outstanding
	if roundIsOver || p.Stalled || p.Rested {
		return true
	}
	if p.FirstChange.IsZero() {
		return false
	}
	// Abs keeps a clock that was set back from holding the run up.
	return now.Sub(p.LastChange).Abs() >= lull || now.Sub(p.FirstChange).Abs() >= longestWait
}
