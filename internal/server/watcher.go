package server

import (
	"context"
	"time"

	"github.com/tracecluster/tracecluster/internal/storage"
)

const (
	// tick is how often the watcher reads the database's progress.
	tick = 100 * time.Millisecond
	// A burst of writes makes one run: it starts after a lull, or once the
	// first write has waited long enough.
	lull, longestWait = 500 * time.Millisecond, 2 * time.Second
	// requeueAfter is how often the watcher asks again for a run that has not ended.
	requeueAfter = 5 * time.Second
)

// A watcher keeps one replica in step with the database, whichever replica
// wrote to it.
type watcher struct {
	*Server
	runs      int64 // the finished runs whose probes were announced
	queuedRun int64
	queuedAt  time.Time
}

func (w *watcher) watch(ctx context.Context) {
	ticker := time.NewTicker(tick)
	defer ticker.Stop()
	failing := false
	for {
		err := w.catchUp(ctx)
		switch {
		case ctx.Err() != nil:
			return
		case err != nil && !failing:
			w.Log.Error("the database fails; serving the last version and trying again", "error", err)
		case err == nil && failing:
			w.Log.Info("the database is back")
		}
		failing = err != nil
		select {
		case <-ctx.Done():
		case <-ticker.C:
		case <-w.runEnded:
		}
	}
}

func (w *watcher) catchUp(ctx context.Context) error {
	writes, now := w.writes.Load(), w.Now()
	progress, err := w.Store.Progress(ctx, now)
	if err != nil {
		return err
	}
	if err := w.refreshView(ctx, progress, writes); err != nil {
		return err
	}
	if err := w.announceProbes(ctx, progress, now); err != nil {
		return err
	}
	if !runIsDue(progress, now) {
		return nil
	}
	return w.queueRun(ctx, progress.Runs+1, now)
}

func runIsDue(p storage.Progress, now time.Time) bool {
	roundIsOver := p.Awaiting && !p.Outstanding
	if roundIsOver || p.Rested {
		return true
	}
	if p.FirstChange.IsZero() {
		return false
	}
	// Abs keeps a clock that was set back from holding the run up.
	return now.Sub(p.LastChange).Abs() >= lull || now.Sub(p.FirstChange).Abs() >= longestWait
}

func (w *watcher) refreshView(ctx context.Context, progress storage.Progress, writes int64) error {
	current := w.view.Load().edition
	if progress.Version != current.Number {
		version, err := w.Store.NewestVersion(ctx)
		if err != nil {
			return err
		}
		current = newEdition(version)
		w.Log.Info("serving a new version", "version", current.Number,
			"clusters", len(current.leaves), "hosts", len(current.leafOf), "unplaced", len(current.unplaced))
	}
	idle := progress.FirstChange.IsZero() && !progress.Awaiting && progress.Version == current.Number
	w.view.Store(&view{edition: current, idle: idle, writes: writes})
	return nil
}

func (w *watcher) announceProbes(ctx context.Context, progress storage.Progress, now time.Time) error {
	if progress.Runs == w.runs {
		return nil
	}
	hosts, err := w.Store.AwaitedHosts(ctx, now)
	if err != nil {
		return err
	}
	w.bells.ring(hosts)
	w.runs = progress.Runs
	return nil
}

func (w *watcher) queueRun(ctx context.Context, number int64, now time.Time) error {
	if number == w.queuedRun && now.Sub(w.queuedAt).Abs() < requeueAfter {
		return nil
	}
	// A process that was killed may have left this very run marked as running,
	// so the first job after a start does not give way to a twin.
	options := uniqueRun
	if w.queuedRun == 0 {
		options = nil
	}
	if _, err := w.queue.Insert(ctx, runArgs{Number: number}, options); err != nil {
		return err
	}
	w.queuedRun, w.queuedAt = number, now
	return nil
}
