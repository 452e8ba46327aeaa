package scheduler

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"runtime/debug"
	"time"

	"github.com/riverqueue/river"

	"github.com/tracecluster/tracecluster/internal/scheduler/fleet"
	"github.com/tracecluster/tracecluster/internal/server/database"
)

// A Job is one kind of work. Its name is stored.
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

const (
	queueName = "steps"
	// requeueAfter is how often a step that has not ended is asked for again. It
	// trades needless duplicates for the delay after a replica has died.
	requeueAfter = 5 * time.Second
	// longestStep ends a step that hangs, and is far above what the largest fleet takes.
	// Without it, River would never clear away a step that a crash has left running.
	longestStep = 6 * time.Hour
)

// stepArgs is one step of a job, as River stores it.
type stepArgs struct {
	Job    Job   `json:"job"`
	Number int64 `json:"number"`
}

func (stepArgs) Kind() string { return "step" }

// queued is the step of a job that this replica asked for last.
type queued struct {
	number int64
	at     time.Time
}

func (s *Scheduler) newQueue() (database.Queue, error) {
	workers := river.NewWorkers()
	river.AddWorker(workers, river.WorkFunc(s.work))
	return s.Store.DB.NewQueue(&river.Config{
		// It has the audit and the upkeep, and room for a duplicate of a long step.
		Queues:                      map[string]river.QueueConfig{queueName: {MaxWorkers: 3}},
		Workers:                     workers,
		FetchCooldown:               10 * time.Millisecond,
		JobTimeout:                  longestStep,
		RescueStuckJobsAfter:        longestStep + time.Minute,
		MaxAttempts:                 1, // enqueue asks again
		CompletedJobRetentionPeriod: time.Hour,
		Logger:                      slog.New(warningsOnly{s.Log.Handler()}),
	})
}

func (s *Scheduler) stopQueue(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, 10*time.Second)
	defer cancel()
	if err := s.queue.StopAndCancel(ctx); err != nil {
		s.Log.Warn("left a step unfinished", "error", err)
	}
}

// enqueue hands steps to this replica's worker, if that is free, or to River. Replicas that
// see the same work queue one step between them.
func (s *Scheduler) enqueue(ctx context.Context, steps []stepArgs, now time.Time) error {
	once := &river.InsertOpts{Queue: queueName, UniqueOpts: river.UniqueOpts{ByArgs: true, ByPeriod: requeueAfter}}
	for _, next := range steps {
		if last := s.queued[next.Job]; next.Number == last.number && now.Sub(last.at).Abs() < requeueAfter {
			continue
		}
		if steps := s.steps[next.Job]; steps != nil {
			select {
			case steps <- next:
			default:
				continue
			}
		} else if _, err := s.queue.Insert(ctx, next, once); err != nil {
			return err
		}
		s.queued[next.Job] = queued{next.Number, now}
	}
	return nil
}

func (s *Scheduler) work(ctx context.Context, job *river.Job[stepArgs]) error {
	if s.steps[job.Args.Job] != nil {
		return nil // an older release has queued what is the worker's
	}
	defer s.Wake()
	err := s.Store.DB.WithLock(ctx, string(job.Args.Job), func() error { return s.takeAndReport(ctx, job.Args) })
	if errors.Is(err, database.ErrLocked) {
		return nil
	}
	return err
}

func (s *Scheduler) takeAndReport(ctx context.Context, args stepArgs) (err error) {
	ctx, cancel := context.WithTimeout(ctx, longestStep)
	defer cancel()
	began := s.Now()
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("panic: %v\n%s", cause, debug.Stack())
		}
		if errors.Is(err, fleet.ErrSuperseded) || errors.Is(ctx.Err(), context.Canceled) {
			err = nil // the step is another's, or will be
			return
		}
		if err != nil {
			s.Log.Error("a step failed and will be tried again", "job", args.Job, "step", args.Number, "error", err)
		}
		s.Replica.StepEnded(args.Job, s.Now().Sub(began), err)
	}()
	return s.take(ctx, args)
}

func (s *Scheduler) take(ctx context.Context, args stepArgs) error {
	now := s.Now()
	step := fleet.Step{Number: args.Number, Began: now, RetryUpTo: now.Add(-RetryDelay)}
	switch args.Job {
	case Clustering:
		return s.cluster(ctx, step)
	case Placing:
		return s.place(ctx, step)
	case Auditing:
		return s.audit(ctx, step)
	case Upkeep:
		return s.Lifetimes.Apply(ctx, s.Store, now)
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
