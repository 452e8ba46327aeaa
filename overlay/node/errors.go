package node

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/tracecluster/tracecluster/overlay"
	"github.com/tracecluster/tracecluster/overlay/internal/runtime/blob"
	"github.com/tracecluster/tracecluster/overlay/internal/runtime/live"
	"github.com/tracecluster/tracecluster/overlay/internal/runtime/member"
	"github.com/tracecluster/tracecluster/overlay/internal/service/location"
	"github.com/tracecluster/tracecluster/overlay/internal/service/multicast"
	"github.com/tracecluster/tracecluster/overlay/internal/service/store"
)

// The kinds of error that a node returns, for [errors.Is]. An error's own text has the cause.
var (
	// ErrNotFound means that there is no such key, blob or published object.
	ErrNotFound = errors.New("not found")
	// ErrInvalid means that a request can never succeed as it is.
	ErrInvalid = errors.New("the request is not valid")
	// ErrFull means that a limit on what nodes hold has been reached.
	ErrFull = errors.New("there is no room")
	// ErrUnavailable means that a later attempt may succeed. A write or a message that
	// ends with it may or may not take effect.
	ErrUnavailable = errors.New("the overlay cannot answer for now; try again")
	// ErrRefused means that the server does not admit the host. A running node goes on
	// applying, and takes part again once it is admitted.
	ErrRefused = live.ErrRefused
	// ErrClosed means that the node has been closed.
	ErrClosed = live.ErrStopped
)

// A kindError is an error that also is one of the kinds.
type kindError struct {
	error
	kind error
}

func (e kindError) Unwrap() []error { return []error{e.error, e.kind} }

func invalid(format string, args ...any) error {
	return kindError{fmt.Errorf(format, args...), ErrInvalid}
}

// classify gives the errors of the node's parts their kinds.
func classify(err error) error {
	is := func(causes ...error) bool {
		return slices.ContainsFunc(causes, func(cause error) bool { return errors.Is(err, cause) })
	}
	switch {
	case is(store.ErrFull, location.ErrTooMany):
		return kindError{err, ErrFull}
	case is(store.ErrNotFound, location.ErrNotFound):
		return kindError{err, ErrNotFound}
	case is(store.ErrTooLarge, multicast.ErrInvalid):
		return kindError{err, ErrInvalid}
	case is(store.ErrUnavailable, store.ErrOutside, blob.ErrIncomplete, overlay.ErrNoRoute,
		multicast.ErrBusy, multicast.ErrUnavailable, location.ErrUnavailable, location.ErrUnconfirmed):
		return kindError{err, ErrUnavailable}
	}
	return err
}

// usable says why the node takes no requests, if it takes none.
func (n *Node) usable() error {
	select {
	case <-n.ending:
		return ErrClosed
	default:
	}
	if !n.session.Admitted() {
		return ErrRefused
	}
	return nil
}

// await is [live.Await] with a time limit. Work can be cut off without a word when a
// node moves to another cluster.
func await[T any](ctx context.Context, n *Node, start func(m *member.Member, done func(T, error))) (value T, err error) {
	if err := errors.Join(n.usable(), context.Cause(ctx)); err != nil {
		return value, err
	}
	timing := n.config.Timing
	ctx, cancel := context.WithTimeoutCause(ctx, max(30*timing.Timeout, 60*timing.Period), ErrUnavailable)
	defer cancel()
	value, err = live.Await(ctx, n.session.Host, start)
	return value, classify(err)
}

// run is await for work that has no result.
func run(ctx context.Context, n *Node, start func(m *member.Member, done func(error))) error {
	_, err := await(ctx, n, func(m *member.Member, done func(struct{}, error)) {
		start(m, func(err error) { done(struct{}{}, err) })
	})
	return err
}
