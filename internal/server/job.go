package server

import (
	"context"
	"errors"
	"iter"
	"log/slog"
	"time"

	"github.com/riverqueue/river"

	"github.com/tracecluster/tracecluster/clustering"
	"github.com/tracecluster/tracecluster/internal/storage"
	"github.com/tracecluster/tracecluster/measure"
)

// runArgs is the job of one clustering run. Of several jobs with one number,
// the first to finish counts and the others change nothing.
type runArgs struct {
	Number int64 `json:"number"`
}

func (runArgs) Kind() string { return "cluster" }

// uniqueRun lets replicas that see the same work queue one job between them.
// The period bounds the delay when the replica that took the job dies for good.
var uniqueRun = &river.InsertOpts{UniqueOpts: river.UniqueOpts{ByArgs: true, ByPeriod: time.Minute}}

func (s *Server) newQueue() (storage.Queue, error) {
	workers := river.NewWorkers()
	river.AddWorker(workers, river.WorkFunc(s.work))
	return s.Store.NewQueue(&river.Config{
		Queues:                      map[string]river.QueueConfig{river.QueueDefault: {MaxWorkers: 1}},
		Workers:                     workers,
		FetchCooldown:               10 * time.Millisecond,
		JobTimeout:                  -1,
		MaxAttempts:                 1, // the watcher asks again
		CompletedJobRetentionPeriod: time.Hour,
		Logger:                      slog.New(warningsOnly{s.Log.Handler()}),
	})
}

func (s *Server) work(ctx context.Context, job *river.Job[runArgs]) error {
	err := s.run(ctx, job.Args.Number)
	select {
	case s.runEnded <- struct{}{}:
	default:
	}
	if errors.Is(err, storage.ErrSuperseded) {
		return nil
	}
	if err != nil && ctx.Err() == nil {
		s.Log.Error("a clustering run failed and will be tried again", "run", job.Args.Number, "error", err)
	}
	return err
}

// run replays the algorithm on all that is stored. The first round that it
// cannot answer from there goes to the agents; the algorithm carries on without
// it, so the result is the best that can be said for now.
func (s *Server) run(ctx context.Context, number int64) error {
	began, evidence := s.Now(), clustering.NewEvidence()
	addAgent := func(h storage.Host) error {
		return evidence.AddHost(clustering.Host{
			ID: h.ID, Addr: h.Addr, PublicAddr: h.PublicAddr, Network: h.Network, Live: h.IsLive(began),
		})
	}
	run, err := s.Store.BeginRun(ctx, number, storage.Loader{Agent: addAgent, Measurement: evidence.Add}, began)
	if err != nil {
		return err
	}

	var next []measure.Probe
	keepFirstRound := func(_ context.Context, round iter.Seq[measure.Probe], _ func(measure.Measurement) error) error {
		if len(next) > 0 {
			return nil
		}
		for probe := range round {
			if !run.GaveUp(probe) {
				next = append(next, probe)
			}
		}
		return nil
	}
	result, err := clustering.Run(ctx, evidence, s.Options, keepFirstRound)
	if err != nil {
		return err
	}
	s.Log.Debug("clustered", "run", number, "probes", len(next), "took", s.Now().Sub(began))
	return s.Store.FinishRun(ctx, run, treeOf(result), next, s.Now())
}

func treeOf(result *clustering.Result) storage.Tree {
	tree := storage.Tree{Algorithm: string(result.Algorithm)}
	for _, c := range result.Clusters {
		tree.Clusters = append(tree.Clusters, storage.Cluster{
			ID: c.ID, Parent: c.Parent, Tier: c.Tier, Size: c.Size, Hosts: c.Hosts, Landmarks: c.Landmarks, RTT: c.RTT,
		})
	}
	for _, u := range result.Unplaced {
		tree.Unplaced = append(tree.Unplaced, storage.Unplaced{Host: u.Host, Reason: u.Reason})
	}
	return tree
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
