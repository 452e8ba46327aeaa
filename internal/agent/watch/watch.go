// Package watch is an agent's side of watching the network. It keeps up a slow stream
// of echo requests to the few hosts that the server names, traces the ways to them,
// and sums up each period for the server.
package watch

import (
	"context"
	"log/slog"
	"math/rand/v2"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/tracecluster/tracecluster/internal/watchapi"
	"github.com/tracecluster/tracecluster/internal/wire"
	"github.com/tracecluster/tracecluster/measure"
)

const (
	// slots is the most packets in a period. Every other one is for echoes, and the rest
	// are for traces and doubted watches. At the default pace that is 4.2 a second.
	slots = 42
	// maxInFlight bounds the echoes that wait for the agent's budget, or for their replies.
	maxInFlight = 64
	// leastPeriod holds whatever the server says.
	leastPeriod = 50 * time.Millisecond
)

// A Network sends echo requests. All those to one target are one flow, whatever their TTL.
type Network interface {
	// Echo fails if nothing was sent.
	Echo(ctx context.Context, target netip.Addr, ttl int) (Reply, error)
}

// A Reply is zero if none came, or if a router refused the request.
type Reply struct {
	From netip.Addr
	// Reached says that it is the target's, which arrived with TTL left.
	Reached bool
	RTT     measure.RTT
	TTL     int
}

// Config describes a watcher. All but SpoolFile are required.
type Config struct {
	Network Network
	// Report hands summaries to the server.
	Report func(context.Context, watchapi.WatchReport) (watchapi.WatchPlan, error)
	// Addr returns the host's own address.
	Addr func() netip.Addr
	// SpoolFile keeps the summaries that the server has yet to take.
	SpoolFile string
	Log       *slog.Logger
}

type watcher struct {
	Config
	replanned chan struct{} // holds a token once there is a new period
	due       chan struct{} // and once a trace may be due

	mu      sync.Mutex
	period  time.Duration
	addr    netip.Addr
	flow    uint32
	watches []*watch
}

// Run watches until ctx ends. While the server is away it goes on by the last plan.
func Run(ctx context.Context, config Config) {
	w := &watcher{Config: config, replanned: make(chan struct{}, 1), due: make(chan struct{}, 1)}
	var workers sync.WaitGroup
	turns := make(chan struct{})
	workers.Go(func() { w.send(ctx, turns) })
	workers.Go(func() { w.traceAll(ctx, turns) })
	w.report(ctx)
	workers.Wait()
}

// send shares out the slots. A trace that waits for its turn has any slot until all watches have had one.
func (w *watcher) send(ctx context.Context, turns chan<- struct{}) {
	var echoes sync.WaitGroup
	defer echoes.Wait()
	ticker, inFlight := time.NewTicker(time.Hour), make(chan struct{}, maxInFlight)
	defer ticker.Stop()
	for slot := 0; ; slot++ {
		select {
		case <-ctx.Done():
			return
		case <-w.replanned:
			ticker.Reset(w.slotLength())
			continue
		case <-ticker.C:
		}
		spare := slot%2 == 1
		if (spare || w.isStarting()) && offer(turns) {
			continue
		}
		if next := w.nextEcho(slot/2, spare); next != nil && offer(inFlight) {
			echoes.Go(func() {
				w.echo(ctx, next)
				<-inFlight
			})
		}
	}
}

// offer sends if that can be done at once.
func offer(to chan<- struct{}) bool {
	select {
	case to <- struct{}{}:
		return true
	default:
		return false
	}
}

func (w *watcher) slotLength() time.Duration {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.period == 0 {
		return time.Hour
	}
	return w.period / slots
}

func (w *watcher) isStarting() bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	return slices.ContainsFunc(w.watches, func(each *watch) bool { return each.answers && each.traces == 0 })
}

// nextEcho returns nil if the slot is to stay empty.
func (w *watcher) nextEcho(turn int, onlyDoubted bool) *watch {
	w.mu.Lock()
	defer w.mu.Unlock()
	due := w.watches
	if onlyDoubted {
		due = slices.DeleteFunc(slices.Clone(due), func(each *watch) bool { return !each.Doubted })
	}
	if len(due) == 0 {
		return nil
	}
	return due[turn%len(due)]
}

func (w *watcher) echo(ctx context.Context, to *watch) {
	reply, err := w.Network.Echo(ctx, to.addr, wire.DefaultTTL)
	if err != nil {
		return // a local failure is no loss
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	if to.count(reply); to.isDue() {
		offer(w.due)
	}
}

// adopt takes a plan, and keeps what is known of the watches that stay. A host with
// a new address has new ways to the others, so it starts afresh.
func (w *watcher) adopt(plan watchapi.WatchPlan) {
	addr := w.Addr()
	w.mu.Lock()
	defer w.mu.Unlock()
	known := w.watches
	if w.watches = nil; w.flow == 0 || addr != w.addr {
		w.addr, w.flow, known = addr, rand.Uint32()|1, nil
	}
	period := time.Duration(0)
	if plan.EveryMS > 0 {
		period = max(leastPeriod, time.Duration(min(plan.EveryMS, time.Hour.Milliseconds()))*time.Millisecond)
		for _, planned := range plan.Watches[:min(len(plan.Watches), watchapi.MaxWatches)] {
			next := &watch{addr: planned.Addr}
			if i := slices.IndexFunc(known, func(k *watch) bool { return k.Target == planned.Target && k.addr == planned.Addr }); i >= 0 {
				next = known[i]
			}
			next.Watch, w.watches = planned, append(w.watches, next)
		}
	}
	if period != w.period {
		w.period = period
		offer(w.replanned)
	}
}

// summarize ends a period, and returns the length of the next.
func (w *watcher) summarize(now time.Time) (watchapi.WatchSummary, time.Duration) {
	w.mu.Lock()
	defer w.mu.Unlock()
	summary := watchapi.WatchSummary{Time: now.UTC(), Flow: w.flow, Samples: []watchapi.WatchSample{}}
	for _, each := range w.watches {
		if sample := each.endPeriod(); sample.Sent > 0 || sample.Hops != nil {
			summary.Samples = append(summary.Samples, sample)
		}
	}
	return summary, w.period
}
