package client

import (
	"context"
	"errors"
	"iter"
	"math/rand/v2"
	"net/http"
	"slices"
	"time"

	"github.com/tracecluster/tracecluster/api"
)

const (
	// pollTimeout is well over the 25 seconds for which the server holds a call.
	pollTimeout = time.Minute
	// The pauses after failures double from the first to the longest.
	firstPause, longestPause = 200 * time.Millisecond, 10 * time.Second
)

// Watch yields a host's placement, and again whenever its cluster changes at
// any tier, until ctx ends.
//
// An error does not end the sequence: a loop that goes on has Watch wait for a
// host that is in no cluster, and call a server that is away ever more seldom.
// A change made meanwhile is yielded once the server is back.
func (c *Client) Watch(ctx context.Context, host string) iter.Seq2[Answer[Placement], error] {
	return func(yield func(Answer[Placement], error) bool) {
		w := watch{Client: c, host: host, yield: yield}
		for pause := firstPause; ctx.Err() == nil && !w.stopped; {
			err := w.tell(ctx)
			if err == nil && !w.stopped {
				err = w.awaitChange(ctx)
			}
			if err == nil {
				pause = firstPause
				continue
			}
			if ctx.Err() != nil || !yield(Answer[Placement]{}, err) {
				return
			}
			select {
			case <-ctx.Done():
			case <-time.After(pause/2 + rand.N(pause/2)):
			}
			pause = min(2*pause, longestPause)
		}
	}
}

type watch struct {
	*Client
	host    string
	yield   func(Answer[Placement], error) bool
	stopped bool
	since   int64      // the version up to which all has been told
	told    []api.Tier // nil if the host was last in no cluster
}

// tell yields where the host is, if that has changed, or that it is nowhere.
func (w *watch) tell(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, pollTimeout)
	defer cancel()
	answer, err := w.Placement(ctx, w.host)
	if problem, ok := errors.AsType[*api.Problem](err); ok && problem.Status == http.StatusNotFound {
		w.told, w.stopped = nil, !w.yield(answer, err)
		return nil
	}
	if err != nil {
		return err
	}
	w.since = answer.Version
	if w.told == nil || !slices.Equal(w.told, answer.Value.Tiers) {
		w.told, w.stopped = answer.Value.Tiers, !w.yield(answer, nil)
	}
	return nil
}

// awaitChange follows the feed until the host may have moved.
func (w *watch) awaitChange(ctx context.Context) error {
	for {
		poll, cancel := context.WithTimeout(ctx, pollTimeout)
		floor := w.version.Load()
		resp, err := w.server.ListChangesWithResponse(poll, &api.ListChangesParams{Since: w.since, Host: &w.host}, w.noOlder)
		cancel()
		if err != nil {
			return err
		}
		changes := resp.JSON200
		w.saw(floor, changes.Version)
		w.stalled.Store(false)
		if w.since = changes.Version; changes.Reset || len(changes.Changes) > 0 {
			return nil
		}
	}
}
