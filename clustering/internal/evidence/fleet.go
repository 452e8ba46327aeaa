package evidence

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"github.com/tracecluster/tracecluster/clustering/internal/index"
)

// A HostID is a host's position among all hosts, sorted by their ids.
type HostID = int32

// Config is what the operator adds to the measurements. Its fields are those of
// clustering.Options.
type Config struct {
	Seed             uint64
	StaleBefore      time.Time
	Anycast, Unicast []netip.Prefix
	// Continued says that the run is one of a series, between which hosts come and go.
	Continued bool
	// Probing says that probes can be sent. Without that, no host is live.
	Probing bool
}

// A Fleet is the hosts and what they have measured, numbered in an order that
// does not depend on the order of the input. Only its [Resolver] writes to it.
type Fleet struct {
	Config
	Hosts []Member // by HostID
	// Shuffled has all hosts in the sample order: by rising [Member.Rank]. The
	// first few of any hosts in that order are a random sample of them.
	Shuffled []HostID
	Routers  *Routers
	// Measurements counts the traces and pings that have been read from the log.
	Measurements int

	log                 *Log
	hostOf              []HostID // by number in the log; None if departed
	staleBefore         int64
	timed, hasFalseRTTs bool
}

// A Member is a host and what it has measured.
type Member struct {
	Host
	// Rank depends on the seed and the id alone, so a sample changes little when
	// the fleet does.
	Rank         uint64
	Observations []Observation // oldest first
	// MovedAt is when the host was last found to have moved, or [Never].
	MovedAt int64
	// A host whose measurements age has them all in history, and observations of
	// those that are not out of date.
	ages    bool
	history []*measurement
}

// An Observation is a trace or a ping whose addresses have been resolved.
type Observation struct {
	Hops   []Hop
	time   int64
	target int32 // the address, by its number in the log
	// The target is a Peer in the fleet, or else an End that counts as a router.
	Peer HostID
	End  RouterID
	RTT  Millis
	// TargetTTL is the number of hops to the target, or 0 if that is not known.
	TargetTTL uint8
	Traced    bool
	// Confirmed says that the last router before the target had about the same RTT.
	Confirmed bool
	// Stale says that it is still evidence, but is due to be repeated.
	Stale bool
}

// Find returns the host with an id, or None.
func (f *Fleet) Find(id string) HostID {
	if number, ok := f.log.ids.Numbers[id]; ok {
		return f.hostAt(number)
	}
	return index.None
}

// hostAt returns the host with a number in the log, or None if it has departed
// or was listed after the run began.
func (f *Fleet) hostAt(number int32) HostID {
	if int(number) >= len(f.hostOf) {
		return index.None
	}
	return f.hostOf[number]
}

// All returns every host.
func (f *Fleet) All() []HostID { return index.UpTo(len(f.Hosts)) }

// Shuffle sorts hosts into the sample order, in place.
func (f *Fleet) Shuffle(hosts []HostID) []HostID {
	slices.SortFunc(hosts, func(a, b HostID) int { return cmp.Compare(f.Hosts[a].Rank, f.Hosts[b].Rank) })
	return hosts
}

// LiveAmong returns those of hosts that can be asked to probe.
func (f *Fleet) LiveAmong(hosts []HostID) []HostID {
	return slices.DeleteFunc(slices.Clone(hosts), func(h HostID) bool { return !f.Hosts[h].Live })
}

// TargetsAmong returns those of hosts that may be probed.
func (f *Fleet) TargetsAmong(hosts []HostID) []HostID {
	return slices.DeleteFunc(slices.Clone(hosts), func(h HostID) bool { return !f.Hosts[h].IsTarget() })
}

// IsTarget reports whether a host may be probed by any other.
func (m *Member) IsTarget() bool { return m.Live && (m.Addr.IsValid() || m.PublicAddr.IsValid()) }

// SameSpace reports whether a private address means the same to two hosts.
func (f *Fleet) SameSpace(a, b HostID) bool {
	return f.Hosts[a].Scope().Space() == f.Hosts[b].Scope().Space()
}

// Outward returns the address at which the Internet sees a host, or else its own.
func (m *Member) Outward() netip.Addr { return cmp.Or(m.PublicAddr, m.Addr) }

// SubnetOf returns what is likely an address's subnet, or at most its site's: an IPv4 /24 or an IPv6 /48.
func SubnetOf(addr netip.Addr) netip.Prefix {
	return netip.PrefixFrom(addr, min(addr.BitLen()-8, 48)).Masked()
}

// CompareAddrs orders hosts by their outward addresses, and then by their own.
func (f *Fleet) CompareAddrs(a, b HostID) int {
	p, q := &f.Hosts[a], &f.Hosts[b]
	if order := p.Outward().Compare(q.Outward()); order != 0 {
		return order
	}
	return p.Addr.Compare(q.Addr)
}

// TargetOf returns the address that an observation was aimed at.
func (f *Fleet) TargetOf(o *Observation) netip.Addr { return f.log.addrs.Values[o.target] }

// Latest returns a host's newest trace or ping to an address, or nil.
func (f *Fleet) Latest(source HostID, target netip.Addr, traced bool) *Observation {
	number, ok := f.log.addrs.Numbers[target]
	if !ok {
		return nil
	}
	observations := f.Hosts[source].Observations
	for i := len(observations) - 1; i >= 0; i-- {
		if o := &observations[i]; o.target == number && o.Traced == traced {
			return o
		}
	}
	return nil
}

// Spent counts the probes that a host's budget is charged with.
func (m *Member) Spent() (traces, all int) {
	for i := range m.Observations {
		if o := &m.Observations[i]; !o.Stale {
			if all++; o.Traced {
				traces++
			}
		}
	}
	return traces, all
}

// Left returns the number of probes that a host has left of a budget.
func (m *Member) Left(budget int) int {
	_, all := m.Spent()
	return budget - all
}
