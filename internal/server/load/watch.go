package load

import (
	"context"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tracecluster/tracecluster/internal/sim/netsim"
	"github.com/tracecluster/tracecluster/internal/watchapi"
)

// These are the real agent's.
const echoesInAPeriod, retraceAfter = 21, 18

// Watching is the watches of a fleet's agents.
type Watching struct {
	// Summaries counts those that the server has taken.
	Summaries atomic.Int64
	// Faults, if set, are in the simulated network.
	Faults atomic.Pointer[[]netsim.Fault]

	running sync.WaitGroup
}

// Watch has each agent that has joined send a summary every period, until ctx ends.
func (f *Fleet) Watch(ctx context.Context, period time.Duration) *Watching {
	w := &Watching{}
	w.Faults.Store(new([]netsim.Fault))
	for i, a := range f.agents {
		w.running.Go(func() {
			if pause(ctx, period*time.Duration(i)/time.Duration(len(f.agents))) {
				a.watch(ctx, period, w)
			}
		})
	}
	return w
}

// Wait returns once the watches have stopped.
func (w *Watching) Wait() { w.running.Wait() }

func (a *agent) watch(ctx context.Context, period time.Duration, w *Watching) {
	source, _ := a.Network.Index(a.host.ID)
	client, random := watchapi.New(a.client), rand.New(rand.NewPCG(uint64(source), 0))
	var watches []watchapi.Watch
	flows, ticker := map[string]netsim.Flow{}, time.NewTicker(period)
	defer ticker.Stop()
	for turn := source; ctx.Err() == nil; turn++ {
		summary := watchapi.WatchSummary{Time: time.Now(), Flow: 1}
		for i, each := range watches {
			flow, known := flows[each.Target]
			if !known {
				target, _ := a.Network.Index(each.Target)
				flow = a.Network.Flow(source, target)
				flows[each.Target] = flow
			}
			sample := watchapi.WatchSample{Target: each.Target, Addr: each.Addr, Sent: echoesInAPeriod / len(watches)}
			sample.Received, sample.MinRTT = a.Network.Echoes(flow, sample.Sent, *w.Faults.Load(), random)
			if !known || (turn+i)%retraceAfter == 0 {
				sample.Hops = flow.Hops
			}
			summary.Samples = append(summary.Samples, sample)
		}
		answer, err := client.ReportWatchesWithResponse(ctx, watchapi.WatchReport{SentAt: time.Now(), Summaries: []watchapi.WatchSummary{summary}})
		if err == nil {
			watches = answer.JSON200.Watches
			w.Summaries.Add(1)
		} else if ctx.Err() == nil {
			a.Failures.Add(1)
		}
		select {
		case <-ctx.Done():
		case <-ticker.C:
		}
	}
}
