// Package traceroute finds the routers between this host and others, by Paris
// traceroute over ICMP: all probes to a target look alike to a load balancer,
// so they follow one path.
//
// A [Tracer] spends few packets. It starts each trace in mid-path, works
// outwards, and fills in the near hops from its earlier traces, as Doubletree
// does. It uses raw sockets where it may, and unprivileged ones otherwise.
package traceroute

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"sync"
	"time"

	"github.com/tracecluster/tracecluster/internal/wire"
	"github.com/tracecluster/tracecluster/measure"
)

// Options are the settings of a [Tracer]. A zero field takes its default.
type Options struct {
	// MaxTTL is the most hops to follow. The default is 32.
	MaxTTL int
	// Queries is the number of replies wanted from each hop. The default is 1.
	Queries int
	// Attempts is the most probes spent on a hop that is silent. The default is 5.
	Attempts int
	// Timeout is the longest wait for a reply. The default is 1 s.
	Timeout time.Duration
	// Full makes every trace probe all its hops, and fill in none.
	Full bool
	// Interface, if set, names the network interface by which packets leave, and
	// whose address they come from. By default the routing table chooses.
	Interface string
	// Pace, if set, is called before each packet and may hold it back.
	Pace func(context.Context) error
}

const maxProbesPerHop = measure.MaxReplies / 2

func (o Options) withDefaults() (Options, error) {
	o.MaxTTL, o.Queries, o.Attempts = cmp.Or(o.MaxTTL, 32), cmp.Or(o.Queries, 1), cmp.Or(o.Attempts, 5)
	o.Timeout = cmp.Or(o.Timeout, time.Second)
	if o.Pace == nil {
		o.Pace = context.Context.Err
	}
	switch {
	case o.MaxTTL < 1 || o.MaxTTL >= closingTTL:
		return o, fmt.Errorf("the hop limit is %d, not between 1 and %d", o.MaxTTL, closingTTL-1)
	case o.Queries < 1 || o.Queries > maxProbesPerHop:
		return o, fmt.Errorf("the number of queries is %d, not between 1 and %d", o.Queries, maxProbesPerHop)
	case o.Attempts < 1 || o.Attempts > maxProbesPerHop:
		return o, fmt.Errorf("the number of attempts is %d, not between 1 and %d", o.Attempts, maxProbesPerHop)
	case o.Timeout < 0 || o.Timeout > measure.MaxRTT:
		return o, fmt.Errorf("the timeout is %v, not between 0 and %v", o.Timeout, measure.MaxRTT)
	}
	return o, nil
}

// A Tracer runs any number of traces at once, on one socket for each address
// family. Any number of goroutines may use one.
type Tracer struct {
	options Options
	sockets [len(wire.Families)]*wire.Socket
	lacking [len(wire.Families)]error // why a family has no socket
	changed chan struct{}             // wakes the sender
	stop    context.CancelFunc
	workers sync.WaitGroup

	mu      sync.Mutex
	engine  *engine
	waiting map[*trace]chan struct{} // closed when the trace ends; nil after Close
}

// New opens the sockets. It fails if neither address family has one, or if the
// interface that options names is missing, is down or has no address.
func New(options Options) (*Tracer, error) {
	options, err := options.withDefaults()
	if err != nil {
		return nil, err
	}
	if options.Interface != "" {
		if _, err := wire.FindInterface(options.Interface); err != nil {
			return nil, err
		}
	}
	t := &Tracer{
		options: options,
		changed: make(chan struct{}, 1),
		engine:  newEngine(options, rand.Uint64()),
		waiting: map[*trace]chan struct{}{},
	}
	for _, family := range wire.Families {
		t.sockets[family], t.lacking[family] = wire.OpenICMP(family, options.Interface)
	}
	if t.lacking[wire.IPv4] != nil && t.lacking[wire.IPv6] != nil {
		return nil, t.lacking[wire.IPv4]
	}
	for _, socket := range t.sockets {
		if socket != nil {
			t.workers.Go(func() { t.receive(socket) })
		}
	}
	var ctx context.Context
	ctx, t.stop = context.WithCancel(context.Background())
	t.workers.Go(func() { t.send(ctx) })
	return t, nil
}

