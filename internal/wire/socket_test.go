package wire

import (
	"encoding/binary"
	"errors"
	"net/netip"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tracecluster/tracecluster/internal/testkit/netlab"
)

func openOn(t *testing.T, host *netlab.Node, family Family, kind Kind) (socket *Socket) {
	t.Helper()
	err := host.Do(func() (err error) {
		socket, err = Open(family, kind, "")
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = socket.Close() })
	if err := socket.SetDeadline(time.Now().Add(30 * time.Second)); err != nil {
		t.Fatal(err)
	}
	return socket
}

func receive(t *testing.T, socket *Socket, n int) (events []Event) {
	t.Helper()
	for len(events) < n {
		more, err := socket.Receive()
		if err != nil {
			t.Fatalf("after %+v: %v", events, err)
		}
		events = append(events, more...)
	}
	return events
}

func eachSocket(t *testing.T, test func(*testing.T, Family, Kind)) {
	t.Helper()
	for _, family := range Families {
		for _, kind := range []Kind{Raw, Datagram} {
			t.Run(family.String()+" "+kind.String(), func(t *testing.T) { test(t, family, kind) })
		}
	}
}

func TestEveryProbeIsSentAndStampedWhileErrorsArePending(t *testing.T) {
	lab := netlab.New(t)
	host, far := lab.Host("host"), lab.Host("far")
	lab.Chain(host, lab.Router("router"), far)
	lab.Route()
	host.AllowPingSockets()

	eachSocket(t, func(t *testing.T, family Family, kind Kind) {
		socket, bystander := openOn(t, host, family, kind), openOn(t, host, family, kind)
		path := lab.Path(host, far, netlab.Family(family))
		const probes = 10
		for seq := range uint16(probes) {
			request := Request{Target: path[1], Seq: seq, TTL: 1 + int(seq%2)}
			if err := errors.Join(bystander.Send(request), socket.Send(request)); err != nil {
				t.Fatal(err)
			}
		}
		left := map[uint16]time.Time{}
		for _, event := range receive(t, socket, 2*probes) {
			if event.Type == Departure {
				left[event.Seq] = event.Stamp
				continue
			}
			hop := event.Seq % 2
			if event.Type != [...]EventType{TimeExceeded, EchoReply}[hop] || event.From != path[hop] || event.Target != path[1] || event.Distance() != int(hop)+1 {
				t.Errorf("probe %d was answered by %+v", event.Seq, event)
			}
			if left[event.Seq].IsZero() {
				t.Errorf("probe %d was answered twice, or has no time of departure", event.Seq)
			}
			delete(left, event.Seq)
		}
	})
}

func TestArrivalIsStampedBeforeItIsRead(t *testing.T) {
	host := netlab.New(t).Host("host")
	host.AllowPingSockets()
	eachSocket(t, func(t *testing.T, family Family, kind Kind) {
		socket := openOn(t, host, family, kind)
		loopback := [...]netip.Addr{IPv4: netip.MustParseAddr("127.0.0.1"), IPv6: netip.IPv6Loopback()}[family]
		// The kernel starts stamping in the background, a little after it is asked to.
		for {
			if err := socket.Send(Request{Target: loopback, TTL: 1}); err != nil {
				t.Fatal(err)
			}
			reading := time.Now()
			if events := receive(t, socket, 2); events[1].Stamp.After(events[0].Stamp) && events[1].Stamp.Before(reading) {
				return
			}
		}
	})
}

// No router here speaks MPLS, so the test sends what such a router would.
func TestLabelsComeThroughEveryKindOfSocket(t *testing.T) {
	lab := netlab.New(t)
	host, router := lab.Host("host"), lab.Router("router")
	lab.Link(host, router)
	lab.Route()
	host.AllowPingSockets()

	eachSocket(t, func(t *testing.T, family Family, kind Kind) {
		socket, forger := openOn(t, host, family, kind), openOn(t, router, family, Raw)
		self := host.Addr(netlab.Family(family))
		for _, declared := range []bool{true, false} {
			message := timeExceeded(t, family, stack)
			quote := message[icmpHeaderLength:]
			copy(quote[[...]int{IPv4: 12, IPv6: 8}[family]:], self.AsSlice())
			binary.BigEndian.PutUint16(quote[ipHeaderLength[family]+4:], socket.id)
			if !declared {
				clear(message[4:8])
			}
			clear(message[2:4])
			binary.BigEndian.PutUint16(message[2:], ^onesComplementSum(message))
			var err error
			closed := forger.conn.Control(func(fd uintptr) { err = forger.sendOn(int(fd), message, sockaddr(self, 0), 64) })
			if err := errors.Join(closed, err); err != nil {
				t.Fatal(err)
			}
			if event := receive(t, socket, 1)[0]; !slices.Equal(event.MPLS, stack) || event.Target != targets[family] {
				t.Errorf("with the length declared %v: got %+v", declared, event)
			}
		}
	})
}

func TestRootNeedsThePingGroupRangeForDatagramSockets(t *testing.T) {
	err := netlab.New(t).Host("host").Do(func() error {
		if _, err := Open(IPv4, Datagram, ""); !errors.Is(err, os.ErrPermission) {
			t.Errorf("opening a datagram socket: %v", err)
		}
		socket, err := OpenICMP(IPv4, "")
		if err != nil {
			return err
		}
		return socket.Close()
	})
	if err != nil {
		t.Error(err)
	}
}

func TestOnlyRoutedUnicastTargetsPass(t *testing.T) {
	lab := netlab.New(t)
	host := lab.Host("host")
	lab.Link(host, lab.Host("peer")) // 198.18.0.0/24
	for text, want := range map[string]string{
		"198.18.0.2": "", "198.18.0.127": "", "198.18.1.255": "", "2001:db8::ffff": "", "127.0.0.1": "",
		"0.0.0.0": "unspecified", "::": "unspecified", "::%lo": "unspecified", "::ffff:0.0.0.0": "unspecified",
		"224.0.0.1": "multicast", "ff02::1": "multicast", "::ffff:239.1.1.1": "multicast",
		"169.254.0.1": "link-local", "fe80::1%lo": "link-local",
		"255.255.255.255": "broadcast", "198.18.0.255": "broadcast", "::ffff:198.18.0.255": "broadcast",
	} {
		err := host.Do(func() error { return CheckTarget(netip.MustParseAddr(text)) })
		if (err == nil) != (want == "") || err != nil && (!errors.Is(err, ErrRefused) || !strings.Contains(err.Error(), want)) {
			t.Errorf("%s: got %v, want %q", text, err, want)
		}
	}
}
