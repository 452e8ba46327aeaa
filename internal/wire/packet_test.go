package wire

import (
	"bytes"
	"encoding/binary"
	"net/netip"
	"reflect"
	"slices"
	"testing"

	"golang.org/x/net/icmp"
	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"

	"github.com/tracecluster/tracecluster/measure"
)

const testID, testSeq = 0x1234, 0xfffe

var (
	targets = [...]netip.Addr{IPv4: netip.MustParseAddr("192.0.2.9"), IPv6: netip.MustParseAddr("2001:db8::9")}
	stack   = []uint32{16001, 3}
)

func request(tb testing.TB, family Family, seq uint16) []byte {
	tb.Helper()
	packet, err := marshalRequest(testID, Request{Target: targets[family], Seq: seq})
	if err != nil {
		tb.Fatal(err)
	}
	return packet
}

// withHeader puts an IP header before an ICMP message to the target.
func withHeader(family Family, message []byte) []byte {
	if family == IPv4 {
		header := []byte{0x45, 0, 0, byte(20 + len(message)), 0xab, 0xcd, 0, 0, 61, 1, 0, 0, 192, 0, 2, 1}
		return slices.Concat(header, targets[family].AsSlice(), message)
	}
	return slices.Concat([]byte{0x60, 0, 0, 0, 0, byte(len(message)), 58, 1}, make([]byte, 16), targets[family].AsSlice(), message)
}

// timeExceeded is built by x/net, which lays out extensions without our help.
func timeExceeded(tb testing.TB, family Family, labels []uint32) []byte {
	tb.Helper()
	body := &icmp.TimeExceeded{Data: withHeader(family, request(tb, family, testSeq))}
	if labels != nil {
		mpls := &icmp.MPLSLabelStack{Class: 1, Type: 1}
		for _, label := range labels {
			mpls.Labels = append(mpls.Labels, icmp.MPLSLabel{Label: int(label), TTL: 1})
		}
		body.Extensions = []icmp.Extension{mpls}
	}
	types := [...]icmp.Type{IPv4: ipv4.ICMPTypeTimeExceeded, IPv6: ipv6.ICMPTypeTimeExceeded}
	message, err := (&icmp.Message{Type: types[family], Body: body}).Marshal(nil)
	if err != nil {
		tb.Fatal(err)
	}
	return message
}

func TestChecksumIsTheSameForEverySequenceNumber(t *testing.T) {
	for _, family := range Families {
		first := request(t, family, 0)
		for seq := 0; seq < 1<<16; seq += 15 { // 15 divides 0xffff
			packet := request(t, family, uint16(seq))
			if [6]byte(packet) != [6]byte(first) || onesComplementSum(packet) != onesComplementSum(first) {
				t.Fatalf("%v: request %d is %x, and the first %x", family, seq, packet, first)
			}
		}
	}
}

func TestErrorsAreMatchedToTheirRequest(t *testing.T) {
	for _, family := range Families {
		quoted := icmpHeaderLength + ipHeaderLength[family]
		extensions := icmpHeaderLength + legacyQuoteLength
		for name, test := range map[string]struct {
			labels, want []uint32
			change       func([]byte) []byte
			foreign      bool
		}{
			"plain":                    {change: slices.Clone[[]byte]},
			"the shortest quote":       {change: func(m []byte) []byte { return m[:quoted+8] }},
			"a checksum left by NAT":   {change: func(m []byte) []byte { m[quoted+2]++; return m }},
			"MPLS":                     {labels: stack, want: stack, change: slices.Clone[[]byte]},
			"MPLS without a length":    {labels: stack, want: stack, change: func(m []byte) []byte { m[4], m[5] = 0, 0; return m }},
			"MPLS with a wrong length": {labels: stack, want: stack, change: func(m []byte) []byte { m[4], m[5] = 255, 255; return m }},
			"MPLS after a long quote": {labels: stack, want: stack, change: func(m []byte) []byte {
				m[4], m[5] = 144/8, 144/4
				return slices.Insert(m, extensions, make([]byte, 16)...)
			}},
			"MPLS, damaged":   {labels: stack, change: func(m []byte) []byte { m[len(m)-2]++; return m }},
			"MPLS, cut short": {labels: stack, change: func(m []byte) []byte { m[extensions+2], m[extensions+3] = 0, 0; return m[:len(m)-3] }},
			"another's ID":    {foreign: true, change: func(m []byte) []byte { m[quoted+4]++; return m }},
			"not a request":   {foreign: true, change: func(m []byte) []byte { m[quoted]++; return m }},
			"a redirect":      {foreign: true, change: func(m []byte) []byte { m[0] = [...]byte{IPv4: 5, IPv6: 137}[family]; return m }},
			"too short":       {foreign: true, change: func(m []byte) []byte { return m[:quoted+7] }},
		} {
			var got Event
			ours := parser{family, testID}.message(test.change(timeExceeded(t, family, test.labels)), &got)
			want := Event{Type: TimeExceeded, Target: targets[family], Seq: testSeq, MPLS: test.want}
			if ours == test.foreign || ours && !reflect.DeepEqual(got, want) {
				t.Errorf("%v, %s: got %+v, ours %v; want %+v", family, name, got, ours, want)
			}
		}
	}
}

func TestEchoFromAnotherAddressNamesItsTarget(t *testing.T) {
	reply := request(t, IPv4, testSeq)
	reply[0] = byte(ipv4.ICMPTypeEchoReply)
	other := netip.MustParseAddr("192.0.2.77")
	got := Event{From: other}
	want := Event{Type: EchoReply, Target: targets[IPv4], Seq: testSeq, From: other, TTL: 61, IPID: 0xabcd}
	if !(parser{IPv4, testID}).ipv4Packet(withHeader(IPv4, reply), &got) || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, want %+v", got, want)
	}
}

func TestIDsDoNotRepeatUntilThePoolIsUsedUp(t *testing.T) {
	seen := map[uint16]bool{0: true}
	for range 1<<16 - 1 {
		id := NextID()
		if seen[id] {
			t.Fatalf("got %d after %d others", id, len(seen)-1)
		}
		seen[id] = true
	}
}

func FuzzParser(f *testing.F) {
	for _, family := range Families {
		f.Add(request(f, family, testSeq))
		for _, labels := range [][]uint32{nil, stack, make([]uint32, 2*measure.MaxLabels)} {
			message := timeExceeded(f, family, labels)
			f.Add(message)
			f.Add(message[:len(message)/2])
			f.Add(withHeader(IPv4, message))
		}
	}
	f.Fuzz(func(t *testing.T, packet []byte) {
		for _, family := range Families {
			p := parser{family, testID}
			for _, parse := range []func([]byte, *Event) bool{p.message, p.ipv4Packet, p.departure} {
				event := Event{From: targets[family]}
				if !parse(slices.Clip(packet), &event) {
					continue
				}
				identified := binary.BigEndian.AppendUint16([]byte{testID >> 8, testID & 0xff}, event.Seq)
				if event.Type == 0 || !event.Target.IsValid() || len(event.MPLS) > measure.MaxLabels || !bytes.Contains(packet, identified) {
					t.Errorf("accepted %+v", event)
				}
			}
		}
	})
}
