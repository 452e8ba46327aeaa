// Package round runs a host's share of a round of probes.
package round

import (
	"cmp"
	"context"
	"math/rand/v2"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/tracecluster/tracecluster/measure"
)

// maxRunning bounds the probes that run at once. More would overlap more waits
// for silent hops, but the host's own load would show in its RTTs.
const maxRunning = 16

// Run passes keep the answer to each probe, from one goroutine at a time, and
// stops at keep's first error or when ctx ends. It shuffles probes, since every
// host may have been given the same targets in the same order.
func Run(ctx context.Context, probes []measure.Probe, answer func(context.Context, measure.Probe) measure.Measurement, keep func(measure.Measurement) error) error {
	rand.Shuffle(len(probes), func(i, j int) { probes[i], probes[j] = probes[j], probes[i] })
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	var keeping sync.Mutex
	var running errgroup.Group
	running.SetLimit(maxRunning)
	for i := 0; i < len(probes) && ctx.Err() == nil; i++ {
		running.Go(func() error {
			result := answer(ctx, probes[i])
			keeping.Lock()
			defer keeping.Unlock()
			if ctx.Err() != nil {
				return nil // a probe that was cut short says nothing
			}
			err := keep(result)
			if err != nil {
				stop()
			}
			return err
		})
	}
	return cmp.Or(running.Wait(), ctx.Err())
}
