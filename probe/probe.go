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
	"net/netip"
	"sync"
	"time"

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
	// Interface, if set, names the network interface by which packets leave, and
	// whose address they come from. By default the routing table chooses.
	Interface string
	// Pace, if set, is called before each packet and may hold it back.
	Pace func(context.Context) error
	// OnEcho, if set, is told the outcome of each request, counted from 1. The
	// RTT of a lost one is unknown. The calls for one ping do not overlap.
	OnEcho func(n int, rtt measure.RTT)
}

// Ping sends count echo requests to target. It refuses multicast, broadcast,
// link-local and unspecified targets. RTTs come from the kernel's timestamps
// where it gives them, so they leave out the time that this process waits to run.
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
	if err := wire.CheckTarget(result.Target); err != nil {
		return result, err
	}
	socket, err := wire.OpenICMP(wire.FamilyOf(result.Target), p.Interface)
	if err != nil {
		return result, err
	}
	echoes := startEchoes(socket, result.Target, min(positiveOr(p.Timeout, 2*time.Second), measure.MaxRTT))
	defer echoes.close()
	defer context.AfterFunc(ctx, echoes.close)() // a send may be waiting for room

	var tally sync.Mutex
	var rttsMS []float64
	var waits errgroup.Group
	for n := 1; n <= count; n++ {
		if err = p.awaitTurn(ctx, n); err != nil {
			break
		}
		var request *echo
		if request, err = echoes.send(uint16(n)); err != nil {
			break
		}
		waits.Go(func() error {
			reply, err := echoes.await(ctx, request)
			if err != nil {
				return err
			}
			tally.Lock()
			defer tally.Unlock()
			result.Sent++
			result.ReplyTTL = max(result.ReplyTTL, reply.ttl)
			if ms, answered := reply.rtt.Millis(); answered {
				rttsMS = append(rttsMS, ms)
			}
			if p.OnEcho != nil {
				p.OnEcho(n, reply.rtt)
			}
			return nil
		})
	}
	if err = cmp.Or(waits.Wait(), err); err != nil {
		err = cmp.Or(ctx.Err(), err)
	}
	result.Summarize(rttsMS)
	return result, err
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

func positiveOr(d, fallback time.Duration) time.Duration {
	if d > 0 {
		return d
	}
	return fallback
}
