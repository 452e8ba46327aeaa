// Package evidence is the first stage: it works out who measured what. A [Log]
// holds measurements as they came. A [Resolver] turns it into a [Fleet], in which
// addresses have become hosts and routers, and what is out of date is gone.
package evidence

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/tracecluster/tracecluster/clustering/internal/index"
	"github.com/tracecluster/tracecluster/internal/addrscope"
	"github.com/tracecluster/tracecluster/measure"
)

// A Host is a clustering.Host.
type Host struct {
	ID               string
	Addr, PublicAddr netip.Addr
	Network          string
	Live             bool
}

// Scope returns what decides the host's address space.
func (h *Host) Scope() addrscope.Host {
	return addrscope.Host{Addr: h.Addr, PublicAddr: h.PublicAddr, Network: h.Network}
}

// A Log is a compact store of hosts and their measurements.
type Log struct {
	ids          index.Interner[string]
	listings     []listing // by number in ids
	addrs        index.Interner[netip.Addr]
	names        index.Interner[string] // of networks and of traces' targets
	measurements []*measurement
	aliases      []alias
}

// A listing is what is known of a host: what AddHost declared, or else what
// its measurements say.
type listing struct {
	Host
	declared bool
	asOf     int64
}

// A measurement is a trace or a ping. Its numbers are those of the interners.
type measurement struct {
	hops                    []Hop
	time                    int64
	source, targetName      int32
	target, public, network int32
	rtt                     Millis // to the target
	targetTTL               uint8  // 0 if not known
	traced, confirmed       bool
}

// A Hop is an address that answered on the way to a target.
type Hop struct {
	// At is the router in an [Observation], and the address in the log.
	At  int32
	RTT Millis
	TTL uint8
	// Alternate marks a second address at one TTL. It is on some other path.
	Alternate bool
	// Inferred marks a hop that the agent copied from an earlier trace.
	Inferred bool
}

type alias struct {
	source int32
	addrs  []int32
}

// NewLog returns an empty log.
func NewLog() *Log {
	l := &Log{}
	l.addrs.Intern(netip.Addr{}) // so that 0 means none
	l.names.Intern("")
	return l
}

// AddHost lists a host. It overrides what measurements say of the host.
func (l *Log) AddHost(host Host) error {
	if err := measure.ValidateHostID(host.ID); err != nil {
		return err
	}
	host.Addr, host.PublicAddr = measure.Canonical(host.Addr), measure.Canonical(host.PublicAddr)
	l.listings[l.list(host.ID)] = listing{Host: host, declared: true}
	return nil
}

// Add takes in a measurement, and lists the hosts that it names.
func (l *Log) Add(added measure.Measurement) error {
	if added == nil {
		return errors.New("the measurement is nil")
	}
	origin := added.From()
	if err := added.Validate(); err != nil {
		return fmt.Errorf("a measurement by %q: %w", origin.Source, err)
	}
	m := &measurement{
		source: l.list(origin.Source), time: origin.Time.Unix(), rtt: Unknown,
		public: l.addr(origin.PublicAddr), network: l.names.Intern(origin.Network),
	}
	l.listings[m.source].learn(origin)
	switch added := added.(type) {
	case measure.Trace:
		m.target, m.targetName, m.traced = l.addr(added.Target), l.names.Intern(added.TargetName), true
		l.compact(added, m)
		l.measurements = append(l.measurements, m)
	case measure.Ping:
		m.target, m.targetName = l.addr(added.Target), l.names.Intern(added.TargetHost)
		m.rtt, m.targetTTL = min(MillisOf(added.MinRTT), MillisOf(added.MeanRTT)), uint8(added.Hops())
		if added.TargetHost != "" {
			l.list(added.TargetHost)
		}
		l.measurements = append(l.measurements, m)
	case measure.Alias:
		a := alias{source: m.source}
		for _, addr := range added.Addrs {
			a.addrs = append(a.addrs, l.addr(addr))
		}
		l.aliases = append(l.aliases, a)
	default:
		return fmt.Errorf("a %T is not a trace, a ping or an alias held by value", added)
	}
	return nil
}

func (l *Log) list(id string) int32 {
	i := l.ids.Intern(id)
	if int(i) == len(l.listings) {
		l.listings = append(l.listings, listing{Host: Host{ID: id}, asOf: Never})
	}
	return i
}

func (l *Log) addr(addr netip.Addr) int32 {
	if !addr.IsValid() {
		return 0
	}
	return l.addrs.Intern(measure.Canonical(addr))
}

// learn keeps the newest word on a host's addresses. Ties go by value, so that
// the order of the input does not matter.
func (l *listing) learn(o measure.Origin) {
	if l.declared || !o.SourceAddr.IsValid() && !o.PublicAddr.IsValid() && o.Network == "" {
		return
	}
	addr, public := measure.Canonical(o.SourceAddr), measure.Canonical(o.PublicAddr)
	if cmp.Or(
		cmp.Compare(o.Time.Unix(), l.asOf),
		public.Compare(l.PublicAddr), addr.Compare(l.Addr), cmp.Compare(o.Network, l.Network),
	) > 0 {
		l.Addr, l.PublicAddr, l.Network, l.asOf = addr, public, o.Network, o.Time.Unix()
	}
}

