package scheduler

import (
	"context"
	"fmt"
	"time"

	"github.com/tracecluster/tracecluster/clustering"
	"github.com/tracecluster/tracecluster/internal/storage"
	"github.com/tracecluster/tracecluster/internal/tree"
)

const (
	// A round goes on without the late agents while they are at most one in stragglers.
	stragglers = 10
	// A fleet that has grown by this factor since it last settled is clustered afresh.
	maxGrowth = 1.5
	// longestAfresh is how long a fleet that never comes to rest is clustered afresh.
	longestAfresh = time.Hour
)

// cluster replays the algorithm on all that is stored. The first round that it
// cannot answer from there goes to the agents; the algorithm carries on without
// it, so the result is the best that can be said for now.
func (q *Queue) cluster(ctx context.Context, number int64) error {
	began, evidence := q.Now(), clustering.NewEvidence()
	live := 0
	run, err := q.Store.BeginRun(ctx, number, storage.Loader{
		Host: func(h storage.Host) error {
			if h.IsLive(began) {
				live++
			}
			return evidence.AddHost(h.Member(began))
		},
		Measurement: evidence.Add,
	}, began)
	if err != nil {
		return err
	}

	options := q.optionsAt(began, run.Base)
	steady := run.Steadiness
	options.Afresh = steady.Options != q.optionsText() || float64(run.Hosts) > maxGrowth*float64(steady.Hosts)
	next := round{skip: run.GaveUp, waitsFor: func(asked map[string]bool) bool {
		for host := range asked {
			if !run.IsLate(host) {
				return true
			}
		}
		return len(asked) > max(1, live/stragglers)
	}}
	result, err := clustering.Run(ctx, evidence, options, next.collect)
	if err != nil {
		return err
	}
	outcome := storage.Outcome{Tree: tree.Of(result), Round: next.probes}
	if outcome.Atlas, err = result.Estimates().MarshalBinary(); err != nil {
		return err
	}
	if outcome.Steadiness, err = q.steadinessAfter(ctx, run, options.Afresh, len(next.probes) > 0); err != nil {
		return err
	}
	q.Log.Debug("clustered", "run", number, "afresh", options.Afresh, "probes", len(next.probes), "took", q.Now().Sub(began))
	return q.Store.FinishRun(ctx, run, outcome, q.Now())
}

// optionsAt returns the options for a step that follows on a version.
func (s Settings) optionsAt(now time.Time, base storage.Version) clustering.Options {
	options := s.Options
	options.Previous, options.StaleBefore = base.Result(), s.staleBefore(now)
	return options
}

func (s Settings) staleBefore(now time.Time) time.Time {
	if s.Lifetimes.Refresh == 0 {
		return time.Time{}
	}
	return now.Add(-s.Lifetimes.Refresh)
}

// optionsText differs between options that make different trees. It is stored.
func (s Settings) optionsText() string {
	o := s.Options
	return fmt.Sprintln(o.Algorithm, o.Clusters, o.MaxSize, o.MaxRTT, o.Landmarks, o.Anycast, o.Dimensions, o.Seed)
}

// steadinessAfter decides whether the next run holds on to this one's tree. A
// tree made while a fleet starts up, or halfway through an import, is not worth it.
func (q *Queue) steadinessAfter(ctx context.Context, run *storage.Run, afresh, probing bool) (storage.Steadiness, error) {
	steady := storage.Steadiness{Hosts: run.Hosts, Options: q.optionsText()}
	since := run.Steadiness.AfreshSince
	if since.IsZero() {
		since = run.Began
	}
	if !afresh || run.Began.Sub(since) > longestAfresh {
		return steady, nil
	}
	progress, err := q.Store.Progress(ctx, q.Now())
	if probing || progress.Clustering.LastChange.After(run.Began) {
		return storage.Steadiness{AfreshSince: since}, err
	}
	return steady, err
}
