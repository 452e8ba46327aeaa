package traceroute

import (
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tracecluster/tracecluster/internal/wire"
	"github.com/tracecluster/tracecluster/measure"
)

// A simulation drives an engine at 100 packets a second, on a clock of its own.
type simulation struct {
	*engine
	t   testing.TB
	now time.Time
	// routes holds the addresses that answer on the way to each target, with the
	// zero address for silence. A route that lacks its target ends in silence.
	routes map[netip.Addr][]netip.Addr
	// tamper, if set, replaces the answer to a request.
	tamper   func(wire.Request, arrival) []arrival
	arrivals []arrival
	packets  int
}

type arrival struct {
	wire.Event
	at time.Time
}

const perHop = 2 * time.Millisecond

func simulate(tb testing.TB, options Options) *simulation {
	tb.Helper()
	options, err := options.withDefaults()
	if err != nil {
		tb.Fatal(err)
	}
	return &simulation{engine: newEngine(options, 1), t: tb, now: time.Unix(1e9, 0), routes: map[netip.Addr][]netip.Addr{}}
}

// node returns the address that a letter stands for. Digits are private
// addresses, and a star is silence.
func node(name rune) netip.Addr {
	switch {
	case name == '*':
		return netip.Addr{}
	case name <= '9':
		return netip.AddrFrom4([4]byte{10, 0, 0, byte(name)})
	}
	return netip.AddrFrom4([4]byte{192, 0, 2, byte(name)})
}

// spell is the reverse of node, for a trace's hops.
func spell(trace measure.Trace) string {
	var text strings.Builder
	for _, hop := range trace.Hops {
		if len(hop.Replies) == 0 {
			text.WriteByte('*')
		} else {
			text.WriteByte(hop.Replies[0].Addr.As4()[3])
		}
	}
	return text.String()
}

// route sets the way to a target, and returns the target.
func (s *simulation) route(target rune, way string) netip.Addr {
	s.routes[node(target)] = nil
	for _, name := range way {
		s.routes[node(target)] = append(s.routes[node(target)], node(name))
	}
	return node(target)
}

// follow traces a way that ends in its target, checks the result, and returns
// it with the packets that it took.
func (s *simulation) follow(way string) (measure.Trace, int) {
	s.t.Helper()
	before := s.packets
	trace := s.run(s.route(rune(way[len(way)-1]), way))[0]
	if got := spell(trace); got != way || !trace.Reached {
		s.t.Errorf("traced %s (%s), want %s", got, trace.Stop, way)
	}
	return trace, s.packets - before
}

// run traces the targets together.
func (s *simulation) run(targets ...netip.Addr) []measure.Trace {
	s.t.Helper()
	var started []*trace
	for _, target := range targets {
		started = append(started, s.start(target, s.now))
	}
	deadline, free := s.now.Add(10*time.Minute), s.now
	for s.collect(s.now); len(s.traces) > 0; s.collect(s.now) {
		wake := later(s.wake(), free)
		if len(s.arrivals) > 0 && !s.arrivals[0].at.After(wake) {
			s.now = later(s.now, s.arrivals[0].at)
			s.observe(s.arrivals[0].Event, s.now)
			s.arrivals = s.arrivals[1:]
			continue
		}
		if s.now = later(s.now, wake); s.now.After(deadline) {
			s.t.Fatal("the traces do not end")
		}
		free = s.now.Add(10 * time.Millisecond)
		if sender, request := s.next(s.now); sender != nil {
			s.send(request)
		}
	}
	var results []measure.Trace
	for _, t := range started {
		result := t.result()
		result.Source = "host"
		if err := result.Validate(); err != nil {
			s.t.Fatal(err)
		}
		results = append(results, result)
	}
	return results
}

func (s *simulation) send(request wire.Request) {
	s.packets++
	route := s.routes[request.Target]
	distance := min(request.TTL, len(route))
	answer := arrival{
		Event: wire.Event{Type: wire.TimeExceeded, Target: request.Target, Seq: request.Seq, From: route[distance-1], TTL: 65 - distance},
		at:    s.now.Add(time.Duration(distance) * perHop),
	}
	if answer.From == request.Target {
		answer.Type = wire.EchoReply
	}
	if !answer.From.IsValid() || request.TTL > distance && answer.Type != wire.EchoReply {
		return
	}
	if s.tamper == nil {
		s.arrivals = append(s.arrivals, answer)
	} else {
		s.arrivals = append(s.arrivals, s.tamper(request, answer)...)
	}
	slices.SortStableFunc(s.arrivals, func(a, b arrival) int { return a.at.Compare(b.at) })
}
