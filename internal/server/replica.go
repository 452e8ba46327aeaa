package server

import (
	"context"
	"time"

	"github.com/tracecluster/tracecluster/internal/scheduler"
)

// A replica keeps a server's memory in step with the database, whichever replica
// wrote to it. It is a [scheduler.Replica].
type replica struct {
	*Server
	// steps and tokenEdits are those of the status that was last acted on.
	steps, tokenEdits int64
}

func (r *replica) Load(ctx context.Context, status scheduler.Status) error {
	if status.TokenEdits != r.tokenEdits {
		if err := r.auth.Reload(ctx); err != nil {
			return err
		}
		r.tokenEdits = status.TokenEdits
	}
	if err := r.refreshView(ctx, status); err != nil || status.Steps == r.steps {
		return err
	}
	hosts, err := r.Store.AwaitedHosts(ctx, r.Now())
	if err == nil {
		r.polls.await(hosts)
		r.steps = status.Steps
	}
	return err
}

func (r *replica) DatabaseFailed() {
	last := *r.view.Load()
	last.down = true
	r.show(last)
}

func (r *replica) LeaseChanged(held bool) { r.metrics.isWorker.Set(oneIf(held)) }

func (r *replica) StepEnded(job scheduler.Job, took time.Duration, err error) {
	r.metrics.steps.WithLabelValues(string(job)).Observe(took.Seconds())
	if err != nil {
		r.metrics.failedSteps.WithLabelValues(string(job)).Inc()
	}
}

func (r *replica) refreshView(ctx context.Context, status scheduler.Status) (err error) {
	last := r.view.Load()
	current := last.snapshot
	if status.Version < current.Number {
		r.Log.Warn("the database has gone back, as if restored from a backup", "from", current.Number, "to", status.Version)
		current = emptySnapshot()
	}
	if current != last.snapshot || status.Version != current.Number || status.Epoch != current.epoch || status.LabelEdits != current.labels.Edits {
		if current, err = r.loadSnapshot(ctx, current); err != nil {
			return err
		}
	}
	if current.Number != last.Number {
		r.watching.ReadStates(ctx)
		r.Log.Info("serving a new version", "version", current.Number,
			"clusters", len(current.leaves), "hosts", current.Placed(), "unplaced", len(current.Unplaced))
	}
	r.show(view{snapshot: current, status: status})
	return nil
}

// show replaces the view, and wakes those who wait for that.
func (r *replica) show(next view) {
	next.outdated = make(chan struct{})
	last := r.view.Swap(&next)
	close(last.outdated)
	if last.snapshot != next.snapshot {
		close(last.replaced)
	}
}
