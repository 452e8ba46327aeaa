// Package wire sends probes and reads what answers them. It hides the
// differences between address families, kinds of socket and kernels.
package wire

import (
	"math/rand/v2"
	"net/netip"
	"sync/atomic"
	"time"
)

// A Family is a version of IP.
type Family int

// The address families.
const (
	IPv4 Family = iota
	IPv6
)

// Families lists both address families.
var Families = [...]Family{IPv4, IPv6}

// FamilyOf returns the family of addr.
func FamilyOf(addr netip.Addr) Family {
	if addr.Unmap().Is4() {
		return IPv4
	}
	return IPv6
}

// String returns "IPv4" or "IPv6".
func (f Family) String() string { return [...]string{"IPv4", "IPv6"}[f] }

// A Request is one probe. Its target and sequence number identify it.
type Request struct {
	Target netip.Addr
	Seq    uint16
	TTL    int
}

// DefaultTTL is that of a request that is meant to reach its target.
const DefaultTTL = 64

// An EventType says what became of a [Request].
type EventType int

// The types of event.
const (
	Departure       EventType = iota + 1 // the request left this host
	EchoReply                            // the target answered
	TimeExceeded                         // a router on the way answered
	Unreachable                          // someone refused the request
	PortUnreachable                      // the same, as a closed UDP port does
)

// An Event is news of the [Request] with the same Target and Seq.
type Event struct {
	Type   EventType
	Target netip.Addr
	Seq    uint16
	// Stamp is the kernel's wall-clock time of the event, if it gave one.
	Stamp time.Time

	// The rest describes the answer.
	From netip.Addr
	TTL  int    // left on arrival, or 0 if unknown
	IPID uint16 // on raw IPv4 sockets only
	MPLS []uint32
}

// Distance guesses how many hops away the answer came from, since systems
// start with a TTL of 64, 128 or 255. It returns 0 if it cannot tell.
func (e Event) Distance() int {
	for _, initial := range []int{64, 128, 255} {
		if e.TTL > 0 && e.TTL <= initial {
			return initial - e.TTL + 1
		}
	}
	return 0
}

// A Timing holds the times at which one probe left.
type Timing struct {
	// Sent is when the process was about to send it.
	Sent time.Time
	// Departed is the Stamp of its [Departure], if there was one.
	Departed time.Time
}

// RTT returns the round-trip time of an answer that has the Stamp arrival and
// was read at now. It prefers the kernel's timestamps, which leave out this
// process's delays. They are by the wall clock, so a jump of that clock can rule them out.
func (t Timing) RTT(arrival, now time.Time) time.Duration {
	elapsed := now.Sub(t.Sent)
	departure := t.Departed
	if departure.IsZero() {
		departure = t.Sent
	}
	if stamped := arrival.Sub(departure); !arrival.IsZero() && stamped >= 0 && stamped <= elapsed {
		return stamped
	}
	return elapsed
}

var (
	firstID = rand.Uint32()
	usedIDs atomic.Uint32
)

// NextID returns an ICMP identifier from the process's one pool. The pool
// starts at random, so that agents behind one NAT seldom collide.
func NextID() uint16 {
	return uint16((firstID+usedIDs.Add(1))%0xffff) + 1 // never 0, which binds to any
}
