package api

import (
	"context"
	"maps"
	"math"
	"net/http"
	"strconv"
	"sync"
	"time"
)

// longestRetryAfter keeps one wrong header from silencing a fleet for a day.
const longestRetryAfter = 10 * time.Minute

// retryAfterSeconds reads either form of the header, or returns 0.
func retryAfterSeconds(header http.Header) int {
	text := header.Get("Retry-After")
	seconds, err := strconv.Atoi(text)
	if until, dateErr := http.ParseTime(text); err != nil && dateErr == nil {
		now, err := http.ParseTime(header.Get("Date")) // the sender's clock may differ from ours
		if err != nil {
			now = time.Now()
		}
		seconds = int(math.Ceil(min(until.Sub(now), longestRetryAfter).Seconds()))
	}
	return max(0, min(seconds, int(longestRetryAfter.Seconds())))
}

// everyCall is the key of a hold on all of a client's calls.
const everyCall = ""

// holds are the calls that must not be made yet, because of a Retry-After.
type holds struct {
	mu     sync.Mutex
	byCall map[string]hold
}

type hold struct {
	until time.Time
	cause Problem
}

func (h *holds) add(call string, cause Problem) {
	h.mu.Lock()
	defer h.mu.Unlock()
	now := time.Now()
	maps.DeleteFunc(h.byCall, func(_ string, each hold) bool { return each.until.Before(now) })
	if h.byCall == nil {
		h.byCall = make(map[string]hold)
	}
	h.byCall[call] = hold{now.Add(time.Duration(cause.RetryAfterSeconds) * time.Second), cause}
}

// wait returns once a call may be made. If ctx would end before then, it returns
// the answer that asked for the wait, at once.
func (h *holds) wait(ctx context.Context, call string) error {
	h.mu.Lock()
	last := h.byCall[everyCall]
	if own := h.byCall[call]; own.until.After(last.until) {
		last = own
	}
	h.mu.Unlock()
	left := time.Until(last.until)
	if left <= 0 {
		return nil
	}
	if deadline, ok := ctx.Deadline(); ok && deadline.Before(last.until) {
		last.cause.RetryAfterSeconds = int(math.Ceil(left.Seconds()))
		return &last.cause
	}
	select {
	case <-time.After(left):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}
