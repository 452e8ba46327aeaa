// Package probe runs what a [measure.Probe] asks for. A [Pinger] measures
// round-trip times with ICMP echo requests. A [Prober] adds traces and limits,
// and answers the rounds of probes that a clustering asks for.
//
// It uses raw sockets where it may, and unprivileged ones otherwise.
package probe

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"net"
	"net/netip"
	"sync"
	"time"

	probing "github.com/prometheus-community/pro-bing"
	"golang.org/x/sync/errgroup"

	"github.com/tracecluster/tracecluster/internal/wire"
	"github.com/tracecluster/tracecluster/measure"
)

// A Pinger sends echo requests. The zero value is ready, and any number of
// goroutines may use one.
type Pinger struct {
	// Interval is the mean time between requests to a target, which is
	// jittered. The default is 25 ms.
	Interval time.Duration
	// Timeout is the wait for each reply. The default is 2 s, and the most is
	// [measure.MaxRTT].
	Timeout time.Duration
	// Pace, if set, is called before each packet and may hold it back.
	Pace func(context.Context) error
	// OnEcho, if set, is told the outcome of each request, counted from 1. The
	// RTT of a lost one is unknown. The calls for one ping do not overlap.
	OnEcho func(n int, rtt measure.RTT)
}

// Ping sends count echo requests to target. It refuses multicast, broadcast,
// link-local and unspecified targets.
//
// Loss is no error. After an error the result holds the requests that had run
// their course. Of its origin, only the time is set.
func (p Pinger) Ping(ctx context.Context, target netip.Addr, count int) (measure.Ping, error) {
	result := measure.Ping{Origin: measure.Origin{Time: time.Now().UTC()}, Target: measure.Canonical(target)}
	switch {
	case ctx == nil:
		return result, errors.New("a ping needs a context")
	case count < 1:
		return result, fmt.Errorf("a ping needs at least 1 request, not %d", count)
	}
	kind, err := socketFor(result.Target)
	if err != nil {
		return result, err
	}

	var tally sync.Mutex
	var rttsMS []float64
	echoes, ctx := errgroup.WithContext(ctx)
	for n := 1; n <= count; n++ {
		if err = p.awaitTurn(ctx, n); err != nil {
			break
		}
		echoes.Go(func() error {
			rtt, err := p.echo(ctx, result.Target, kind)
			if err != nil {
				return err
			}
			tally.Lock()
			defer tally.Unlock()
			result.Sent++
			if ms, answered := rtt.Millis(); answered {
				rttsMS = append(rttsMS, ms)
			}
			if p.OnEcho != nil {
				p.OnEcho(n, rtt)
			}
			return nil
		})
	}
	err = cmp.Or(echoes.Wait(), err)
	result.Summarize(rttsMS)
	return result, err
}

// socketFor returns the kind of socket that can send to target. It asks the
// routing table too, since pro-bing retries a prohibited route without end.
func socketFor(target netip.Addr) (wire.Kind, error) {
	if err := wire.CheckTarget(target); err != nil {
		return 0, err
	}
	socket, err := wire.OpenICMP(wire.FamilyOf(target))
	if err != nil {
		return 0, err
	}
	return socket.Kind(), errors.Join(socket.Connect(target), socket.Close())
}

func (p Pinger) awaitTurn(ctx context.Context, n int) error {
	if n > 1 {
		interval := min(positiveOr(p.Interval, 25*time.Millisecond), math.MaxInt64/4) // or the wait would overflow
		select {
		case <-time.After(interval*3/4 + rand.N(interval/2+1)):
		case <-ctx.Done():
		}
	}
	if p.Pace == nil || ctx.Err() != nil {
		return ctx.Err()
	}
	return p.Pace(ctx)
}

// echo sends one request. Each gets a pro-bing pinger of its own, because one
// that sends several keeps to its own fixed clock, and so to no shared budget.
func (p Pinger) echo(ctx context.Context, target netip.Addr, kind wire.Kind) (measure.RTT, error) {
	pinger := probing.New("")
	pinger.SetIPAddr(&net.IPAddr{IP: target.AsSlice()})
	pinger.SetPrivileged(kind == wire.Raw)
	pinger.SetID(int(wire.NextID()))
	pinger.SetLogger(probing.NoopLogger{})
	pinger.Count = 1
	pinger.Timeout = min(positiveOr(p.Timeout, 2*time.Second), measure.MaxRTT)

	var rtt measure.RTT
	start := time.Now()
	pinger.OnRecv = func(reply *probing.Packet) { rtt = plausible(reply.Rtt, time.Since(start)) }
	if err := pinger.RunWithContext(ctx); err != nil {
		return rtt, fmt.Errorf("pinging %s: %w", target, err)
	}
	return rtt, nil
}

// plausible returns the reported RTT, which comes from the wall clock and from
// the reply's own payload, unless the time that really passed rules it out.
func plausible(reported, elapsed time.Duration) measure.RTT {
	if reported < 0 || reported > elapsed {
		reported = elapsed
	}
	return measure.RTTOf(min(reported, measure.MaxRTT))
}

func positiveOr(d, fallback time.Duration) time.Duration {
	if d > 0 {
		return d
	}
	return fallback
}
