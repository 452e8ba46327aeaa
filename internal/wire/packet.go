package wire

import (
	"encoding/binary"
	"net/netip"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"
)

// An echo request's payload is the complement of its sequence number, and then
// its target. The first keeps the checksum constant, so that load balancers
// keep all probes to a target on one path. The second comes back in the echo
// reply, which a target may send from another address.
const (
	icmpHeaderLength = 8
	targetOffset     = icmpHeaderLength + 2
	requestLength    = targetOffset + 16
)

// marshalRequest returns an echo request. The kernel adds the checksum for IPv6.
func marshalRequest(id uint16, request Request) ([]byte, error) {
	target := request.Target.As16()
	payload := gopacket.Payload(append(binary.BigEndian.AppendUint16(nil, ^request.Seq), target[:]...))
	buffer := gopacket.NewSerializeBuffer()
	var err error
	if FamilyOf(request.Target) == IPv4 {
		header := &layers.ICMPv4{TypeCode: layers.CreateICMPv4TypeCode(layers.ICMPv4TypeEchoRequest, 0), Id: id, Seq: request.Seq}
		err = gopacket.SerializeLayers(buffer, gopacket.SerializeOptions{ComputeChecksums: true}, header, payload)
	} else {
		header := &layers.ICMPv6{TypeCode: layers.CreateICMPv6TypeCode(layers.ICMPv6TypeEchoRequest, 0)}
		echo := &layers.ICMPv6Echo{Identifier: id, SeqNumber: request.Seq}
		err = gopacket.SerializeLayers(buffer, gopacket.SerializeOptions{}, header, echo, payload)
	}
	return buffer.Bytes(), err
}

// A parser picks out the packets that concern one socket's echo requests. Its
// methods fill in an event, and report whether the packet is one of those.
type parser struct {
	family Family
	id     uint16
}

// ipv4Packet parses an ICMP message with its IPv4 header, whose length field
// it ignores because macOS rewrites it.
func (p parser) ipv4Packet(packet []byte, event *Event) bool {
	const leastHeader = 20
	if len(packet) < leastHeader {
		return false
	}
	header := int(packet[0]&0x0f) * 4
	if header < leastHeader || header > len(packet) {
		return false
	}
	event.IPID, event.TTL = binary.BigEndian.Uint16(packet[4:]), int(packet[8])
	return p.message(packet[header:], event)
}

// message parses an ICMP message from event.From.
func (p parser) message(message []byte, event *Event) bool {
	if len(message) < icmpHeaderLength {
		return false
	}
	event.Type = p.eventType(message[0], message[1])
	if event.Type == EchoReply {
		event.Target = event.From
		if len(message) >= requestLength {
			event.Target = targetIn(message)
		}
		return p.echoHeader(message, event)
	}
	quote := message[icmpHeaderLength:]
	target, header, ok := p.quotedHeader(quote)
	if !ok || event.Type == 0 {
		return false
	}
	event.Target = target
	declared := int(message[5]) * 4 // RFC 4884
	if p.family == IPv6 {
		declared = int(message[4]) * 8
	}
	event.MPLS = labelStack(quote, declared, legacyQuoteLength)
	return p.request(quote[header:], event)
}

// departure parses a request as the kernel hands it back, behind the headers
// of whatever link it left by.
func (p parser) departure(frame []byte, event *Event) bool {
	if len(frame) < requestLength {
		return false
	}
	request := frame[len(frame)-requestLength:]
	event.Type, event.Target = Departure, targetIn(request)
	return p.request(request, event)
}

// request parses a copy of an echo request, of which only the header need be left.
func (p parser) request(message []byte, event *Event) bool {
	echoRequest := [...]byte{IPv4: layers.ICMPv4TypeEchoRequest, IPv6: layers.ICMPv6TypeEchoRequest}
	return p.echoHeader(message, event) && message[0] == echoRequest[p.family]
}

// echoHeader reads a header that is laid out alike in both families. It does
// not look at the checksum, which a NAT may leave wrong in a quoted packet.
func (p parser) echoHeader(message []byte, event *Event) bool {
	var echo layers.ICMPv4
	if echo.DecodeFromBytes(message, gopacket.NilDecodeFeedback) != nil {
		return false
	}
	event.Seq = echo.Seq
	return echo.Id == p.id
}

// quotedHeader returns the destination and the header's length of an ICMP
// packet that an error quotes.
func (p parser) quotedHeader(quote []byte) (target netip.Addr, length int, ok bool) {
	if p.family == IPv4 {
		var ip layers.IPv4
		if len(quote) < ipHeaderLength[IPv4] || ip.DecodeFromBytes(quote, gopacket.NilDecodeFeedback) != nil {
			return target, 0, false
		}
		target, ok = netip.AddrFromSlice(ip.DstIP)
		return target, len(ip.Contents), ok && ip.Protocol == layers.IPProtocolICMPv4
	}
	const nextHeaderOffset = 6
	var ip layers.IPv6
	if len(quote) < ipHeaderLength[IPv6] || layers.IPProtocol(quote[nextHeaderOffset]) != layers.IPProtocolICMPv6 ||
		ip.DecodeFromBytes(quote, gopacket.NilDecodeFeedback) != nil {
		return target, 0, false
	}
	target, ok = netip.AddrFromSlice(ip.DstIP)
	return target, len(ip.Contents), ok
}

// ipHeaderLength is that of the packets that this package sends.
var ipHeaderLength = [...]int{IPv4: 20, IPv6: 40}

// eventType returns 0 for a message that ends no probe, such as a redirect.
func (p parser) eventType(icmpType, code uint8) EventType {
	if p.family == IPv4 {
		switch {
		case icmpType == layers.ICMPv4TypeEchoReply:
			return EchoReply
		case icmpType == layers.ICMPv4TypeTimeExceeded && code == layers.ICMPv4CodeTTLExceeded:
			return TimeExceeded
		case icmpType == layers.ICMPv4TypeDestinationUnreachable && code == layers.ICMPv4CodePort:
			return PortUnreachable
		case icmpType == layers.ICMPv4TypeDestinationUnreachable:
			return Unreachable
		}
		return 0
	}
	switch {
	case icmpType == layers.ICMPv6TypeEchoReply:
		return EchoReply
	case icmpType == layers.ICMPv6TypeTimeExceeded && code == layers.ICMPv6CodeHopLimitExceeded:
		return TimeExceeded
	case icmpType == layers.ICMPv6TypeDestinationUnreachable && code == layers.ICMPv6CodePortUnreachable:
		return PortUnreachable
	case icmpType == layers.ICMPv6TypeDestinationUnreachable:
		return Unreachable
	}
	return 0
}

func targetIn(echo []byte) netip.Addr {
	return netip.AddrFrom16([16]byte(echo[targetOffset:requestLength])).Unmap()
}
