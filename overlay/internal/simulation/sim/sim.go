// Package sim runs overlay members in a discrete-event simulation. The same
// configuration and the same calls give the same run.
//
// Hosts are numbered from zero. Messages take half the RTT between their hosts
// and no time to handle. A dead host is silent, so its peers must time out.
package sim

import (
	"context"
	"math/rand/v2"
	"strconv"
	"time"

	"github.com/tracecluster/tracecluster/internal/compute/minheap"
	"github.com/tracecluster/tracecluster/overlay"
	"github.com/tracecluster/tracecluster/overlay/internal/runtime/member"
	"github.com/tracecluster/tracecluster/overlay/internal/service/store"
)

// Config describes a simulation.
type Config struct {
	Design overlay.Design
	Hosts  int
	// RTT returns milliseconds, as netsim.Network.RTT does.
	RTT func(a, b int) float64
	// Tiers, if set, has each host's clusters.
	Tiers  [][]overlay.Tier
	Timing overlay.Timing
	Seed   uint64
	// Store, if set, makes the store of a host. Without it, members only route.
	Store func(host int) *store.Store
	// Services, if set, makes what runs on a host beside the store.
	Services func(host int) []member.Service
	// Encode sends every message through its form on the wire, which is slower.
	Encode bool
}

// InMemory is a [Config.Store] with no disk and no limit.
func InMemory(int) *store.Store { return store.New(store.Config{}) }

// A Sim is a simulated fleet, in which no member runs until it is started.
type Sim struct {
	// Loss is the share of messages between hosts that are lost.
	Loss float64
	// Observe, if set, sees each message that one host sends to another.
	Observe func(from, to int, e *overlay.Envelope)

	config       Config
	random       *rand.Rand
	now          time.Duration
	events       minheap.Heap[float64, event]
	incarnations []*incarnation // by host; nil where no member runs
	side         func(host int) bool
	membership   membership
}

// An event is a timer of an incarnation, or an envelope for whatever incarnation a host has.
type event struct {
	incarnation *incarnation
	timer       func()
	host        int
	envelope    *overlay.Envelope
}

// An incarnation is the [overlay.Env] of one member.
type incarnation struct {
	sim    *Sim
	host   int
	member *member.Member
}

// New returns a simulation at time zero.
func New(config Config) *Sim {
	config.Timing = config.Timing.WithDefaults()
	tiers := make([][]overlay.Tier, config.Hosts)
	copy(tiers, config.Tiers)
	config.Tiers = tiers
	return &Sim{config: config, random: rand.New(rand.NewPCG(config.Seed, 0)), incarnations: make([]*incarnation, config.Hosts)}
}

// Now returns the simulated time since the start.
func (s *Sim) Now() time.Duration { return s.now }

// Rand returns a source of chance for the experiment.
func (s *Sim) Rand() *rand.Rand { return s.random }

// Timing returns the pace of the nodes.
func (s *Sim) Timing() overlay.Timing { return s.config.Timing }

// Delay returns the time that a message takes from one host to another.
func (s *Sim) Delay(from, to int) time.Duration {
	if from == to {
		return 0
	}
	return time.Duration(s.config.RTT(from, to) / 2 * float64(time.Millisecond))
}

// Host returns the host that a peer is on.
func (*Sim) Host(peer overlay.Peer) int {
	host, err := strconv.Atoi(peer.Addr)
	if err != nil {
		panic("sim: a message for " + strconv.Quote(peer.Addr) + ", which is no host")
	}
	return host
}

// Partition loses every message between the hosts for which side is true and
// the rest. Nil heals it.
func (s *Sim) Partition(side func(host int) bool) { s.side = side }

// Run lets time pass.
func (s *Sim) Run(d time.Duration) {
	over := false
	s.schedule(d, event{timer: func() { over = true }})
	for !over {
		s.runEvent()
	}
}

// RunPeriods lets some periods pass, unless ctx ends first.
func (s *Sim) RunPeriods(ctx context.Context, periods int) error {
	for ; periods > 0 && ctx.Err() == nil; periods-- {
		s.Run(s.config.Timing.Period)
	}
	return ctx.Err()
}

// RunUntil lets time pass until done is true, which it asks ten times a period,
// and reports whether that was within the limit.
func (s *Sim) RunUntil(limit time.Duration, done func() bool) bool {
	for end := s.now + limit; !done(); s.Run(s.config.Timing.Period / 10) {
		if s.now >= end {
			return false
		}
	}
	return true
}

// schedule also moves the clock on by a nanosecond, so that events with the
// same delay happen in the order in which they were scheduled.
func (s *Sim) schedule(after time.Duration, e event) {
	s.now++
	s.events.Push(float64(s.now+after), e)
}

func (s *Sim) runEvent() {
	at, e := s.events.Pop()
	s.now = max(s.now, time.Duration(at))
	switch {
	case e.envelope != nil:
		if l := s.incarnations[e.host]; l != nil {
			l.member.Node().Receive(e.envelope)
		}
	case e.incarnation == nil || s.incarnations[e.incarnation.host] == e.incarnation:
		e.timer()
	}
}

func (l *incarnation) Now() time.Time { return time.Unix(0, int64(l.sim.now)) }

func (l *incarnation) After(d time.Duration, f func()) {
	l.sim.schedule(d, event{incarnation: l, timer: f})
}

func (l *incarnation) Send(e *overlay.Envelope) {
	s := l.sim
	from, to := l.host, s.Host(e.To)
	if from != to {
		if s.Observe != nil {
			s.Observe(from, to, e)
		}
		if s.side != nil && s.side(from) != s.side(to) || s.Loss > 0 && s.random.Float64() < s.Loss {
			return
		}
	}
	if s.config.Encode {
		e = overTheWire(e)
	}
	s.schedule(s.Delay(from, to), event{host: to, envelope: e})
}

func overTheWire(sent *overlay.Envelope) *overlay.Envelope {
	received := new(overlay.Envelope)
	data, err := sent.MarshalBinary()
	if err == nil {
		err = received.UnmarshalBinary(data)
	}
	if err != nil {
		panic(err) // a message type that cannot travel is a bug
	}
	return received
}
