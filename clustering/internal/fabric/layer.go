package fabric

import (
	"net/netip"
	"slices"

	"github.com/tracecluster/tracecluster/clustering/internal/evidence"
	"github.com/tracecluster/tracecluster/clustering/internal/index"
)

// A layer is the addresses at one distance from the hosts, on the way out or on the
// way in. Under load balancing each trace shows one of several equal routers, so hosts
// whose addresses overlap, directly or through others, form a set under the same routers.
//
// How near that makes them depends on the network. Where a router has one address, two
// hosts that see it at depth d are at most 2d-1 routers apart. Where it has one for each
// link, they also share the router before it, and are at most 2d-3 apart. An address that is
// used again and again says less than either. So the measured lengths decide.
type layer struct {
	depth int
	// least is the shortest length that its sets can stand for.
	least int
	// setOf has the same number for the hosts of one set.
	setOf []int32
	// seen counts each host's addresses, and repeated those that were seen more than once.
	seen, repeated []int32
	// length is that at which the layer began to join hosts, or UnknownLength.
	length Length
	// waiting marks the sets of several hosts that it has not joined yet.
	waiting map[int32]bool
}

// A hopAt is an address that a host saw, or was seen behind.
type hopAt struct {
	host int32
	key  [2]int32
}

// addLayers reads the hosts' own traces, and those that reached them.
func (s *survey) addLayers(inbound [][]*evidence.Observation) {
	var out, in [maxDepth][]hopAt
	for i, h := range s.hosts {
		for _, o := range s.fleet.Hosts[h].Observations {
			for j, hop := range o.Hops {
				// A copied hop is no news of equal routers, and may be from before a move.
				if hop.TTL <= maxDepth && !hop.Inferred {
					out[hop.TTL-1] = s.appendKeys(out[hop.TTL-1], int32(i), o.Hops[j:])
				}
			}
		}
		for _, o := range inbound[h] {
			for _, hop := range o.Hops {
				// A first hop is the source's gateway, even if a tunnel hides all after it.
				if depth := int(o.TargetTTL) - int(hop.TTL); depth >= 1 && depth < maxDepth && hop.TTL > 1 && !hop.Inferred {
					in[depth-1] = append(in[depth-1], hopAt{int32(i), [2]int32{s.fleet.Routers.AddrNumber(hop.At)}})
				}
			}
		}
	}
	out[0] = append(out[0], s.subnetGateways()...)
	for _, seen := range slices.Concat(out[0], in[0]) {
		s.hasGateway[seen.host] = true
	}
	for depth := range maxDepth {
		outward, inward := newLayer(depth+1, len(s.hosts), out[depth]), newLayer(depth+1, len(s.hosts), in[depth])
		if depth > 0 { // on the way in, the router before is the farther one
			inward.least += 2
		}
		s.layers = append(s.layers, outward, inward)
	}
	s.layers = slices.DeleteFunc(s.layers, func(l *layer) bool { return len(l.waiting) == 0 })
}

// appendKeys appends what the first of some hops is known by. Where lengths are measured
// that is its address, for they would show if the address were reused. Only a gateway must be
// seen with its next hop too, since every container may have the same.
func (s *survey) appendKeys(seen []hopAt, host int32, hops []evidence.Hop) []hopAt {
	routers, hop := s.fleet.Routers, hops[0]
	if s.measured && hop.TTL > 1 {
		return append(seen, hopAt{host, [2]int32{routers.AddrNumber(hop.At)}})
	}
	if hop.TTL == 1 && len(hops) > 1 && hops[1].TTL == 2 {
		seen = append(seen, hopAt{host, [2]int32{routers.AddrNumber(hop.At), routers.AddrNumber(hops[1].At)}})
	}
	return append(seen, hopAt{host, [2]int32{routers.Find(hop.At), index.None}})
}

// subnetGateways returns the gateways that lie in their hosts' own subnets, and so need no next
// hop to be known by. It leaves out a subnet in which an address is used twice, as containers' are.
func (s *survey) subnetGateways() (seen []hopAt) {
	used, reused := map[netip.Addr]bool{}, map[netip.Prefix]bool{}
	for _, h := range s.hosts {
		if addr := s.fleet.Hosts[h].Addr; used[addr] {
			reused[evidence.SubnetOf(addr)] = true
		} else {
			used[addr] = true
		}
	}
	for i, h := range s.hosts {
		host := &s.fleet.Hosts[h]
		for _, o := range host.Observations {
			if subnet := evidence.SubnetOf(host.Addr); len(o.Hops) > 0 && o.Hops[0].TTL == 1 && !o.Hops[0].Inferred &&
				subnet.Contains(s.fleet.Routers.Addr(o.Hops[0].At)) && !reused[subnet] {
				seen = append(seen, hopAt{int32(i), [2]int32{s.fleet.Routers.AddrNumber(o.Hops[0].At)}})
			}
		}
	}
	return seen
}

func newLayer(depth, hosts int, seen []hopAt) *layer {
	l := &layer{
		depth: depth, least: 2*depth - 3, setOf: index.UpTo(hosts), seen: make([]int32, hosts), repeated: make([]int32, hosts),
		length: UnknownLength, waiting: map[int32]bool{},
	}
	type users struct{ first, count int32 }
	byKey := map[[2]int32]users{}
	for _, s := range seen {
		u, known := byKey[s.key]
		if !known {
			u.first = s.host
		}
		byKey[s.key] = users{u.first, u.count + 1}
		index.Join(l.setOf, s.host, u.first)
	}
	for _, s := range seen {
		l.seen[s.host]++
		l.repeated[s.host] += min(1, byKey[s.key].count-1)
	}
	index.Flatten(l.setOf)
	for host, set := range l.setOf {
		if int(set) != host {
			l.waiting[set] = true
		}
	}
	return l
}

// A layer begins to join hosts at the least length that under one in tooLongOneIn of its
// tested sets contradict. The untested ones are then taken to be alike (TestBothKindsOfLinkGiveTheSameTree).
const tooLongOneIn = 4

// join joins the hosts of each set that may be no more than some length apart.
func (l *layer) join(s *survey, groups []int32, length Length) {
	if len(l.waiting) == 0 || int(length) < l.least {
		return
	}
	tested, tooLong, far := map[int32]bool{}, map[int32]bool{}, map[int32]int{}
	for _, p := range s.pairs {
		set := l.setOf[p.a]
		if set != l.setOf[p.b] {
			continue
		}
		if p.isFar() {
			far[set]++
		} else {
			far[set] -= outvoted
		}
		if p.length != UnknownLength {
			// A detour between hosts that shorter paths join contradicts nothing.
			if tested[set] = true; p.length > length && index.Root(groups, p.a) != index.Root(groups, p.b) {
				tooLong[set] = true
			}
		}
	}
	if tooLongOneIn*len(tooLong) < len(tested) || len(tested) == 0 && int(length) >= 2*l.depth-1 {
		l.length = min(l.length, length)
	}
	if l.length > length {
		return
	}
	for host, set := range l.setOf {
		if l.waiting[set] && !tooLong[set] && far[set] <= 0 {
			index.Join(groups, int32(host), set)
		}
	}
	for set := range l.waiting {
		if !tooLong[set] {
			delete(l.waiting, set)
		}
	}
}

// covers reports whether some hosts have seen so much of the layer that any other
// host under the same routers would have met one of their addresses.
func (l *layer) covers(hosts []int32) bool {
	var seen, repeated int32
	for _, h := range hosts {
		seen, repeated = seen+l.seen[h], repeated+l.repeated[h]
	}
	return 2*repeated > seen
}
