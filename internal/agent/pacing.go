package agent

import (
	"context"
	"math/rand/v2"
	"time"

	"github.com/tracecluster/tracecluster/measure"
)

// A backoff gives pauses that double, up to half a minute.
type backoff struct {
	ceiling time.Duration
}

func (b *backoff) next() time.Duration {
	b.ceiling = min(max(2*b.ceiling, 200*time.Millisecond), 30*time.Second)
	return jitter(b.ceiling)
}

// jitter returns between half of d and d, so that a fleet does not act all at once.
func jitter(d time.Duration) time.Duration { return d/2 + rand.N(d/2) }

func sleep(ctx context.Context, d time.Duration) {
	select {
	case <-time.After(d):
	case <-ctx.Done():
	}
}

// repeats holds the probes of the last poll. One that the server goes on
// listing, because it will not take the answer, is run ever more seldom.
type repeats map[measure.Probe]repeat

type repeat struct {
	pauses    backoff
	notBefore time.Time
}

// admit returns those of the listed probes that are to be run now.
func (r *repeats) admit(listed []measure.Probe, now time.Time) []measure.Probe {
	var admitted []measure.Probe
	current := make(repeats, len(listed))
	for _, probe := range listed {
		if _, twice := current[probe]; twice {
			continue
		}
		state, again := (*r)[probe]
		if !now.Before(state.notBefore) {
			admitted = append(admitted, probe)
			if again {
				state.notBefore = now.Add(state.pauses.next())
			}
		}
		current[probe] = state
	}
	*r = current
	return admitted
}
