package watch_test

import (
	"context"
	"errors"
	"log/slog"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tracecluster/tracecluster/internal/agent/watch"
	"github.com/tracecluster/tracecluster/internal/watchapi"
	"github.com/tracecluster/tracecluster/measure"
)

const period = 10 * time.Second

func addr(last byte) netip.Addr { return netip.AddrFrom4([4]byte{192, 0, 2, last}) }

// A world is the network and the server of one watcher.
type world struct {
	mu               sync.Mutex
	routers          []netip.Addr
	away, doubted    bool
	packets, largest int // in this period, and in any
	taken            []watchapi.WatchSummary
}

func (w *world) Echo(_ context.Context, target netip.Addr, ttl int) (watch.Reply, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.packets++; ttl <= len(w.routers) {
		return watch.Reply{From: w.routers[ttl-1]}, nil
	}
	return watch.Reply{From: target, Reached: true, RTT: measure.Millis(1), TTL: 64 - len(w.routers)}, nil
}

func (w *world) report(_ context.Context, report watchapi.WatchReport) (watchapi.WatchPlan, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.largest, w.packets = max(w.largest, w.packets), 0; w.away {
		return watchapi.WatchPlan{}, errors.New("the server is away")
	}
	w.taken = append(w.taken, report.Summaries...)
	plan := watchapi.WatchPlan{EveryMS: period.Milliseconds()}
	for i := range byte(7) {
		plan.Watches = append(plan.Watches, watchapi.Watch{Target: addr(100 + i).String(), Addr: addr(100 + i), Doubted: w.doubted && i == 0})
	}
	return plan, nil
}

// after makes a change, and returns the summaries that the server takes in some periods.
func (w *world) after(periods int, change func()) []watchapi.WatchSummary {
	w.mu.Lock()
	change()
	w.taken = nil
	w.mu.Unlock()
	time.Sleep(time.Duration(periods) * period) // by the bubble's clock
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.taken
}

func (w *world) start(t *testing.T, spool string) (stop func()) {
	ctx, cancel := context.WithCancel(t.Context())
	var running sync.WaitGroup
	running.Go(func() {
		watch.Run(ctx, watch.Config{Network: w, Report: w.report, Addr: func() netip.Addr { return addr(99) }, SpoolFile: spool, Log: slog.New(slog.DiscardHandler)})
	})
	return func() { cancel(); running.Wait() }
}

func tracedAs(summaries []watchapi.WatchSummary, routers []netip.Addr) (targets int) {
	traced := map[string]bool{}
	for _, summary := range summaries {
		for _, sample := range summary.Samples {
			if slices.Equal(sample.Hops, routers) {
				traced[sample.Target] = true
			}
		}
	}
	return len(traced)
}

func TestPathsAreTracedWithinTheBudget(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := &world{routers: []netip.Addr{addr(1), {}, addr(3)}}
		defer w.start(t, "")()
		if n := tracedAs(w.after(4, func() {}), w.routers); n != 7 {
			t.Errorf("%d of 7 paths are traced at the start", n)
		}
		detour := []netip.Addr{addr(1), addr(4), addr(5), addr(3)}
		if n := tracedAs(w.after(6, func() { w.routers = detour }), detour); n != 7 {
			t.Errorf("%d of 7 paths are traced a minute after they grew longer", n)
		}
		swapped := []netip.Addr{addr(1), addr(6), addr(5), addr(3)}
		if n := tracedAs(w.after(23, func() { w.routers = swapped }), swapped); n != 7 {
			t.Errorf("%d of 7 paths are traced within four minutes of a change that nothing else shows", n)
		}
		last := w.after(3, func() { w.doubted = true })[2].Samples
		if last[0].Sent < 3*last[1].Sent || last[1].Sent != 3 {
			t.Errorf("a doubted watch has %d echoes, and another %d", last[0].Sent, last[1].Sent)
		}
		if w.after(0, func() {}); w.largest > 43 { // a slot may fall on the period's edge
			t.Errorf("%d packets in a period", w.largest)
		}
	})
}

func TestSummariesOutlastTheServersAbsenceAndARestart(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w, spool := &world{}, filepath.Join(t.TempDir(), "spool")
		stop := w.start(t, spool)
		w.after(5, func() {})
		if _, err := os.Stat(spool); err == nil {
			t.Error("it spools while the server is there")
		}
		w.after(40, func() { w.away = true })
		stop()
		defer w.start(t, spool)()
		watched := slices.DeleteFunc(w.after(1, func() { w.away = false }), func(s watchapi.WatchSummary) bool { return len(s.Samples) < 7 })
		if _, err := os.Stat(spool); len(watched) < 40 || err == nil {
			t.Errorf("%d summaries of 40 periods have come, and of the spool: %v", len(watched), err)
		}
	})
}
