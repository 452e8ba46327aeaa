package netsim

import (
	"fmt"
	"math"
	"math/rand/v2"
	"net/netip"
	"slices"
)

// routed is the fabric of a [Topology].
type routed struct {
	*Topology
	config  Config
	hosts   []attachment
	routers []quirks
	routing routing
}

// An attachment is a host's place in a topology.
type attachment struct {
	router      int32
	accessMS    float64
	nat, hidden bool
}

// quirks are the ways in which one router misbehaves; see [Noise].
type quirks struct {
	silent, slow, shy, private bool
}

// New returns the network of these hosts on a topology.
func New(t *Topology, placements []Placement, config Config) (*Network, error) {
	if len(placements) > MaxHosts || len(t.ends) > MaxHosts {
		return nil, fmt.Errorf("a simulated network holds at most %d hosts and %d links", MaxHosts, MaxHosts/2)
	}
	random := rand.New(rand.NewPCG(config.Seed, streamQuirks))
	chance := func(share float64) bool { return random.Float64() < share }
	noise := config.Noise
	routing, err := newRouting(t)
	if err != nil {
		return nil, err
	}
	r := &routed{Topology: t, config: config, routing: routing}
	for range t.names {
		r.routers = append(r.routers, quirks{
			silent: chance(noise.SilentRouters), slow: chance(noise.SlowRouters),
			shy: chance(noise.ShyRouters), private: chance(noise.PrivateRouters),
		})
	}
	ids := make([]string, len(placements))
	for i, p := range placements {
		router, ok := t.byName[p.Router]
		if !ok {
			return nil, fmt.Errorf("host %q: the router %q is not in the topology", p.Host, p.Router)
		}
		ids[i] = p.Host
		r.hosts = append(r.hosts, attachment{router, p.AccessMS, chance(noise.NATHosts), chance(noise.HiddenHosts)})
	}
	n := newNetwork(ids, config)
	n.fabric = r
	return n, nil
}

func (r *routed) rtt(a, b int) float64 {
	x, y := r.hosts[a], r.hosts[b]
	best, _ := r.routing.between(x.router, y.router)
	return 2 * (x.accessMS + best.latencyMS + y.accessMS)
}

func (r *routed) path(responders []responder, source int, target netip.Addr, d *probeRandom) []responder {
	from := r.hosts[source]
	last, host, ok := r.owner(target)
	best, hubs := r.routing.between(from.router, last)
	if !ok || best == noPath {
		return responders
	}
	if from.nat {
		// The home router is a fifth of the way along the access link.
		responders = append(responders, responder{addr: netip.AddrFrom4([4]byte{192, 168, byte(source % 2), 1}), rttMS: 0.4 * from.accessMS})
	}
	responders = r.routersBetween(responders, from, r.balance(hubs, d), last, d)
	end := &responders[len(responders)-1]
	if host != nil {
		responders = append(responders, responder{addr: target, rttMS: end.rttMS + 2*host.accessMS})
	} else {
		end.addr, end.silent = target, end.silent || r.routers[last].shy
	}
	if from.hidden {
		// Like Docker Desktop, which shows its own gateway and then the target.
		gateway := responder{addr: netip.AddrFrom4([4]byte{192, 168, 65, 1}), rttMS: math.Min(0.05, from.accessMS)}
		responders = append(responders[:0], gateway, responders[len(responders)-1])
	}
	return responders
}

// owner returns the router that has an address, or the host and its router.
func (r *routed) owner(addr netip.Addr) (router int32, host *attachment, ok bool) {
	switch block, i := r.config.locate(addr); {
	case block == blockHosts && i < len(r.hosts):
		return r.hosts[i].router, &r.hosts[i], true
	case block == blockRouters && i < len(r.routers):
		return int32(i), nil, true
	case block == blockLinkEnds && i < len(r.ends):
		return r.ends[i], nil, true
	default:
		return 0, nil, false
	}
}

// balance picks the first of two equal choices, or either under load balancing.
func (r *routed) balance(choices [2]int32, d *probeRandom) int32 {
	if choices[0] != choices[1] && r.config.Noise.LoadBalancing && d.chance(0.5) {
		return choices[1]
	}
	return choices[0]
}

// routersBetween appends a host's own router and the rest, by way of a hub, up
// to last. Routes lead towards the hub, so the far half is found backwards.
func (r *routed) routersBetween(responders []responder, from attachment, hub, last int32, d *probeRandom) []responder {
	exit := func(router int32) int32 { return r.balance(r.routing.exits(router, hub), d) }
	arrive := func(end int32) { responders = append(responders, r.stopAt(r.ends[end], end, 2*r.latenciesMS[end/2])) }
	start := len(responders)
	responders = append(responders, r.stopAt(from.router, -1, 2*from.accessMS))
	for end := exit(from.router); end >= 0; end = exit(r.ends[end^1]) {
		arrive(end ^ 1)
	}
	middle := len(responders)
	for end := exit(last); end >= 0; end = exit(r.ends[end^1]) {
		arrive(end)
	}
	slices.Reverse(responders[middle:])
	for i := start + 1; i < len(responders); i++ {
		responders[i].rttMS += responders[i-1].rttMS
	}
	return responders
}

// stopAt describes a router entered by a link end, or from a host if end is -1.
func (r *routed) stopAt(router, end int32, rttMS float64) responder {
	q := r.routers[router]
	s := responder{addr: r.config.addr(blockRouters, int(router)), rttMS: rttMS, silent: q.silent, slow: q.slow}
	switch {
	case q.private:
		s.addr = netip.AddrFrom4([4]byte{172, 16, 0, byte(1 + router%8)})
	case r.config.Noise.Interfaces && end >= 0:
		s.addr = r.config.addr(blockLinkEnds, int(end))
	}
	return s
}
