// Package batch lets calls that arrive together share one query or one transaction.
package batch

import (
	"context"
	"sync"
	"time"
)

const (
	// MaxSize bounds how long one batch holds its locks.
	MaxSize = 500
	// gap is the least time from one batch to the next while calls are queueing. A longer
	// one makes larger batches, which cost less for each call, and delays each call as much.
	gap = 10 * time.Millisecond
	// The callers of a batch go on releasedAtOnce at a time, so that other work gets its turn between them.
	releasedAtOnce, releasePause = 8, time.Millisecond
	// timeout ends a batch whose database hangs. No caller's context can, since it is shared.
	timeout = time.Minute
)

// A Queue runs one batch at a time. A call that finds it idle does not wait for others.
type Queue[T any] struct {
	do func(context.Context, []T) error

	mu      sync.Mutex
	waiting []call[T]
	running bool
	// turn is closed when the next batch is taken.
	turn chan struct{}
}

type call[T any] struct {
	item      T
	abandoned <-chan struct{}
	done      chan<- error
}

// New returns a queue whose batches are run by do.
func New[T any](do func(context.Context, []T) error) *Queue[T] {
	return &Queue[T]{do: do, turn: make(chan struct{})}
}

// Do returns the error of the item's batch. If ctx ends first, the batch may still be
// run, so the caller must then leave the item alone.
func (q *Queue[T]) Do(ctx context.Context, item T) error {
	done := make(chan error, 1)
	q.mu.Lock()
	if q.waiting = append(q.waiting, call[T]{item, ctx.Done(), done}); !q.running {
		q.running = true
		go q.run(context.WithoutCancel(ctx))
	}
	q.mu.Unlock()
	select {
	case err := <-done:
		return err
	case <-ctx.Done():
		return ctx.Err()
	}
}

// AwaitRoom returns once less than a whole batch is waiting.
func (q *Queue[T]) AwaitRoom(ctx context.Context) error {
	for {
		q.mu.Lock()
		waiting, turn := len(q.waiting), q.turn
		q.mu.Unlock()
		if waiting < MaxSize {
			return nil
		}
		select {
		case <-turn:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

func (q *Queue[T]) run(ctx context.Context) {
	for began := (time.Time{}); ; {
		if waiting := q.remaining(); waiting == 0 {
			return
		} else if waiting < MaxSize {
			time.Sleep(time.Until(began.Add(gap)))
		}
		began = time.Now()
		q.runBatch(ctx, q.take())
	}
}

// remaining counts the calls that wait. If there are none, the queue is idle from then on.
func (q *Queue[T]) remaining() int {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.running = len(q.waiting) > 0
	return len(q.waiting)
}

func (q *Queue[T]) take() (batch []call[T]) {
	q.mu.Lock()
	defer q.mu.Unlock()
	n := min(len(q.waiting), MaxSize)
	for _, c := range q.waiting[:n] {
		select {
		case <-c.abandoned:
		default:
			batch = append(batch, c)
		}
	}
	clear(q.waiting[:n])
	close(q.turn)
	q.waiting, q.turn = q.waiting[n:], make(chan struct{})
	return batch
}

func (q *Queue[T]) runBatch(ctx context.Context, batch []call[T]) {
	if len(batch) == 0 {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	items := make([]T, len(batch))
	for i, c := range batch {
		items[i] = c.item
	}
	err := q.do(ctx, items)
	go func() {
		for i, c := range batch {
			if i > 0 && i%releasedAtOnce == 0 {
				time.Sleep(releasePause)
			}
			c.done <- err
		}
	}()
}
