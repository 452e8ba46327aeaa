package netsim

import (
	"math"
	"math/rand/v2"
	"net/netip"
	"slices"
)

// clos is the fabric of a [Company].
type clos struct {
	config      Config
	routedHosts bool
	detours     float64
	hosts       []server // rack by rack
	// serverOf leads from a position in [Network.Hosts] to one in hosts, and
	// serverAt from the number of an address.
	serverOf, serverAt []int
	switches           []closSwitch
	// ports numbers the ends of links by the switch that each is on and the one that it faces.
	ports      map[[2]int32]int32
	portOwners []int32
}

type server struct {
	rack *layer
	at   Location
	// stackMS is what the host's own network stack adds to an RTT.
	stackMS float64
}

type closSwitch struct {
	*layer
	// answerMS is the least time that its processor takes to answer.
	answerMS float64
}

// The mean delays that come on top of the least, in a host and in a switch's processor.
const hostJitterMS, switchJitterMS = 0.03, 0.15

// link joins every switch of one layer to every switch of another.
func (c *clos) link(a, b *layer) {
	for _, s := range a.switches {
		for _, t := range b.switches {
			c.ports[[2]int32{s, t}], c.ports[[2]int32{t, s}] = int32(len(c.portOwners)), int32(len(c.portOwners)+1)
			c.portOwners = append(c.portOwners, s, t)
		}
	}
}

// layersBetween returns the layers on the way from one to another, both included.
func layersBetween(from, to *layer) []*layer {
	var up, down []*layer
	for l := from; l != nil; l = l.up {
		up = append(up, l)
	}
	for l := to; l != nil; l = l.up {
		if i := slices.Index(up, l); i >= 0 {
			up = up[:i+1]
			break
		}
		down = append(down, l)
	}
	slices.Reverse(down)
	return append(up, down...)
}

// linkMS returns the RTT between two layers that follow each other on a route.
func linkMS(a, b *layer) float64 {
	switch {
	case a.up == b:
		return a.uplinkMS
	case b.up == a:
		return b.uplinkMS
	default:
		return math.Hypot(a.x-b.x, a.y-b.y)
	}
}

func (c *clos) rtt(a, b int) float64 {
	x, y := c.hosts[c.serverOf[a]], c.hosts[c.serverOf[b]]
	ms, from, to := 0.0, x.rack, y.rack
	for ; from != to && from.up != nil; from, to = from.up, to.up {
		ms += from.uplinkMS + to.uplinkMS
	}
	// The hosts' own stacks are no part of the network, so hosts of one rack are equally near.
	const meanStacksMS = 0.065
	return meanStacksMS + ms + linkMS(from, to)
}

func (c *clos) path(responders []responder, source int, target netip.Addr, d *probeRandom) []responder {
	from := c.hosts[c.serverOf[source]]
	switch block, i := c.config.locate(target); {
	case block == blockHosts && i < len(c.hosts):
		to, ms := c.hosts[c.serverAt[i]], from.stackMS
		if to.rack != from.rack || c.routedHosts {
			responders, ms = c.switchesTo(responders, source, to.rack, d)
		}
		return append(responders, responder{addr: target, rttMS: ms + to.stackMS, jitterMS: hostJitterMS})
	case block == blockRouters && i < len(c.switches):
		return c.pathToSwitch(responders, source, target, c.switches[i], d)
	case block == blockLinkEnds && i < len(c.portOwners):
		return c.pathToSwitch(responders, source, target, c.switches[c.portOwners[i]], d)
	default:
		return responders
	}
}

func (c *clos) pathToSwitch(responders []responder, source int, target netip.Addr, s closSwitch, d *probeRandom) []responder {
	if s.tunnelled {
		return responders
	}
	responders, _ = c.switchesTo(responders, source, s.layer, d)
	responders[len(responders)-1].addr = target
	return responders
}

// switchesTo appends one switch of each layer from a host up to last, and returns the RTT so far.
func (c *clos) switchesTo(responders []responder, source int, last *layer, d *probeRandom) ([]responder, float64) {
	from := c.hosts[c.serverOf[source]]
	layers := layersBetween(from.rack, last)
	if c.takesDetour(from.rack, last) {
		// It crosses to another switch of the highest layer on its way.
		layers = slices.Insert(layers, len(layers)/2, layers[len(layers)/2])
	}
	ms, previous := from.stackMS, int32(-1)
	for i, l := range layers {
		s := l.switches[d.Uint64()%uint64(len(l.switches))]
		addr := c.config.addr(blockRouters, int(s))
		if port, linked := c.ports[[2]int32{s, previous}]; linked && !l.unnumbered {
			addr = c.config.addr(blockLinkEnds, int(port))
		} else if i == 0 && c.routedHosts && !l.unnumbered {
			addr = c.config.addr(blockLinkEnds, len(c.portOwners)+source)
		}
		if i > 0 {
			ms += linkMS(layers[i-1], l)
		}
		if previous = s; !l.tunnelled {
			responders = append(responders, responder{addr: addr, rttMS: ms + c.switches[s].answerMS, jitterMS: switchJitterMS, silent: l.silent})
		}
	}
	return responders, ms
}

// takesDetour is never true for both directions between two racks.
func (c *clos) takesDetour(from, to *layer) bool {
	return from.switches[0] < to.switches[0] && rand.New(rand.NewPCG(uint64(from.switches[0]), uint64(to.switches[0]))).Float64() < c.detours
}
