package watching

import (
	"cmp"
	"context"
	"hash/crc32"
	"maps"
	"math"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/internal/scheduler/tree"
	"github.com/tracecluster/tracecluster/measure"
)

const (
	// States are read again, in the background, when they are wanted and older than statesLast.
	// If they are twice as old, readers wait for that, up to statesWait from when it began.
	statesLast, statesWait = 3 * time.Second, 250 * time.Millisecond
	statesTimeout          = 10 * time.Second
)

// States are those of all hosts at one time. The zero value knows none.
type States struct {
	notLive map[string]api.HostState
	// Silent has the hosts in that state, in order.
	Silent []string
	// Tag changes when a state does.
	Tag    string
	readAt time.Time
}

// Of returns a host's state, or "" if that is not known.
func (s *States) Of(host string) api.HostState {
	if s.notLive == nil {
		return ""
	}
	return cmp.Or(s.notLive[host], api.HostLive)
}

// IsDead reports whether a host has an agent that has stopped calling.
func (s *States) IsDead(host string) bool {
	state := s.notLive[host]
	return state == api.HostSilent || state == api.HostDeparted
}

type stateCache struct {
	last    atomic.Pointer[States]
	reading atomic.Pointer[stateRead]
	// turn keeps an older reading from replacing a newer.
	turn sync.Mutex
}

type stateRead struct {
	began time.Time
	done  chan struct{}
}

// States returns the hosts' from memory. While the database is down they are the last that were known.
func (a *Answers) States() *States {
	c := &a.states
	last := cmp.Or(c.last.Load(), &States{})
	age := a.Now().Sub(last.readAt).Abs()
	if age < statesLast {
		return last
	}
	if read := (&stateRead{time.Now(), make(chan struct{})}); c.reading.CompareAndSwap(nil, read) {
		go func() {
			a.ReadStates(context.Background())
			c.reading.Store(nil)
			close(read.done)
		}()
	}
	if current := c.reading.Load(); current != nil && age > 2*statesLast {
		select {
		case <-current.done:
		case <-time.After(statesWait - time.Since(current.began)):
		}
	}
	return cmp.Or(c.last.Load(), last)
}

// ReadStates reads them now, as it must before a version with new hosts is served.
func (a *Answers) ReadStates(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, statesTimeout)
	defer cancel()
	a.states.turn.Lock()
	defer a.states.turn.Unlock()
	states := *cmp.Or(a.states.last.Load(), &States{})
	states.readAt = a.Now()
	if notLive, err := a.Store.States(ctx, states.readAt); err == nil && (states.notLive == nil || !maps.Equal(notLive, states.notLive)) {
		states.notLive, states.Tag = notLive, tagOf(notLive)
		states.Silent = slices.DeleteFunc(slices.Sorted(maps.Keys(notLive)), func(host string) bool { return notLive[host] != api.HostSilent })
	}
	a.states.last.Store(&states)
}

// tagOf is the same on every replica.
func tagOf(notLive map[string]api.HostState) string {
	var sum uint64
	for host, state := range notLive {
		sum += uint64(crc32.ChecksumIEEE([]byte(host + " " + string(state))))
	}
	return strconv.FormatUint(sum, 36)
}

// Freshen adds to an estimate what the watches between its hosts' leaves have found lately. Where
// those are slower than their normal, by half a millisecond and a tenth, their RTT replaces a lower one.
func (a *Answers) Freshen(d *api.Distance, from, to *tree.Node) {
	health := a.Health()
	watched := health.Between(from, to)
	if watched.Sent == 0 || d.From == d.To {
		return
	}
	d.AgeSeconds = int64(max(0, a.Now().Sub(health.Time)) / time.Second)
	d.Loss = new(math.Round(1e4*watched.Loss()) / 1e4)
	estimateMS, _ := d.RTT.Millis()
	if ms, _ := watched.RTT().Millis(); watched.RiseMS() > 0.5+ms/10 && ms > estimateMS {
		d.RTT, d.Measured = measure.Millis(ms), false
	}
}
