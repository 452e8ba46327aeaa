package prober

import (
	"context"
	"math/rand/v2"
	"net/netip"
	"time"

	"github.com/tracecluster/tracecluster/measure"
)

// FindAliases looks for aliases some time after each new trace, ever less
// often, until ctx ends. It sends each one that it finds to findings, once.
func (p *Prober) FindAliases(ctx context.Context, findings chan<- measure.Measurement) {
	reported := map[[2]netip.Addr]bool{}
	for pause := 2 * time.Second; p.awaitNewPaths(ctx, pause); pause = min(2*pause, time.Hour) {
		aliases, err := p.network.Aliases(ctx)
		if err != nil && ctx.Err() == nil {
			p.log.Warn("looking for aliases", "cause", err)
		}
		for _, alias := range aliases {
			pair := [2]netip.Addr(alias.Addrs)
			if reported[pair] {
				continue
			}
			reported[pair] = true
			select {
			case findings <- alias:
			case <-ctx.Done():
			}
		}
	}
}

// awaitNewPaths waits for a trace, and then about as long as pause for more.
func (p *Prober) awaitNewPaths(ctx context.Context, pause time.Duration) bool {
	select {
	case <-p.traced:
	case <-ctx.Done():
	}
	select {
	case <-time.After(pause/2 + rand.N(pause/2)):
		return true
	case <-ctx.Done():
		return false
	}
}
