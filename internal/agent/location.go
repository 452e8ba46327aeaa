package agent

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"net/url"
	"slices"
	"time"

	"github.com/tracecluster/tracecluster/internal/wire"
	"github.com/tracecluster/tracecluster/internal/wire/route"
	"github.com/tracecluster/tracecluster/measure"
)

// moveCheckInterval is how soon an agent that waits for probes sees that its host
// has moved. Each check asks the kernel for two routes.
const moveCheckInterval = 2 * time.Second

var errMoved = errors.New("the host's address or first hop has changed")

// A location is where the host is, which may change while the agent runs.
type location struct {
	addr      netip.Addr
	firstHops []netip.Addr
	// server is what the server's name resolved to, unless the address was given.
	server netip.Addr
}

func (s *session) locate(ctx context.Context) (at location, err error) {
	if at.addr = measure.Canonical(s.config.Addr); !at.addr.IsValid() {
		if at.addr, at.server, err = route.ToServer(ctx, s.config.Server); err == nil {
			at.addr, err = s.ownAddr(at.addr)
		}
		if err != nil {
			return at, fmt.Errorf("finding this host's address: %w; check --server, or give --addr", err)
		}
	}
	at.firstHops = firstHops(at.addr)
	s.locating.Lock()
	defer s.locating.Unlock()
	s.addr = at.addr
	return at, nil
}

// ownAddr returns the address that the host reports, given that from which it calls the server.
func (s *session) ownAddr(caller netip.Addr) (netip.Addr, error) {
	if s.config.Interface == "" {
		return caller, nil
	}
	return wire.InterfaceAddr(s.config.Interface, caller)
}

// untilMoved returns a context that ends with errMoved once the host is no longer at
// a location. A call from an address that the host has lost would only time out.
func (s *session) untilMoved(ctx context.Context, at location) (_ context.Context, stop func()) {
	ctx, cancel := context.WithCancelCause(ctx)
	go func() {
		for sleep(ctx, moveCheckInterval); ctx.Err() == nil; sleep(ctx, moveCheckInterval) {
			if s.hasLeft(ctx, at) {
				cancel(errMoved)
			}
		}
	}()
	return ctx, func() { cancel(nil) }
}

// hasLeft asks no name server. A host with no route at all has yet to arrive anywhere.
func (s *session) hasLeft(ctx context.Context, at location) bool {
	if server, err := url.Parse(s.config.Server); err == nil && at.server.IsValid() {
		local, _, err := route.To(ctx, at.server.String(), cmp.Or(server.Port(), "80"))
		if err == nil {
			local, err = s.ownAddr(local)
		}
		if err == nil && local != at.addr {
			return true
		}
	}
	hops := firstHops(at.addr)
	return len(hops) > 0 && !slices.Equal(hops, at.firstHops)
}
