package watch

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"io/fs"
	"math/rand/v2"
	"net/http"
	"os"
	"slices"
	"time"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/internal/watchapi"
)

const (
	// maxSpooled is an hour of summaries at the default pace. The oldest make room.
	maxSpooled = 360
	// An agent with no plan asks for one after firstPause, and then ever more seldom, up to lastPause.
	firstPause, lastPause = time.Second, time.Minute
	// leastTimeout is the least time for a call, which otherwise has half a period. A
	// connection that leads through a dead switch must make way for another soon.
	leastTimeout = 2 * time.Second
)

// report hands in a summary each period, and adopts the plans that come back.
func (w *watcher) report(ctx context.Context) {
	spooled := w.readSpool()
	defer func() { w.writeSpool(spooled) }()
	next, pause, failing := time.Now().Add(rand.N(firstPause)), firstPause, len(spooled) > 0
	for {
		select {
		case <-ctx.Done():
			return
		case <-time.After(time.Until(next)):
		}
		summary, period := w.summarize(time.Now())
		spooled = append(spooled[max(0, len(spooled)+1-maxSpooled):], summary)
		var err error
		spooled, err = w.deliver(ctx, spooled, max(period/2, leastTimeout))
		spooled = slices.DeleteFunc(spooled, func(s watchapi.WatchSummary) bool { return len(s.Samples) == 0 })
		if err != nil && !failing && len(spooled) > 0 && ctx.Err() == nil {
			w.Log.Info("spooling the watches' summaries until the server takes them", "cause", err)
		}
		if failing || len(spooled) > 0 {
			w.writeSpool(spooled)
		}
		failing = len(spooled) > 0

		switch current := w.currentPeriod(); {
		case current == 0:
			next, pause = time.Now().Add(pause), min(2*pause, lastPause)
		case current != period || time.Since(next) > current:
			next, pause = time.Now().Add(rand.N(current)), firstPause // so that a fleet's calls are spread out
		default:
			next = next.Add(current)
		}
	}
}

func (w *watcher) currentPeriod() time.Duration {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.period
}

// deliver returns the summaries that are left. It drops those that the server will never take.
func (w *watcher) deliver(ctx context.Context, summaries []watchapi.WatchSummary, timeout time.Duration) ([]watchapi.WatchSummary, error) {
	for len(summaries) > 0 {
		n := min(len(summaries), watchapi.MaxSummaries)
		call, cancel := context.WithTimeout(ctx, timeout)
		plan, err := w.Report(call, watchapi.WatchReport{SentAt: time.Now().UTC(), Summaries: summaries[:n]})
		cancel()
		switch problem, _ := errors.AsType[*api.Problem](err); {
		case err == nil:
			w.adopt(plan)
		case problem == nil || !problem.IsRefusal() || problem.Status == http.StatusUnauthorized:
			return summaries, err
		case problem.Status == http.StatusNotFound || problem.Status == http.StatusConflict:
			w.adopt(watchapi.WatchPlan{}) // a server that knows no watching, or takes this host for a clone
		default:
			w.Log.Warn("the server refused the watches' summaries", "cause", err)
		}
		summaries = summaries[n:]
	}
	return nil, nil
}

// readSpool leaves out any line that is damaged.
func (w *watcher) readSpool() (summaries []watchapi.WatchSummary) {
	data, _ := os.ReadFile(w.SpoolFile) // there is seldom one
	for line := range bytes.Lines(data) {
		var summary watchapi.WatchSummary
		if json.Unmarshal(line, &summary) == nil {
			summaries = append(summaries, summary)
		}
	}
	return summaries
}

// writeSpool is called only while the server is away, so that a fleet at rest writes nothing.
func (w *watcher) writeSpool(summaries []watchapi.WatchSummary) {
	if w.SpoolFile == "" {
		return
	}
	var err error
	if len(summaries) == 0 {
		err = os.Remove(w.SpoolFile)
	} else {
		var lines bytes.Buffer
		for _, summary := range summaries {
			_ = json.NewEncoder(&lines).Encode(summary) // it has nothing that cannot be encoded
		}
		if err = os.WriteFile(w.SpoolFile+".new", lines.Bytes(), 0o600); err == nil {
			err = os.Rename(w.SpoolFile+".new", w.SpoolFile)
		}
	}
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		w.Log.Error("spooling the watches' summaries", "cause", err)
	}
}
