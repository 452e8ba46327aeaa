package server

import (
	"slices"
	"sync"

	"github.com/tracecluster/tracecluster/internal/scheduler/fleet"
)

// waiters are the polls that wait for probes, host by host.
type waiters struct {
	mu     sync.Mutex
	byHost map[string][]*waiter
}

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

func (w *waiters) wake(hosts []string) {
	for _, host := range hosts {
		for _, each := range w.of(host) {
			signal(each.woken)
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
