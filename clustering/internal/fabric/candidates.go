package fabric

import (
	"slices"

	"github.com/tracecluster/tracecluster/clustering/internal/evidence"
	"github.com/tracecluster/tracecluster/clustering/internal/index"
)

// maxDepth is the farthest hop that is read, from either end of a path. With an address
// for each link, that is where the pods of a site first show the same ones.
const maxDepth = 4

// candidates returns the sets of hosts that may each be a building, in the sample order.
// They are joined by short RTTs, and by the near routers that they share.
func candidates(f *evidence.Fleet) [][]evidence.HostID {
	timed := f.HasRTTs()
	byRTT := index.UpTo(len(f.Hosts))
	eachPeer(f, func(h evidence.HostID, o *evidence.Observation) {
		if o.RTT < Near || !timed {
			index.Join(byRTT, h, o.Peer)
		}
	})
	byRouters := slices.Clone(byRTT)
	joinByNearRouters(f, byRouters)

	// Several sites may use the same addresses, which the RTTs between them give away.
	const hostsPerContradiction = 4
	credit := make([]int, len(f.Hosts))
	for h := range evidence.HostID(len(f.Hosts)) {
		credit[index.Root(byRouters, h)]++
	}
	eachPeer(f, func(h evidence.HostID, o *evidence.Observation) {
		set := index.Root(byRouters, h)
		if o.RTT < evidence.Unknown && set == index.Root(byRouters, o.Peer) && index.Root(byRTT, h) != index.Root(byRTT, o.Peer) {
			credit[set] -= hostsPerContradiction
		}
	})
	sets := index.GroupBy(f.Shuffled, func(h evidence.HostID) int32 {
		if set := index.Root(byRouters, h); credit[set] > 0 {
			return set
		}
		return index.Root(byRTT, h)
	})
	return slices.DeleteFunc(sets, func(hosts []evidence.HostID) bool { return len(hosts) == 1 })
}

func joinByNearRouters(f *evidence.Fleet, sets []int32) {
	seenBy := slices.Repeat([]evidence.HostID{index.None}, f.Routers.Count())
	for h := range evidence.HostID(len(f.Hosts)) {
		for i := range f.Hosts[h].Observations {
			for _, hop := range f.Hosts[h].Observations[i].Hops {
				// A gateway is near however slowly it answers.
				if hop.TTL <= maxDepth && !hop.Inferred && (hop.RTT < Near || hop.TTL == 1) {
					first := &seenBy[f.Routers.Find(hop.At)]
					if *first == index.None {
						*first = h
					}
					index.Join(sets, h, *first)
				}
			}
		}
	}
}

// eachPeer visits the observations from one host to another.
func eachPeer(f *evidence.Fleet, visit func(evidence.HostID, *evidence.Observation)) {
	for h := range evidence.HostID(len(f.Hosts)) {
		for i := range f.Hosts[h].Observations {
			if o := &f.Hosts[h].Observations[i]; o.Peer != index.None && o.Peer != h {
				visit(h, o)
			}
		}
	}
}

// maxInbound bounds the traces to one host that are read. All hosts trace the first landmarks.
const maxInbound = 64

// inboundTraces returns, for the hosts of some sets, traces that reached them.
func inboundTraces(f *evidence.Fleet, sets [][]evidence.HostID) [][]*evidence.Observation {
	inbound, wanted := make([][]*evidence.Observation, len(f.Hosts)), make([]bool, len(f.Hosts))
	for _, h := range slices.Concat(sets...) {
		wanted[h] = true
	}
	eachPeer(f, func(_ evidence.HostID, o *evidence.Observation) {
		if wanted[o.Peer] && o.TargetTTL > 0 && len(o.Hops) > 0 && len(inbound[o.Peer]) < maxInbound {
			inbound[o.Peer] = append(inbound[o.Peer], o)
		}
	})
	return inbound
}
