package scheduler

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/tracecluster/tracecluster/clustering"
	"github.com/tracecluster/tracecluster/internal/scheduler/fleet"
	"github.com/tracecluster/tracecluster/internal/scheduler/tree"
)

// The tests in cluster_test.go hold the decisions to these values.
const (
	// A round goes on without the late agents while they are at most one in lateOneIn.
	// More would speed up a slow fleet, and plan its next round on fewer answers.
	lateOneIn = 10
	// longestAfresh is how long a fleet that never comes to rest is clustered afresh,
	// and so how long its hosts may keep moving.
	longestAfresh = time.Hour
)

// cluster takes a run. That replays the algorithm on the mirror's evidence. The first round
// that it cannot answer from there goes to the agents; the algorithm carries on without
// it, so the result is the best that can be said for now.
func (s *Scheduler) cluster(ctx context.Context, step fleet.Step) error {
	run, err := s.Store.BeginRun(ctx, step)
	if err != nil {
		return err
	}
	if done, err := s.relink(ctx, run); done || err != nil {
		return err
	}
	began, hosts, evidence, live := step.Began, s.Store.Mirror.Members(), clustering.NewEvidence(), 0
	if err := s.Store.Mirror.Load(hosts, hosts, evidence); err != nil {
		return err
	}
	for _, id := range hosts {
		if host, _ := s.Store.Mirror.Host(id); host.Live {
			live++
		}
	}

	options := s.optionsAt(began, run.Base.Tree())
	options.Afresh = s.startsAfresh(run.Stability, len(hosts))
	options.Previous.FreshHosts = run.Stability.Hosts
	next := round{skip: givenUp(run.Step), waitsFor: punctualOrMany(run.Step, live)}
	result, err := clustering.Run(ctx, evidence, options, next.collect)
	if err != nil {
		return err
	}
	estimates, err := result.Estimates().MarshalBinary()
	if err != nil {
		return err
	}
	busy := len(next.probes) > 0
	if options.Afresh && !busy { // only then do the writes since it began decide anything
		progress, err := s.Store.Progress(ctx, s.Now())
		if err != nil {
			return err
		}
		busy = progress.Clustering.LastChange.After(began)
	}
	s.Log.Debug("clustered", "run", step.Number, "hosts", len(hosts), "afresh", options.Afresh, "probes", len(next.probes), "took", s.Now().Sub(began))
	outcome := fleet.Outcome{Tree: tree.Of(result), Estimates: estimates, Round: next.probes, Stability: s.stabilityAfter(run.Stability, len(hosts), busy, began)}
	return s.Store.FinishRun(ctx, run, outcome, s.Now())
}

// optionsAt returns the options for a step that follows on a tree.
func (s Settings) optionsAt(now time.Time, base tree.Tree) clustering.Options {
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
	text := fmt.Sprintln(o.Algorithm, o.Clusters, o.MaxSize, o.MaxRTT, o.Landmarks, o.Anycast, o.Dimensions, o.Seed)
	if o.TargetFCR > 0 || len(o.Unicast) > 0 { // without them, it is what every release stores
		text += fmt.Sprintln(o.TargetFCR, o.Unicast)
	}
	return text
}

func hasOutgrown(hosts, fresh int) bool {
	return (&clustering.Result{FreshHosts: fresh}).IsOutgrown(hosts)
}

// startsAfresh decides whether a run lets go of the last tree.
func (s Settings) startsAfresh(last fleet.Stability, hosts int) bool {
	return last.Options != s.optionsText() || hasOutgrown(hosts, last.Hosts)
}

// stabilityAfter decides whether the next run holds on to this one's tree. One made
// afresh while the fleet is busy, starting up or halfway through an import, is not worth it.
func (s Settings) stabilityAfter(last fleet.Stability, hosts int, busy bool, began time.Time) fleet.Stability {
	if !s.startsAfresh(last, hosts) {
		return last // so that growth counts from the last fresh start, in however many steps
	}
	since := cmp.Or(last.AfreshSince, began)
	if busy && began.Sub(since) <= longestAfresh {
		return fleet.Stability{AfreshSince: since}
	}
	return fleet.Stability{Hosts: hosts, Options: s.optionsText()}
}
