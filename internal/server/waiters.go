package server

import (
	"slices"
	"sync"
	"time"

	"github.com/tracecluster/tracecluster/internal/scheduler/fleet"
)

// waiters are the polls that wait for probes, host by host.
type waiters struct {
	mu     sync.Mutex
	byHost map[string][]*waiter
	// awaited has the hosts that may have probes, which spares the others a query. It
	// has been replaced so many times.
	awaited  map[string]bool
	replaced int
}

// A large round wakes wokenAtOnce polls in each wakePause, so that other calls get their turn.
const wokenAtOnce, wakePause = 20, 2 * time.Millisecond

// A waiter is one poll.
type waiter struct {
	from fleet.Presence
	// woken says that there may be probes, and dismissed that the poll is to end.
	woken, dismissed chan struct{}
}

// add returns a waiter that lasts until remove is called.
func (w *waiters) add(host string, from fleet.Presence) (_ *waiter, remove func()) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.byHost == nil {
		w.byHost = make(map[string][]*waiter)
	}
	added := &waiter{from, make(chan struct{}, 1), make(chan struct{}, 1)}
	w.byHost[host] = append(w.byHost[host], added)
	return added, func() {
		w.mu.Lock()
		defer w.mu.Unlock()
		if w.byHost[host] = slices.DeleteFunc(w.byHost[host], func(each *waiter) bool { return each == added }); len(w.byHost[host]) == 0 {
			delete(w.byHost, host)
		}
	}
}

func (w *waiters) of(host string) []*waiter {
	w.mu.Lock()
	defer w.mu.Unlock()
	return slices.Clone(w.byHost[host])
}

// await says which hosts have outstanding probes, and wakes their polls.
func (w *waiters) await(hosts []string) {
	awaited := make(map[string]bool, len(hosts))
	for _, host := range hosts {
		awaited[host] = true
	}
	w.mu.Lock()
	w.awaited, w.replaced = awaited, w.replaced+1
	w.mu.Unlock()
	go func() {
		woken := 0
		for _, host := range hosts {
			for _, each := range w.of(host) {
				signal(each.woken)
				if woken++; woken%wokenAtOnce == 0 {
					time.Sleep(wakePause)
				}
			}
		}
	}()
}

// mayHaveProbes reports whether a host is awaited. If it turns out to have none, the caller says so.
func (w *waiters) mayHaveProbes(host string) (may bool, hadNone func()) {
	w.mu.Lock()
	defer w.mu.Unlock()
	asOf := w.replaced
	return w.awaited[host], func() {
		w.mu.Lock()
		defer w.mu.Unlock()
		if w.replaced == asOf {
			delete(w.awaited, host)
		}
	}
}

// dismiss ends a host's polls, so that its agent calls again.
func (w *waiters) dismiss(host string) {
	for _, each := range w.of(host) {
		signal(each.dismissed)
	}
}

func signal(to chan<- struct{}) {
	select {
	case to <- struct{}{}:
	default:
	}
}
