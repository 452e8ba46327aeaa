package wire

import (
	"encoding/binary"
	"errors"
	"net/netip"
	"time"

	"golang.org/x/sys/unix"
)

// Remedy says how to get permission for an ICMP socket of this kind.
func (k Kind) Remedy() string {
	if k == Raw {
		return "grant CAP_NET_RAW (setcap cap_net_raw+ep on the program)"
	}
	return `allow datagram sockets (sysctl -w net.ipv4.ping_group_range="0 2147483647")`
}

func (s *Socket) readsIPHeader() bool { return s.family == IPv4 && s.kind == Raw }

func (s *Socket) configure(fd int) error {
	level, receiveTTL, receiveErrors, locateExtensions := unix.IPPROTO_IP, unix.IP_RECVTTL, unix.IP_RECVERR, unix.IP_RECVERR_RFC4884
	anywhere := netip.IPv4Unspecified()
	if s.family == IPv6 {
		level, receiveTTL, receiveErrors, locateExtensions = unix.IPPROTO_IPV6, unix.IPV6_RECVHOPLIMIT, unix.IPV6_RECVERR, unix.IPV6_RECVERR_RFC4884
		anywhere = netip.IPv6Unspecified()
	}
	// Old kernels and sandboxes lack these, and probing works without them.
	const stamps = unix.SOF_TIMESTAMPING_SOFTWARE | unix.SOF_TIMESTAMPING_RX_SOFTWARE | unix.SOF_TIMESTAMPING_TX_SOFTWARE
	_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_TIMESTAMPING, stamps)
	_ = unix.SetsockoptInt(fd, level, receiveTTL, 1)
	if s.kind == Raw {
		return nil
	}
	_ = unix.SetsockoptInt(fd, level, locateExtensions, 1)

	// Other sockets get ICMP errors only on their error queue.
	err := unix.SetsockoptInt(fd, level, receiveErrors, 1)
	if err != nil || s.kind == UDP {
		return err
	}
	// The kernel writes a datagram socket's port over the ICMP identifier.
	for range 1000 {
		if err = unix.Bind(fd, sockaddr(anywhere, int(s.id))); !errors.Is(err, unix.EADDRINUSE) {
			break
		}
		s.id = NextID()
	}
	return err
}

// leaveBy does without SO_BINDTODEVICE, which needs privileges before Linux 5.7,
// drops answers that come by another interface, and hides the source address
// from the routing rules that hosts with several interfaces commonly have.
func leaveBy(fd, index int, source netip.Addr) (control []byte, err error) {
	if source.Is4() {
		return unix.PktInfo4(&unix.Inet4Pktinfo{Ifindex: int32(index), Spec_dst: source.As4()}), nil
	}
	// IPv6 takes an interface for a mere hint if it is given a source too. Left to
	// itself, it picks one of that interface's addresses.
	inNetworkOrder := binary.BigEndian.AppendUint32(nil, uint32(index))
	return nil, unix.SetsockoptString(fd, unix.IPPROTO_IPV6, unix.IPV6_UNICAST_IF, string(inNetworkOrder))
}

// A queuedError is the kernel's struct sock_extended_err, with the start of the
// offender's address that follows it.
type queuedError struct {
	Errno              uint32
	Origin, Type, Code uint8
	_                  uint8
	Info               uint32
	ExtensionOffset    uint16
	_                  uint16
	Family, _          uint16
}

// readControl copies the control messages into event, and returns the one that
// describes a queued error.
func readControl(control []byte, event *Event) (queued queuedError) {
	messages, _ := unix.ParseSocketControlMessage(control) // if cut short, do without
	for _, message := range messages {
		switch [2]int32{message.Header.Level, message.Header.Type} {
		case [2]int32{unix.SOL_SOCKET, unix.SCM_TIMESTAMPING}:
			var stamp unix.Timespec
			if _, err := binary.Decode(message.Data, binary.NativeEndian, &stamp); err == nil && stamp.Sec != 0 {
				event.Stamp = time.Unix(stamp.Unix())
			}
		case [2]int32{unix.IPPROTO_IP, unix.IP_TTL}, [2]int32{unix.IPPROTO_IPV6, unix.IPV6_HOPLIMIT}:
			event.TTL = int(binary.NativeEndian.Uint32(message.Data))
		case [2]int32{unix.IPPROTO_IP, unix.IP_RECVERR}, [2]int32{unix.IPPROTO_IPV6, unix.IPV6_RECVERR}:
			n, _ := binary.Decode(message.Data, binary.NativeEndian, &queued)
			switch offender := message.Data[n:]; queued.Family {
			case unix.AF_INET:
				event.From = netip.AddrFrom4([4]byte(offender))
			case unix.AF_INET6:
				event.From = netip.AddrFrom16([16]byte(offender[4:])).Unmap() // after the flow label
			}
		}
	}
	return queued
}

// readErrorQueue returns the departures and ICMP errors that wait on the socket.
func (s *Socket) readErrorQueue(fd int) []Event {
	var events []Event
	for {
		n, controlLength, _, target, err := unix.Recvmsg(fd, s.data, s.control, unix.MSG_ERRQUEUE)
		if err != nil {
			return events
		}
		event := Event{Target: addrOf(target)}
		if s.queued(readControl(s.control[:controlLength], &event), s.data[:n], &event) {
			events = append(events, event)
		}
	}
}

// queued parses an entry of the error queue. The data of an ICMP error is what
// it quotes, less the IP header.
func (s *Socket) queued(entry queuedError, data []byte, event *Event) bool {
	switch entry.Origin {
	case unix.SO_EE_ORIGIN_TIMESTAMPING:
		return s.kind != UDP && s.departure(data, event)
	case unix.SO_EE_ORIGIN_ICMP, unix.SO_EE_ORIGIN_ICMP6:
		event.Type = s.eventType(entry.Type, entry.Code)
		event.MPLS = labelStack(data, int(entry.ExtensionOffset), legacyQuoteLength-ipHeaderLength[s.family])
		return event.Type != 0 && event.From.IsValid() && (s.kind == UDP || s.request(data, event))
	}
	return false
}
