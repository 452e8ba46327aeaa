package records

import (
	"encoding/binary"
	"errors"
	"math"
	"net/netip"
	"time"

	"github.com/tracecluster/tracecluster/measure"
)

var errDamaged = errors.New("it is damaged, or was packed by a newer release")

// Unpack undoes [Pack], given the ids that it left out.
func Unpack(packed []byte, source, targetHost string) (m measure.Measurement, err error) {
	r := &unpacker{rest: packed}
	layout := r.number()
	origin := measure.Origin{Source: source, SourceAddr: r.addr(), PublicAddr: r.addr(), Network: r.text(), Time: r.time()}
	switch layout {
	case traceLayout:
		m = measure.Trace{
			Origin: origin, Target: r.addr(), TargetName: r.text(), Reached: r.flag(),
			TargetRTT: r.rtt(), Stop: measure.StopReason(r.text()), Hops: listOf(r, r.hop),
		}
	case pingLayout:
		m = measure.Ping{
			Origin: origin, Target: r.addr(), TargetHost: targetHost, Sent: r.number(), Received: r.number(),
			MinRTT: r.rtt(), MeanRTT: r.rtt(), ReplyTTL: r.number(), Error: r.text(),
		}
	case aliasLayout:
		m = measure.Alias{Origin: origin, Addrs: listOf(r, r.addr), Method: measure.AliasMethod(r.text())}
	}
	if m == nil || r.failed || len(r.rest) > 0 {
		return nil, errDamaged
	}
	return m, nil
}

// An unpacker reads zeros once it has failed.
type unpacker struct {
	rest   []byte
	failed bool
}

func listOf[T any](r *unpacker, element func() T) []T {
	list := make([]T, r.length())
	for i := range list {
		list[i] = element()
	}
	return list
}

func (r *unpacker) hop() measure.Hop {
	return measure.Hop{TTL: r.number(), Replies: listOf(r, r.reply), Inferred: r.flag()}
}

func (r *unpacker) reply() measure.Reply {
	reply := measure.Reply{Addr: r.addr(), RTT: r.rtt(), Unreachable: r.flag()}
	for range r.length() {
		reply.MPLS = append(reply.MPLS, uint32(r.wide()))
	}
	return reply
}

func (r *unpacker) wide() uint64 {
	n, size := binary.Uvarint(r.rest)
	if size <= 0 {
		r.rest, r.failed = nil, true
		return 0
	}
	r.rest = r.rest[size:]
	return n
}

func (r *unpacker) number() int { return int(r.wide()) }

func (r *unpacker) flag() bool { return r.wide() != 0 }

// length believes none that is more than the bytes left.
func (r *unpacker) length() int {
	n := r.wide()
	if n > uint64(len(r.rest)) {
		r.rest, r.failed = nil, true
		return 0
	}
	return int(n)
}

func (r *unpacker) bytes(n int) (read []byte) {
	if n > len(r.rest) {
		r.rest, r.failed = nil, true
		return make([]byte, n)
	}
	read, r.rest = r.rest[:n], r.rest[n:]
	return read
}

func (r *unpacker) text() string { return string(r.bytes(r.length())) }

func (r *unpacker) addr() netip.Addr {
	addr, _ := netip.AddrFromSlice(r.bytes(r.length()))
	return addr
}

func (r *unpacker) time() time.Time {
	seconds := r.wide()
	if seconds == 0 {
		return time.Time{}
	}
	return time.Unix(int64(seconds-1), int64(r.wide())).UTC()
}

func (r *unpacker) rtt() measure.RTT {
	switch n := r.wide(); n {
	case unknownRTT:
		return measure.RTT{}
	case floatRTT:
		return measure.Millis(math.Float64frombits(binary.LittleEndian.Uint64(r.bytes(8))))
	default:
		return measure.Millis(float64(n-wholeRTT) / nanosPerMilli)
	}
}
