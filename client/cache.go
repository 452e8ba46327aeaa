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
	fallbackTimeout = 5 * time.Second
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
}

// ask returns a fresh answer or, if the server is away, the last one.
func ask[T any](ctx context.Context, c *cache, key cacheKey, fetch func(context.Context) (T, int64, error)) (Answer[T], error) {
	last, remembered := c.answers.Load(key)
	call := ctx
	if remembered {
		var cancel context.CancelFunc
		call, cancel = context.WithTimeout(ctx, fallbackTimeout)
		defer cancel()
	}
	floor := c.version.Load()
	value, version, err := fetch(call)
	switch {
	case err == nil:
		c.saw(floor, version)
		fresh := Answer[T]{Value: value, Version: version}
		if _, replaced := c.answers.Swap(key, fresh); !replaced && c.size.Add(1) > maxAnswers {
			c.answers.Range(func(other, _ any) bool { return other == key || !c.forget(other.(cacheKey)) })
		}
		return fresh, nil
	case isRefusal(err):
		c.forget(key)
	case remembered && !errors.Is(ctx.Err(), context.Canceled):
		stale := last.(Answer[T])
		stale.Stale = true
		return stale, nil
	}
	return Answer[T]{}, err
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
	return ok && problem.Status < http.StatusInternalServerError &&
		problem.Status != http.StatusTooManyRequests && problem.Status != http.StatusRequestTimeout
}
