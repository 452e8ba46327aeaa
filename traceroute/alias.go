package traceroute

import (
	"context"
	"errors"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"github.com/tracecluster/tracecluster/internal/addrscope"
	"github.com/tracecluster/tracecluster/internal/wire"
	"github.com/tracecluster/tracecluster/measure"
)

// Aliases probes the routers on the Tracer's recent paths, and returns the
// addresses that it finds to belong to one router. It sends only to addresses
// for which may returns true; a nil may allows all.
//
// Comparing source addresses needs Linux, and comparing IP-IDs needs a raw IPv4
// socket. A method that the host lacks is left out. Of each result's origin,
// only the time is set.
func (t *Tracer) Aliases(ctx context.Context, may func(netip.Addr) bool) ([]measure.Alias, error) {
	if err := t.checkCall(ctx); err != nil {
		return nil, err
	}
	t.mu.Lock()
	paths := slices.Clone(t.engine.cache.paths)
	t.mu.Unlock()

	var found []measure.Alias
	for _, family := range wire.Families {
		routers := slices.DeleteFunc(routersOn(paths), func(addr netip.Addr) bool {
			return wire.FamilyOf(addr) != family || wire.CheckTarget(addr) != nil || may != nil && !may(addr)
		})
		if len(routers) == 0 {
			continue
		}
		aliases, err := t.resolve(ctx, family, routers, paths)
		if err != nil {
			return nil, err
		}
		found = append(found, aliases...)
	}
	for i := range found {
		found[i].Time = time.Now().UTC()
	}
	return found, ctx.Err()
}

func (t *Tracer) resolve(ctx context.Context, family wire.Family, routers []netip.Addr, paths []*path) (_ []measure.Alias, err error) {
	icmp, err := wire.OpenICMP(family, t.options.Interface)
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, icmp.Close()) }()
	r := resolver{paths: paths, echo: t.probeFunc(ctx, icmp), readsIPID: family == wire.IPv4 && icmp.Kind() == wire.Raw}
	if udp, lacking := wire.Open(family, wire.UDP, t.options.Interface); lacking == nil {
		defer func() { err = errors.Join(err, udp.Close()) }()
		r.closedPort = t.probeFunc(ctx, udp)
	}
	return r.resolve(routers), nil
}

// A probeFunc sends one probe, and returns the answer or else the zero event.
type probeFunc func(target netip.Addr) wire.Event

func (t *Tracer) probeFunc(ctx context.Context, socket *wire.Socket) probeFunc {
	request := wire.Request{TTL: wire.DefaultTTL, Seq: uint16(rand.Uint32())}
	return func(target netip.Addr) wire.Event {
		request.Target = target
		request.Seq++
		if ctx.Err() != nil || t.options.Pace(ctx) != nil || socket.Send(request) != nil {
			return wire.Event{}
		}
		for err := socket.SetDeadline(time.Now().Add(t.options.Timeout)); err == nil; {
			var events []wire.Event
			events, err = socket.Receive()
			for _, event := range events {
				if event.Type != wire.Departure && event.Target == target && (event.Seq == request.Seq || socket.Kind() == wire.UDP) {
					return event
				}
			}
		}
		return wire.Event{}
	}
}

// routersOn lists the routers by rising TTL, so that likely aliases are probed
// close together in time. It leaves out a private address that lies beyond a
// public one, since a probe to it would reach some other machine.
func routersOn(paths []*path) []netip.Addr {
	var observations []hopObservation
	for _, p := range paths {
		pastPublic := false
		for i := range p.hops {
			router := p.hops[i].addr()
			if router.IsValid() && (!pastPublic || addrscope.IsPublic(router)) {
				observations = append(observations, hopObservation{router, i + 1})
				pastPublic = pastPublic || addrscope.IsPublic(router)
			}
		}
	}
	slices.SortStableFunc(observations, func(a, b hopObservation) int { return a.ttl - b.ttl })
	var routers []netip.Addr
	listed := map[netip.Addr]bool{}
	for _, s := range observations {
		if !listed[s.router] {
			routers, listed[s.router] = append(routers, s.router), true
		}
	}
	return routers
}
