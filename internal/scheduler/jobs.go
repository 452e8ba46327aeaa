// Package scheduler does the server's work in the background: clustering the fleet,
// placing newcomers, auditing, and letting things expire.
//
// A job goes in steps and remembers nothing between them. Each step reads the
// database, replays its algorithm, and stores the probes that it wants next, so
// any replica can take the next one. River hands the steps out.
package scheduler

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/riverqueue/river"

	"github.com/tracecluster/tracecluster/clustering"
	"github.com/tracecluster/tracecluster/internal/storage"
)

// A Job is one kind of work.
type Job string

// The jobs.
const (
	Clustering Job = "cluster"
	Placing    Job = "place"
	Auditing   Job = "audit"
	Upkeep     Job = "upkeep"
)

// All lists the jobs.
var All = []Job{Clustering, Placing, Auditing, Upkeep}

// Settings are the operator's choices. With the zero value nothing expires, and
// no audit starts by itself.
type Settings struct {
	Options   clustering.Options
	Lifetimes storage.Lifetimes
	Audits    Audits
}

// Validate returns an error that names the first setting that cannot work.
func (s Settings) Validate() error {
	l := s.Lifetimes
	switch {
	case min(l.Refresh, l.Retention, l.ImportRetention, l.DepartAfter, l.ForgetAfter, s.Audits.Every) < 0:
		return errors.New("a lifetime or interval is negative; give 0 for never")
	case l.Retention > 0 && l.Retention < 2*l.Refresh:
		return fmt.Errorf("measurements kept for %v could expire before they are repeated; make --retention at least twice --refresh (%v)", l.Retention, l.Refresh)
	case l.DepartAfter > 0 && l.DepartAfter < storage.Patience, l.ForgetAfter > 0 && l.ForgetAfter < storage.Patience:
		return fmt.Errorf("a live agent may be silent for %v, so --depart-after and --forget-after cannot be less", storage.Patience)
	}
	return errors.Join(s.Options.Validate(), s.Audits.validate())
}

// Config is what a [Queue] is made from.
type Config struct {
	Settings
	Store *storage.Store
	Log   *slog.Logger
	Now   func() time.Time
	// Ended is told of each step that this replica has taken, or failed at.
	Ended func(job Job, took time.Duration, err error)
}

// A Queue is one replica's share of the work.
type Queue struct {
	Config
	storage.Queue
	queued map[Job]queued
}

// stepArgs is one step of a job, as River stores it.
type stepArgs struct {
	Job    Job   `json:"job"`
	Number int64 `json:"number"`
}

func (stepArgs) Kind() string { return "step" }

// New returns a queue that works once it is started.
func New(config Config) (*Queue, error) {
	q := &Queue{Config: config, queued: make(map[Job]queued)}
	workers := river.NewWorkers()
	river.AddWorker(workers, river.WorkFunc(q.work))
	var err error
	q.Queue, err = q.Store.NewQueue(&river.Config{
		// One more than there are jobs, so that a twin of a long step holds none up.
		Queues:                      map[string]river.QueueConfig{queueName: {MaxWorkers: len(All) + 1}},
		Workers:                     workers,
		FetchCooldown:               10 * time.Millisecond,
		JobTimeout:                  -1,
		MaxAttempts:                 1, // Schedule asks again
		CompletedJobRetentionPeriod: time.Hour,
		Logger:                      slog.New(warningsOnly{q.Log.Handler()}),
	})
	return q, err
}

func (q *Queue) work(ctx context.Context, job *river.Job[stepArgs]) error {
	name, began := job.Args.Job, q.Now()
	err := q.Store.Alone(ctx, string(name), func() error { return q.step(ctx, job.Args) })
	if errors.Is(err, storage.ErrSuperseded) || ctx.Err() != nil {
		return nil //nolint:nilerr // the step is another's, or will be
	}
	if err != nil {
		q.Log.Error("a step failed and will be tried again", "job", name, "step", job.Args.Number, "error", err)
	}
	q.Ended(name, q.Now().Sub(began), err)
	return err
}

func (q *Queue) step(ctx context.Context, args stepArgs) error {
	switch args.Job {
	case Clustering:
		return q.cluster(ctx, args.Number)
	case Placing:
		return q.place(ctx, args.Number)
	case Auditing:
		return q.audit(ctx, args.Number)
	case Upkeep:
		return q.Store.Tend(ctx, q.Lifetimes, q.Now())
	default:
		return fmt.Errorf("this release has no job %q", args.Job)
	}
}

// warningsOnly keeps River's routine out of the server's log.
type warningsOnly struct{ slog.Handler }

func (h warningsOnly) Enabled(ctx context.Context, level slog.Level) bool {
	return level >= slog.LevelWarn && h.Handler.Enabled(ctx, level)
}

func (h warningsOnly) WithAttrs(attrs []slog.Attr) slog.Handler {
	return warningsOnly{h.Handler.WithAttrs(attrs)}
}

func (h warningsOnly) WithGroup(name string) slog.Handler {
	return warningsOnly{h.Handler.WithGroup(name)}
}
