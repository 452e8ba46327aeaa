package traceroute

import (
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"

	"github.com/tracecluster/tracecluster/internal/wire"
)

func TestIPIDsJoinOnlyAddressesThatShareACounter(t *testing.T) {
	counter := func(id, action uint16) func() uint16 { return func() uint16 { id += action; return id } }
	random := rand.New(rand.NewPCG(1, 0))
	noise := func() uint16 { return uint16(random.Uint32()) }
	shared := func(ids func() uint16) [2]func() uint16 { return [2]func() uint16{ids, ids} }

	for name, test := range map[string]struct {
		ids     [2]func() uint16
		farther int    // how many hops b is beyond a
		way     string // a known path
		want    int
	}{
		"one counter":                {ids: shared(counter(100, 3)), want: 1},
		"one counter that wraps":     {ids: shared(counter(65530, 1)), want: 1},
		"always zero":                {ids: shared(counter(0, 0))},
		"random":                     {ids: shared(noise)},
		"too busy to tell":           {ids: shared(counter(0, 500))},
		"two counters side by side":  {ids: [2]func() uint16{counter(100, 10), counter(95, 10)}},
		"two that interleave evenly": {ids: [2]func() uint16{counter(105, 10), counter(110, 10)}},
		"at different distances":     {ids: shared(counter(100, 1)), farther: 1},
		"two hops of one path":       {ids: shared(counter(100, 1)), way: "abZ"},
	} {
		s := simulate(t, Options{})
		if test.way != "" {
			s.follow(test.way)
		}
		r := resolver{paths: s.cache.paths, readsIPID: true, echo: func(target netip.Addr) wire.Event {
			which := int(target.As4()[3] - 'a')
			return wire.Event{Type: wire.EchoReply, Target: target, From: target, TTL: 60 - which*test.farther, IPID: test.ids[which]()}
		}}
		if found := r.resolve([]netip.Addr{node('a'), node('b')}); len(found) != test.want {
			t.Errorf("%s: found %v, want %d", name, found, test.want)
		}
	}
}

func TestSourceAddressJoinsOnlyWhenTheRouterItselfRefuses(t *testing.T) {
	for name, test := range map[string]struct {
		refusal wire.Event
		want    int
	}{
		"from another address": {wire.Event{Type: wire.PortUnreachable, From: node('x'), TTL: 251}, 1},
		"from the same":        {wire.Event{Type: wire.PortUnreachable, From: node('b'), TTL: 60}, 0},
		"from a firewall":      {wire.Event{Type: wire.PortUnreachable, From: node('x'), TTL: 61}, 0},
		"from the hop before":  {wire.Event{Type: wire.PortUnreachable, From: node('a'), TTL: 60}, 0},
		"for want of a route":  {wire.Event{Type: wire.Unreachable, From: node('x'), TTL: 60}, 0},
		"from loopback":        {wire.Event{Type: wire.PortUnreachable, From: netip.MustParseAddr("127.0.0.1"), TTL: 60}, 0},
		"not at all":           {wire.Event{}, 0},
	} {
		s := simulate(t, Options{})
		s.follow("abZ")
		r := resolver{
			paths:      s.cache.paths,
			echo:       func(to netip.Addr) wire.Event { return wire.Event{Type: wire.EchoReply, Target: to, From: to, TTL: 60} },
			closedPort: func(netip.Addr) wire.Event { return test.refusal },
		}
		if found := r.resolve([]netip.Addr{node('b')}); len(found) != test.want {
			t.Errorf("%s: found %v, want %d", name, found, test.want)
		}
	}
}

func TestOtherNetworksPrivateRoutersAreNotProbed(t *testing.T) {
	s := simulate(t, Options{})
	s.follow("1a*9bY")
	s.follow("1cZ")
	if got, want := routersOn(s.cache.paths), []netip.Addr{node('1'), node('a'), node('c'), node('b')}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}
