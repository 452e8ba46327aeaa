package server

import "sync"

// waiters are the polls that wait for probes, host by host.
type waiters struct {
	mu     sync.Mutex
	byHost map[string]chan struct{}
}

// add returns a channel that is closed when the host is next woken.
func (w *waiters) add(host string) <-chan struct{} {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.byHost == nil {
		w.byHost = make(map[string]chan struct{})
	}
	if w.byHost[host] == nil {
		w.byHost[host] = make(chan struct{})
	}
	return w.byHost[host]
}

func (w *waiters) wake(hosts []string) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, host := range hosts {
		if waiter, ok := w.byHost[host]; ok {
			close(waiter)
			delete(w.byHost, host)
		}
	}
}
