package agent

import (
	"context"
	"log/slog"
	"sync"
	"sync/atomic"

	"github.com/tracecluster/tracecluster/internal/agent/prober"
	"github.com/tracecluster/tracecluster/internal/wire"
	"github.com/tracecluster/tracecluster/measure"
	"github.com/tracecluster/tracecluster/traceroute"
)

// A Network is the [Prober] of a real host. It can start afresh, since a trace
// copies hops from earlier ones, and those are wrong once the host has moved.
type Network struct {
	Limits wire.Limits
	Trace  traceroute.Options
	// Aliases, if set, is sent the aliases that it finds in the background.
	Aliases chan<- measure.Measurement
	Log     *slog.Logger

	current atomic.Pointer[prober.Prober]
	close   func() error
}

// Open opens the sockets. If they are open, it replaces them and forgets all
// paths. No probe may be under way.
func (n *Network) Open(ctx context.Context) error {
	fresh, err := prober.New(n.Limits, n.Trace, n.Log)
	if err != nil {
		return err
	}
	if n.current.Swap(fresh) != nil {
		err = n.Close()
	}
	ctx, cancel := context.WithCancel(ctx)
	var background sync.WaitGroup
	if n.Aliases != nil {
		background.Go(func() { fresh.FindAliases(ctx, n.Aliases) })
	}
	n.close = func() error {
		cancel()
		background.Wait()
		return fresh.Close()
	}
	return err
}

// Close closes what [Network.Open] opened.
func (n *Network) Close() error { return n.close() }

// Answer implements [Prober].
func (n *Network) Answer(ctx context.Context, probe measure.Probe) measure.Measurement {
	return n.current.Load().Answer(ctx, probe)
}

// PathsHidden reports whether the latest traces have shown no routers.
func (n *Network) PathsHidden() bool { return n.current.Load().PathsHidden() }
