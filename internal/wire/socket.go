package wire

import (
	"errors"
	"fmt"
	"net/netip"
	"os"
	"sync/atomic"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// A Kind is a kind of socket.
type Kind int

// The kinds of socket.
const (
	Raw      Kind = iota // ICMP; needs privileges
	Datagram             // ICMP; on Linux it needs net.ipv4.ping_group_range, even for root
	UDP                  // probes a closed port, on Linux only; events have no Seq
)

// String returns the kind's name.
func (k Kind) String() string { return [...]string{"raw", "datagram", "UDP"}[k] }

// closedPort is the one that is registered for traceroute.
const closedPort = 33434

// A Socket probes any number of targets of one family. One goroutine may send
// while another receives.
type Socket struct {
	parser
	kind   Kind
	file   *os.File
	conn   syscall.RawConn
	closed atomic.Bool

	interfaceName string    // empty to leave the choice to the routing table
	exit          Interface // for sending

	data, control []byte // for receiving
}

// OpenICMP opens a raw socket if it may, and otherwise a datagram socket.
func OpenICMP(family Family, interfaceName string) (*Socket, error) {
	socket, rawErr := Open(family, Raw, interfaceName)
	if rawErr == nil {
		return socket, nil
	}
	socket, err := Open(family, Datagram, interfaceName)
	if errors.Is(err, os.ErrPermission) {
		// %.0w wraps the cause without printing it again.
		return nil, fmt.Errorf("no permission to send ICMP over %v: %s; or %s%.0w", family, Raw.Remedy(), Datagram.Remedy(), err)
	}
	return socket, err
}

// Open opens a socket of one kind. If an interface is named, probes leave by it and
// from its address, and [Socket.Send] fails while they cannot. Answers may come by any.
func Open(family Family, kind Kind, interfaceName string) (*Socket, error) {
	s := &Socket{parser: parser{family, NextID()}, kind: kind, interfaceName: interfaceName, data: make([]byte, 2048), control: make([]byte, 512)}
	if err := s.open(); err != nil {
		return nil, fmt.Errorf("opening a %v %v socket: %w", kind, family, err)
	}
	return s, nil
}

func (s *Socket) open() error {
	fd, err := newDescriptor(s.family, s.kind)
	if err != nil {
		return err
	}
	if err := errors.Join(unix.SetNonblock(fd, true), s.configure(fd)); err != nil {
		return errors.Join(err, unix.Close(fd))
	}
	s.file = os.NewFile(uintptr(fd), "socket")
	s.conn, err = s.file.SyscallConn()
	return err
}

// newDescriptor bypasses package net, whose sockets are allowed to broadcast.
func newDescriptor(family Family, kind Kind) (int, error) {
	domain, style, protocol := unix.AF_INET, unix.SOCK_DGRAM, unix.IPPROTO_ICMP
	if family == IPv6 {
		domain, protocol = unix.AF_INET6, unix.IPPROTO_ICMPV6
	}
	if kind == Raw {
		style = unix.SOCK_RAW
	}
	if kind == UDP {
		protocol = unix.IPPROTO_UDP
	}
	syscall.ForkLock.RLock()
	defer syscall.ForkLock.RUnlock()
	fd, err := unix.Socket(domain, style, protocol)
	if err == nil {
		unix.CloseOnExec(fd)
	}
	return fd, err
}

// Kind returns the kind of the socket.
func (s *Socket) Kind() Kind { return s.kind }

// Send sends one probe. After an error nothing has been sent.
func (s *Socket) Send(request Request) error {
	var packet []byte
	port := closedPort
	if s.kind != UDP {
		var err error
		if packet, err = marshalRequest(s.id, request); err != nil {
			return err
		}
		port = 0
	}
	var err error
	closed := s.conn.Write(func(fd uintptr) bool {
		err = s.sendOn(int(fd), packet, sockaddr(request.Target, port), request.TTL)
		return !errors.Is(err, unix.EAGAIN)
	})
	if err := errors.Join(closed, err); err != nil {
		return fmt.Errorf("sending to %s: %w", request.Target, err)
	}
	return nil
}

func (s *Socket) sendOn(fd int, packet []byte, to unix.Sockaddr, ttl int) error {
	level, option := unix.IPPROTO_IP, unix.IP_TTL
	if s.family == IPv6 {
		level, option = unix.IPPROTO_IPV6, unix.IPV6_UNICAST_HOPS
	}
	err := unix.SetsockoptInt(fd, level, option, ttl)
	if err != nil {
		return err
	}
	control, err := s.steer(fd)
	if err != nil {
		return err
	}
	// Each ICMP error that reaches a Linux datagram socket makes the next call
	// fail in its place. A failure that is this packet's own does not go away.
	const tries = 64
	for range tries {
		if err = unix.Sendmsg(fd, packet, control, to, 0); err == nil {
			break
		}
	}
	return err
}

// Receive waits for news of this socket's probes. A departure comes before its
// answer. The error is [os.ErrClosed] or [os.ErrDeadlineExceeded].
func (s *Socket) Receive() ([]Event, error) {
	for {
		var events []Event
		err := s.conn.Read(func(fd uintptr) bool {
			var more bool
			events, more = s.read(int(fd))
			return more || len(events) > 0
		})
		switch {
		case len(events) > 0:
			return events, nil
		case s.closed.Load():
			return nil, os.ErrClosed
		case errors.Is(err, os.ErrDeadlineExceeded):
			return nil, err
		case err != nil:
			// Go's poller balks at a queued error until the socket is writable again.
			time.Sleep(10 * time.Millisecond)
		}
	}
}

// read takes one packet and all queued errors, and says if there may be more.
func (s *Socket) read(fd int) (events []Event, more bool) {
	var event Event
	n, controlLength, _, from, err := unix.Recvmsg(fd, s.data, s.control, 0)
	ours := false
	if err == nil && s.kind != UDP {
		event.From = addrOf(from)
		readControl(s.control[:controlLength], &event)
		if s.readsIPHeader() {
			ours = s.ipv4Packet(s.data[:n], &event)
		} else {
			ours = s.message(s.data[:n], &event)
		}
	}
	events = s.readErrorQueue(fd)
	if ours {
		events = append(events, event)
	}
	return events, !errors.Is(err, unix.EAGAIN)
}

// SetDeadline sets the time at which [Socket.Receive] gives up.
func (s *Socket) SetDeadline(t time.Time) error { return s.file.SetReadDeadline(t) }

// Close closes the socket, and ends a [Socket.Receive] that is waiting.
func (s *Socket) Close() error {
	s.closed.Store(true)
	return s.file.Close()
}

func sockaddr(addr netip.Addr, port int) unix.Sockaddr {
	if addr.Is4() {
		return &unix.SockaddrInet4{Addr: addr.As4(), Port: port}
	}
	return &unix.SockaddrInet6{Addr: addr.As16(), Port: port}
}

func addrOf(sockaddr unix.Sockaddr) netip.Addr {
	switch sockaddr := sockaddr.(type) {
	case *unix.SockaddrInet4:
		return netip.AddrFrom4(sockaddr.Addr)
	case *unix.SockaddrInet6:
		return netip.AddrFrom16(sockaddr.Addr).Unmap()
	}
	return netip.Addr{}
}
