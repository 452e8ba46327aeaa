// Package simagent lets real agents probe and watch a simulated company, whose switches can be broken.
package simagent

import (
	"context"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"sync"
	"sync/atomic"

	"github.com/tracecluster/tracecluster/internal/agent/watch"
	"github.com/tracecluster/tracecluster/internal/sim/netsim"
	"github.com/tracecluster/tracecluster/measure"
)

// A Network is safe for concurrent use. Its faults meet only the watch probes.
type Network struct {
	*netsim.Network
	byAddr map[netip.Addr]int
	faults atomic.Pointer[[]netsim.Fault]
}

// New takes the network of a [netsim.Company].
func New(company *netsim.Network) *Network {
	n := &Network{Network: company, byAddr: map[netip.Addr]int{}}
	for i, host := range company.Hosts() {
		n.byAddr[host.Addr] = i
	}
	n.Break()
	return n
}

// Break replaces the faults. With none, it repairs the network.
func (n *Network) Break(faults ...netsim.Fault) { n.faults.Store(&faults) }

// Answer makes the network an agent's prober.
func (n *Network) Answer(_ context.Context, probe measure.Probe) measure.Measurement {
	return n.Network.Answer(probe)
}

// Aggregation returns a switch just above a host's rack, and an address of it. It reports false if there is none.
func (n *Network) Aggregation(host int) (number int, addr netip.Addr, found bool) {
	for target := range n.Hosts() {
		if flow := n.Flow(host, target); len(flow.There) > 1 {
			return flow.There[1], flow.Hops[1], true
		}
	}
	return 0, addr, false
}

// From returns the network as the watches of one of its hosts meet it.
func (n *Network) From(host int) watch.Network {
	return &source{Network: n, host: host, flows: map[netip.Addr]netsim.Flow{}, random: rand.New(rand.NewPCG(uint64(host), 0))}
}

type source struct {
	*Network
	host int

	mu     sync.Mutex
	flows  map[netip.Addr]netsim.Flow
	random *rand.Rand
}

func (s *source) Echo(_ context.Context, target netip.Addr, ttl int) (watch.Reply, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	flow, known := s.flows[target]
	if !known {
		to, isHost := s.byAddr[target]
		if !isHost {
			return watch.Reply{}, fmt.Errorf("no simulated host has the address %v", target)
		}
		flow = s.Flow(s.host, to)
		s.flows[target] = flow
	}
	if ttl <= len(flow.Hops) {
		return watch.Reply{From: flow.Hops[ttl-1]}, nil
	}
	if received, rtt := s.Echoes(flow, 1, *s.faults.Load(), s.random); received > 0 {
		return watch.Reply{From: target, Reached: true, RTT: rtt, TTL: 64 - len(flow.Back)}, nil
	}
	return watch.Reply{}, nil
}
