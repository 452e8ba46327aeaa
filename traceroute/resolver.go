package traceroute

import (
	"net/netip"
	"slices"

	"github.com/tracecluster/tracecluster/internal/wire"
	"github.com/tracecluster/tracecluster/measure"
)

const (
	// maxIDRise is the most that a shared counter may rise between two probes,
	// as in Ally.
	maxIDRise = 200
	// maxIDDrift is how far apart two first samples may lie, and still be worth a test.
	// More finds busier routers, for more probes (TestIPIDsJoinOnlyAddressesThatShareACounter).
	maxIDDrift = 1000
	// neighbours is the number of earlier samples that a new one is compared with.
	// More finds aliases that were probed farther apart, for more false candidates.
	neighbours = 64
)

// A resolver decides which addresses are one router's. A false merge joins
// distant hosts and a missed one costs little, so doubt always means no.
type resolver struct {
	paths      []*path
	echo       probeFunc
	closedPort probeFunc // at a closed UDP port; nil if the host cannot
	readsIPID  bool
}

func (r resolver) resolve(routers []netip.Addr) []measure.Alias {
	var samples []wire.Event
	for _, router := range routers {
		if reply := r.echo(router); isOwnEcho(reply) {
			samples = append(samples, reply)
		}
	}
	var found []measure.Alias
	for i, sample := range samples {
		if other, ok := r.bySource(sample); ok {
			found = append(found, measure.Alias{Addrs: sorted(sample.Target, other), Method: measure.AliasBySource})
		}
		if other, ok := r.byIPID(sample, samples[max(0, i-neighbours):i]); ok {
			found = append(found, measure.Alias{Addrs: sorted(sample.Target, other), Method: measure.AliasByIPID})
		}
	}
	return found
}

// bySource is Mercator's test: many routers refuse a closed port from one
// address, whichever was asked. A firewall on the way refuses as well, but it
// is nearer than the router.
func (r resolver) bySource(sample wire.Event) (netip.Addr, bool) {
	if r.closedPort == nil {
		return netip.Addr{}, false
	}
	refusal := r.closedPort(sample.Target)
	other := refusal.From
	return other, refusal.Type == wire.PortUnreachable && other.IsGlobalUnicast() && r.couldBeOne(sample, refusal)
}

func (r resolver) byIPID(sample wire.Event, earlier []wire.Event) (netip.Addr, bool) {
	if !r.readsIPID {
		return netip.Addr{}, false
	}
	for _, other := range earlier {
		if rises(other.IPID, sample.IPID, maxIDDrift) && r.couldBeOne(sample, other) && r.shareCounter(sample.From, other.From) {
			return other.From, true
		}
	}
	return netip.Addr{}, false
}

// shareCounter is Ally's test: the IP-IDs of the two addresses' replies must
// form one rising series. The order is uneven, so that two counters that happen
// to run side by side drift apart.
func (r resolver) shareCounter(a, b netip.Addr) bool {
	var previous wire.Event
	for i, addr := range []netip.Addr{a, b, a, a, b, a, b, b, a, b} {
		reply := r.echo(addr)
		if !isOwnEcho(reply) || i > 0 && !rises(previous.IPID, reply.IPID, maxIDRise) {
			return false
		}
		previous = reply
	}
	return true
}

// couldBeOne reports whether two answers come from different addresses that
// are equally far away, and that no path has as two of its hops.
func (r resolver) couldBeOne(a, b wire.Event) bool {
	if a.From == b.From || a.Distance() == 0 || a.Distance() != b.Distance() {
		return false
	}
	return !slices.ContainsFunc(r.paths, func(p *path) bool { return p.crosses(a.From) && p.crosses(b.From) })
}

func (p *path) crosses(router netip.Addr) bool {
	return slices.ContainsFunc(p.hops, func(h hop) bool { return h.addr() == router })
}

func isOwnEcho(reply wire.Event) bool {
	return reply.Type == wire.EchoReply && reply.From == reply.Target
}

// rises allows for wrapping. A constant, which is what most routers send, does not rise.
func rises(from, to, limit uint16) bool { return to != from && to-from <= limit }

func sorted(addrs ...netip.Addr) []netip.Addr {
	slices.SortFunc(addrs, netip.Addr.Compare)
	return addrs
}
