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
		return "run as root"
	}
	return "run outside the sandbox"
}

// On macOS a datagram socket reads just what a raw one does.
func (s *Socket) readsIPHeader() bool { return s.family == IPv4 }

func (*Socket) readErrorQueue(int) []Event { return nil }

func (s *Socket) configure(fd int) error {
	if s.kind == UDP {
		return errors.ErrUnsupported
	}
	// Probing works without these.
	_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_TIMESTAMP, 1)
	if s.family == IPv6 {
		_ = unix.SetsockoptInt(fd, unix.IPPROTO_IPV6, unix.IPV6_RECVHOPLIMIT, 1)
	}
	return nil
}

// leaveBy leaves the source to macOS, which picks an address of the interface.
func leaveBy(fd, index int, source netip.Addr) (control []byte, err error) {
	if source.Is4() {
		return nil, unix.SetsockoptInt(fd, unix.IPPROTO_IP, unix.IP_BOUND_IF, index)
	}
	return nil, unix.SetsockoptInt(fd, unix.IPPROTO_IPV6, unix.IPV6_BOUND_IF, index)
}

// readControl copies the control messages into event.
func readControl(control []byte, event *Event) {
	messages, _ := unix.ParseSocketControlMessage(control) // if cut short, do without
	for _, message := range messages {
		switch [2]int32{message.Header.Level, message.Header.Type} {
		case [2]int32{unix.SOL_SOCKET, unix.SCM_TIMESTAMP}:
			var stamp unix.Timeval
			if _, err := binary.Decode(message.Data, binary.NativeEndian, &stamp); err == nil {
				event.Stamp = time.Unix(stamp.Unix())
			}
		case [2]int32{unix.IPPROTO_IPV6, unix.IPV6_HOPLIMIT}:
			event.TTL = int(binary.NativeEndian.Uint32(message.Data))
		}
	}
}
