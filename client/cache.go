package client

import (
	"context"
	"errors"
	"net/http"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tracecluster/tracecluster/api"
)

const (
	// fallbackTimeout is how long the server may take when there is an answer to fall back on.
	// A shorter one gives stale answers when the server is only slow.
	fallbackTimeout = 2 * time.Second
	// backgroundTimeout bounds a call that nobody waits for. A longer one lets a slower
	// server answer, and notices later that a hung one is back.
	backgroundTimeout = 5 * time.Second
	// maxAnswers bounds the memory of a program that asks about ever new hosts.
	maxAnswers = 100_000
)

// A cacheKey identifies a call and its arguments.
type cacheKey struct {
	route, subject, other string
	limit                 int
}

// A cache holds the last answer to each call.
type cache struct {
	answers sync.Map // from a cacheKey to the Answer of its route
	size    atomic.Int64
	version atomic.Int64 // of the last fresh answer
	// While the server is stalled, remembered answers are given at once. Trying says
	// that a call is under way to see if it still is.
	stalled, trying atomic.Bool
}

// A fetcher asks the server, and returns its answer and the version of that.
type fetcher[T any] func(context.Context) (T, int64, error)

// ask returns a fresh answer or, if the server is away, the last one.
func ask[T any](ctx context.Context, c *cache, key cacheKey, fetch fetcher[T]) (Answer[T], error) {
	last, remembered := c.answers.Load(key)
	if !remembered {
		return refresh(ctx, c, key, fetch)
	}
	stale := last.(Answer[T])
	stale.Stale = true
	if c.stalled.Load() && ctx.Err() == nil {
		refreshInBackground(ctx, c, key, fetch)
		return stale, nil
	}
	call, cancel := context.WithTimeout(ctx, fallbackTimeout)
	defer cancel()
	fresh, err := refresh(call, c, key, fetch)
	if err == nil || isRefusal(err) || errors.Is(ctx.Err(), context.Canceled) {
		return fresh, err
	}
	return stale, nil
}

// refreshInBackground finds out whether a stalled server is back, one call at a time.
func refreshInBackground[T any](ctx context.Context, c *cache, key cacheKey, fetch fetcher[T]) {
	if c.trying.Swap(true) {
		return
	}
	go func() {
		defer c.trying.Store(false)
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), backgroundTimeout)
		defer cancel()
		_, _ = refresh(ctx, c, key, fetch) // the cache has the outcome
	}()
}

// refresh asks the server, and remembers what came of it.
func refresh[T any](ctx context.Context, c *cache, key cacheKey, fetch fetcher[T]) (Answer[T], error) {
	floor := c.version.Load()
	value, version, err := fetch(ctx)
	if !errors.Is(err, context.Canceled) {
		c.stalled.Store(makesCallersWait(err))
	}
	if isRefusal(err) {
		c.forget(key)
	}
	if err != nil {
		return Answer[T]{}, err
	}
	c.saw(floor, version)
	fresh := Answer[T]{Value: value, Version: version}
	if _, replaced := c.answers.Swap(key, fresh); !replaced && c.size.Add(1) > maxAnswers {
		c.answers.Range(func(other, _ any) bool { return other == key || !c.forget(other.(cacheKey)) })
	}
	return fresh, nil
}

// makesCallersWait tells a server that hangs, or asks for a pause, from one that fails at once.
func makesCallersWait(err error) bool {
	problem, ok := errors.AsType[*api.Problem](err)
	return ok && problem.RetryAfterSeconds > 0 || errors.Is(err, context.DeadlineExceeded)
}

func (c *cache) forget(key cacheKey) bool {
	_, had := c.answers.LoadAndDelete(key)
	if had {
		c.size.Add(-1)
	}
	return had
}

// saw notes the version that answered a call made when floor was the newest
// seen. It is lower only if the database has been restored from a backup.
func (c *cache) saw(floor, version int64) {
	for known := floor; !c.version.CompareAndSwap(known, version); {
		if known = c.version.Load(); known >= version {
			return
		}
	}
}

// noOlder keeps a replica that lags from answering.
func (c *cache) noOlder(_ context.Context, req *http.Request) error {
	req.Header.Set(api.VersionHeader, strconv.FormatInt(c.version.Load(), 10))
	return nil
}

// isRefusal tells a server that says no from one that cannot answer now.
func isRefusal(err error) bool {
	problem, ok := errors.AsType[*api.Problem](err)
	return ok && problem.IsRefusal()
}