// Trace finds the path to target. It refuses multicast, broadcast, link-local
// and unspecified targets.
//
// A path that ends early is no error: see the result's Stop. After an error the
// result holds the hops that had answered. Of its origin, only the time is set.
func (t *Tracer) Trace(ctx context.Context, target netip.Addr) (measure.Trace, error) {
	target = measure.Canonical(target)
	unsent := measure.Trace{Origin: measure.Origin{Time: time.Now().UTC()}, Target: target, Stop: measure.StopRefused}
	if err := wire.CheckTarget(target); err != nil {
		return unsent, err
	}
	unsent.Stop = measure.StopError
	if err := t.checkCall(ctx); err != nil {
		return unsent, err
	}
	if err := cmp.Or(t.lacking[wire.FamilyOf(target)], ctx.Err()); err != nil {
		return unsent, err
	}

	var running *trace
	ended := make(chan struct{})
	t.update(func(now time.Time) {
		if t.waiting != nil {
			running = t.engine.start(target, now)
			t.waiting[running] = ended
		}
	})
	if running == nil {
		return unsent, net.ErrClosed
	}
	select {
	case <-ended:
	case <-ctx.Done():
		t.update(func(time.Time) { t.engine.fail(running, ctx.Err()) })
	}
	return running.result(), running.err
}

func (t *Tracer) checkCall(ctx context.Context) error {
	switch {
	case t.engine == nil:
		return errors.New("the tracer was not made by New")
	case ctx == nil:
		return errors.New("a tracer needs a context")
	}
	return nil
}

// Close ends the traces that are running, and closes the sockets.
func (t *Tracer) Close() error {
	if t.engine == nil {
		return nil
	}
	t.stop()
	var errs []error
	for _, socket := range t.sockets {
		if socket != nil {
			errs = append(errs, socket.Close())
		}
	}
	t.workers.Wait()
	t.mu.Lock()
	defer t.mu.Unlock()
	for running, ended := range t.waiting {
		t.engine.fail(running, net.ErrClosed)
		close(ended)
	}
	t.waiting = nil
	return errors.Join(errs...)
}

// update changes the engine, and wakes the sender to look at it.
func (t *Tracer) update(change func(now time.Time)) {
	t.mu.Lock()
	defer t.mu.Unlock()
	change(time.Now())
	select {
	case t.changed <- struct{}{}:
	default:
	}
}

func (t *Tracer) receive(socket *wire.Socket) {
	for {
		events, err := socket.Receive()
		if err != nil {
			return
		}
		t.update(func(now time.Time) {
			for _, event := range events {
				t.engine.observe(event, now)
			}
		})
	}
}

func (t *Tracer) send(ctx context.Context) {
	for ctx.Err() == nil {
		wake, probing := t.collect()
		if probing {
			t.sendNext(ctx)
			continue
		}
		var timer <-chan time.Time
		if !wake.IsZero() {
			timer = time.After(time.Until(wake))
		}
		select {
		case <-timer:
		case <-t.changed:
		case <-ctx.Done():
		}
	}
}

// collect hands over the traces that have ended, and says what is next.
func (t *Tracer) collect() (wake time.Time, probing bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	now := time.Now()
	for _, ended := range t.engine.collect(now) {
		close(t.waiting[ended])
		delete(t.waiting, ended)
	}
	wake = t.engine.wake()
	return wake, !wake.IsZero() && !wake.After(now)
}

// sendNext chooses its probe after waiting for the budget, so that the answers
// that came meanwhile count.
func (t *Tracer) sendNext(ctx context.Context) {
	if err := t.options.Pace(ctx); err != nil {
		if ctx.Err() == nil {
			t.update(func(time.Time) { t.engine.failAll(err) })
		}
		return
	}
	t.collect()
	t.mu.Lock()
	sender, request := t.engine.next(time.Now())
	t.mu.Unlock()
	if sender == nil {
		return
	}
	if err := t.sockets[wire.FamilyOf(request.Target)].Send(request); err != nil && ctx.Err() == nil {
		t.update(func(time.Time) { t.engine.fail(sender, err) })
	}
}
