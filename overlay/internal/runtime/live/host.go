// Package live runs an overlay member on real sockets and a real clock, and
// keeps it in touch with its server.
package live

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/tracecluster/tracecluster/overlay"
	"github.com/tracecluster/tracecluster/overlay/internal/runtime/member"
	"github.com/tracecluster/tracecluster/overlay/internal/runtime/transport"
	"github.com/tracecluster/tracecluster/overlay/internal/service/store"
)

// ErrStopped is the error of work that a host stopped before it was done.
var ErrStopped = errors.New("the node has stopped")

// A Host is a running member. It is safe for concurrent use.
type Host struct {
	transport *transport.Transport
	stopped   chan struct{}
	stopOnce  sync.Once

	mu     sync.Mutex // held while the member handles an event
	member *member.Member
}

// Start has a member join an overlay.
func Start(network transport.Config, config overlay.Config, keys *store.Store, services ...member.Service) *Host {
	h := &Host{stopped: make(chan struct{})}
	h.mu.Lock()
	defer h.mu.Unlock()
	h.transport = transport.Start(network, hostEnv{h})
	h.member = member.Join(hostEnv{h}, config, keys, services...)
	return h
}

// Do calls f between two events of the member. That is the only way to touch the
// member, its node or its services. f must not block.
func (h *Host) Do(f func(*member.Member)) {
	h.mu.Lock()
	defer h.mu.Unlock()
	f(h.member)
}

// Await is [Host.Do] for work that ends at a later event, by calling done. It
// returns what done was first given, the context's cause, or [ErrStopped].
func Await[T any](ctx context.Context, h *Host, start func(m *member.Member, done func(T, error))) (T, error) {
	type result struct {
		value T
		err   error
	}
	results := make(chan result, 1)
	h.Do(func(m *member.Member) {
		start(m, func(value T, err error) {
			select {
			case results <- result{value, err}:
			default:
			}
		})
	})
	select {
	case r := <-results:
		return r.value, r.err
	case <-ctx.Done():
		var none T
		return none, context.Cause(ctx)
	case <-h.stopped:
		var none T
		return none, ErrStopped
	}
}

// Run is [Await] for work that has no result.
func Run(ctx context.Context, h *Host, start func(m *member.Member, done func(error))) error {
	_, err := Await(ctx, h, func(m *member.Member, done func(struct{}, error)) {
		start(m, func(err error) { done(struct{}{}, err) })
	})
	return err
}

// Transport returns the host's end of the network.
func (h *Host) Transport() *transport.Transport { return h.transport }

// Leave hands the member's keys over and stops it. If ctx ends first, it stops
// the member all the same, and returns the context's error.
func (h *Host) Leave(ctx context.Context) error {
	err := Run(ctx, h, func(m *member.Member, done func(error)) { m.Leave(func() { done(nil) }) })
	h.stop(time.Second)
	return err
}

// Suspend stops a member that means to return with its keys.
func (h *Host) Suspend() {
	h.Do((*member.Member).Suspend)
	h.stop(time.Second)
}

// Kill stops the member with no word to its peers.
func (h *Host) Kill() { h.stop(0) }

func (h *Host) stop(grace time.Duration) {
	h.Do(func(m *member.Member) { m.Node().Stop() })
	h.stopOnce.Do(func() { close(h.stopped) })
	h.transport.Close(grace)
}

// hostEnv is a host's [overlay.Env] and [transport.Receiver].
type hostEnv struct{ *Host }

func (hostEnv) Now() time.Time { return time.Now() }

func (w hostEnv) After(d time.Duration, f func()) {
	time.AfterFunc(d, func() { w.Do(func(*member.Member) { f() }) })
}

func (w hostEnv) Send(e *overlay.Envelope) { w.transport.Send(e) }

func (w hostEnv) Receive(e *overlay.Envelope) {
	w.Do(func(m *member.Member) { m.Node().Receive(e) })
}

func (w hostEnv) Unreachable(addr string) {
	w.Do(func(m *member.Member) { m.Node().Unreachable(addr) })
}
