package netsim

import (
	"math/rand/v2"
	"net/netip"
	"slices"

	"github.com/tracecluster/tracecluster/measure"
)

// A Fault is a switch of a [Company] that drops or delays what it forwards.
type Fault struct {
	Switch int
	// Peer is the switch at the other end, if only one link is at fault, and otherwise Switch again.
	Peer          int
	Loss, DelayMS float64
}

// A Flow is a series of echo requests between two hosts of a [Company] that load
// balancers keep on one path. Its replies keep to another.
type Flow struct {
	// Hops are what a trace shows, with the zero address for a silent switch.
	Hops []netip.Addr
	// There and Back are the switches of each direction.
	There, Back []int
	target      responder
}

// SwitchAt returns the switch of a [Company] that has an address.
func (n *Network) SwitchAt(addr netip.Addr) (number int, found bool) {
	c, isCompany := n.fabric.(*clos)
	switch block, i := n.config.locate(addr); {
	case !isCompany:
		return 0, false
	case block == blockRouters:
		return i, i < len(c.switches)
	case block == blockLinkEnds && i < len(c.portOwners):
		return int(c.portOwners[i]), true
	case block == blockLinkEnds && i-len(c.portOwners) < len(c.hosts):
		return int(c.hosts[c.serverOf[i-len(c.portOwners)]].rack.switches[0]), true
	default:
		return 0, false
	}
}

// Flow returns the flow between two positions in [Network.Hosts].
func (n *Network) Flow(source, target int) Flow {
	way := func(from, to int) (responders []responder, switches []int) {
		responders = n.fabric.path(nil, from, n.hosts[to].Addr, n.randomFor(from, n.hosts[to].Addr, 1+min(1, from^source)))
		for _, r := range responders[:len(responders)-1] {
			number, _ := n.SwitchAt(r.addr)
			switches = append(switches, number)
		}
		return responders, switches
	}
	responders, there := way(source, target)
	f := Flow{Hops: make([]netip.Addr, len(there)), There: there, target: responders[len(there)]}
	_, f.Back = way(target, source)
	for i := range f.Hops {
		if !responders[i].silent {
			f.Hops[i] = responders[i].addr
		}
	}
	return f
}

// IsOn reports whether a fault lies on a sequence of switches.
func (f Fault) IsOn(switches []int) bool {
	i := slices.Index(switches, f.Switch)
	return i >= 0 && slices.Contains(switches[max(0, i-1):min(i+2, len(switches))], f.Peer)
}

// Echoes sends so many requests on a flow, and returns the number of replies and their least RTT.
func (n *Network) Echoes(flow Flow, sent int, faults []Fault, random *rand.Rand) (received int, least measure.RTT) {
	target, arrives := flow.target, 1.0
	for _, fault := range faults {
		for _, way := range [...][]int{flow.There, flow.Back} {
			if fault.IsOn(way) {
				target.rttMS, arrives = target.rttMS+fault.DelayMS, arrives*(1-fault.Loss)
			}
		}
	}
	var d probeRandom
	d.Seed(random.Uint64(), random.Uint64())
	for range sent {
		if ms, answered := n.echo(target, &d); answered && !d.chance(1-arrives) {
			if leastMS, known := least.Millis(); !known || ms < leastMS {
				least = measure.Millis(ms)
			}
			received++
		}
	}
	return received, least
}