// compact reduces a trace to the least RTT of each address on the way, and of
// the target.
func (l *Log) compact(t measure.Trace, m *measurement) {
	m.rtt = MillisOf(t.TargetRTT)
	m.hops = make([]Hop, 0, len(t.Hops))
	arrival := arrivalOf(t)
	for i, hop := range t.Hops {
		for _, reply := range hop.Replies {
			rtt := MillisOf(reply.RTT)
			if reply.Unreachable {
				rtt = Unknown
			}
			if addr := l.addr(reply.Addr); i == arrival || addr == m.target {
				m.rtt, m.targetTTL = min(m.rtt, rtt), cmp.Or(m.targetTTL, uint8(hop.TTL))
			} else if reply.Addr.IsGlobalUnicast() || reply.Addr.IsLinkLocalUnicast() {
				m.addHop(Hop{At: addr, RTT: rtt, TTL: uint8(hop.TTL), Inferred: hop.Inferred})
			}
		}
	}
	if n := len(t.Hops); t.Reached && m.targetTTL == 0 && len(m.hops) == 0 && n > 0 {
		// It gave up among silent routers, and then asked the target, which is at least so far.
		m.targetTTL = uint8(min(measure.MaxTTL, t.Hops[n-1].TTL+1))
	}
	if n := len(m.hops); n > 0 && m.rtt < Unknown {
		m.confirmed = max(m.hops[n-1].RTT, m.rtt) <= confirmFactor*min(m.hops[n-1].RTT, m.rtt)+confirmSlack
	}
	m.dropDips()
	// A router may be slow to answer, but it is no farther than those beyond it.
	beyond := m.rtt
	for i := len(m.hops) - 1; i >= 0; i-- {
		if m.hops[i].RTT = min(m.hops[i].RTT, beyond); !m.hops[i].Alternate {
			beyond = m.hops[i].RTT
		}
	}
}

// Two RTTs confirm each other within confirmFactor, plus confirmSlack ms. With less, queues on other
// paths refute true RTTs (TestLongQueuesPartNoHostsOfOneGateway); with more, false ones pass.
const confirmFactor, confirmSlack = 1.25, 0.25

// A hop's RTT is a dip if those of the two before it and the one after it are all over
// dipFactor times as long, plus dipSlack ms. Less takes a quick router between slow
// ones for a false RTT (TestAFalselyLowHopCapsNoOther).
const dipFactor, dipSlack = 2, 5

// dropDips forgets the RTTs that are far less than those around them, before they cap any.
func (m *measurement) dropDips() {
	after := m.rtt
	for i := len(m.hops) - 1; i >= 2; i-- {
		if around := min(m.hops[i-2].RTT, m.hops[i-1].RTT, after); around < Unknown && after < Unknown && around > dipFactor*m.hops[i].RTT+dipSlack {
			m.hops[i].RTT = Unknown
		}
		after = m.hops[i].RTT
	}
}

// arrivalOf returns the position of the hop at which the target answered,
// perhaps from another address, or -1.
func arrivalOf(t measure.Trace) int {
	if !t.Reached || !t.Target.IsValid() || !t.TargetRTT.IsZero() {
		return -1
	}
	for i, hop := range slices.Backward(t.Hops) {
		if len(hop.Replies) > 0 {
			return i
		}
	}
	return -1
}

// addHop adds a hop, or lowers the RTT of the one at the same address.
func (m *measurement) addHop(hop Hop) {
	for i := range m.hops {
		if m.hops[i].At == hop.At {
			m.hops[i].RTT = min(m.hops[i].RTT, hop.RTT)
			return
		}
	}
	hop.Alternate = len(m.hops) > 0 && m.hops[len(m.hops)-1].TTL == hop.TTL
	m.hops = append(m.hops, hop)
}

// compare orders two measurements of one host by their content alone, oldest first.
func (l *Log) compare(a, b *measurement) int {
	addrs := func(x, y int32) int { return l.addrs.Values[x].Compare(l.addrs.Values[y]) }
	names := func(x, y int32) int { return cmp.Compare(l.names.Values[x], l.names.Values[y]) }
	if order := cmp.Or(cmp.Compare(a.time, b.time), addrs(a.target, b.target)); order != 0 {
		return order
	}
	return cmp.Or(
		names(a.targetName, b.targetName), addrs(a.public, b.public), names(a.network, b.network),
		cmp.Compare(a.rtt, b.rtt), cmp.Compare(a.targetTTL, b.targetTTL),
		slices.CompareFunc(a.hops, b.hops, func(x, y Hop) int {
			return cmp.Or(cmp.Compare(x.TTL, y.TTL), addrs(x.At, y.At), cmp.Compare(x.RTT, y.RTT))
		}),
	)
}

// departed reports, by number, the hosts that are in the log only because
// declared hosts once probed them.
func (l *Log) departed() []bool {
	gone := make([]bool, len(l.listings))
	for i, listed := range l.listings {
		gone[i] = !listed.declared
	}
	for _, m := range l.measurements {
		if gone[m.source] = false; !l.listings[m.source].declared {
			if target, ok := l.ids.Numbers[l.names.Values[m.targetName]]; ok {
				gone[target] = false
			}
		}
	}
	for _, a := range l.aliases {
		gone[a.source] = false
	}
	return gone
}
