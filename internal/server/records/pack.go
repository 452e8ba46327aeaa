package records

import (
	"encoding/binary"
	"math"
	"net/netip"

	"github.com/tracecluster/tracecluster/measure"
)

// The packed form is stored, so its layouts never change: a new member needs a new
// layout. It is the layout's number, and then the members in the order of their
// struct, but for the ids of the source and of a ping's target.
//
// Numbers are varints. Texts, addresses and lists begin with their length. A time is 0
// if it is zero, or else its seconds since 1970 plus one, and its nanoseconds.
const (
	traceLayout = iota + 1
	pingLayout
	aliasLayout
)

// An RTT is one of these numbers. Any higher one is wholeRTT plus whole nanoseconds.
const (
	unknownRTT = iota
	floatRTT   // followed by the 8 bytes of its milliseconds
	wholeRTT
)

const nanosPerMilli = 1e6

// Pack returns a valid measurement in a fifth of the bytes of its JSON.
func Pack(m measure.Measurement) []byte {
	w := make(packer, 0, 64)
	switch m := m.(type) {
	case measure.Trace:
		w.trace(m)
	case measure.Ping:
		w.origin(pingLayout, m.Origin)
		w.addr(m.Target)
		w.number(m.Sent)
		w.number(m.Received)
		w.rtt(m.MinRTT)
		w.rtt(m.MeanRTT)
		w.number(m.ReplyTTL)
		w.text(m.Error)
	case measure.Alias:
		w.origin(aliasLayout, m.Origin)
		w.number(len(m.Addrs))
		for _, addr := range m.Addrs {
			w.addr(addr)
		}
		w.text(string(m.Method))
	}
	return w
}

type packer []byte

func (w *packer) trace(t measure.Trace) {
	w.origin(traceLayout, t.Origin)
	w.addr(t.Target)
	w.text(t.TargetName)
	w.flag(t.Reached)
	w.rtt(t.TargetRTT)
	w.text(string(t.Stop))
	w.number(len(t.Hops))
	for _, hop := range t.Hops {
		w.number(hop.TTL)
		w.number(len(hop.Replies))
		for _, reply := range hop.Replies {
			w.addr(reply.Addr)
			w.rtt(reply.RTT)
			w.flag(reply.Unreachable)
			w.number(len(reply.MPLS))
			for _, label := range reply.MPLS {
				w.number(int(label))
			}
		}
		w.flag(hop.Inferred)
	}
}

func (w *packer) origin(layout int, o measure.Origin) {
	w.number(layout)
	w.addr(o.SourceAddr)
	w.addr(o.PublicAddr)
	w.text(o.Network)
	if o.Time.IsZero() {
		w.number(0)
		return
	}
	w.wide(uint64(o.Time.Unix()) + 1)
	w.number(o.Time.Nanosecond())
}

func (w *packer) wide(n uint64) { *w = binary.AppendUvarint(*w, n) }

func (w *packer) number(n int) { w.wide(uint64(n)) }

func (w *packer) flag(set bool) {
	if *w = append(*w, 0); set {
		(*w)[len(*w)-1] = 1
	}
}

func (w *packer) text(text string) {
	w.number(len(text))
	*w = append(*w, text...)
}

func (w *packer) addr(addr netip.Addr) {
	w.number(addr.BitLen() / 8)
	*w, _ = addr.WithZone("").AppendBinary(*w) // it cannot fail
}

func (w *packer) rtt(rtt measure.RTT) {
	switch ms, known := rtt.Millis(); {
	case !known:
		w.number(unknownRTT)
	case math.Round(ms*nanosPerMilli)/nanosPerMilli == ms && !math.Signbit(ms):
		w.wide(wholeRTT + uint64(math.Round(ms*nanosPerMilli)))
	default:
		w.number(floatRTT)
		*w = binary.LittleEndian.AppendUint64(*w, math.Float64bits(ms))
	}
}
