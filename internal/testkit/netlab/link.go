package netlab

import (
	"fmt"
	"net"
	"net/netip"
	"time"

	"github.com/vishvananda/netlink"
)

// maxLinks is the number of /24 subnets in 198.18.0.0/15.
const maxLinks = 512

// A Link joins two nodes. Link n has the subnets 198.18.n.0/24, from the block
// that RFC 2544 sets aside for tests, and 2001:db8:n::/64. The first node is
// number 1 in them, and the second number 2.
type Link struct {
	number  int
	ends    [2]*port
	delay   time.Duration
	private bool
}

// A port is one end of a link.
type port struct {
	node  *Node
	link  *Link
	peer  *port
	mac   net.HardwareAddr
	addrs [2]netip.Prefix // by Family
	index int             // of the interface
}

// A LinkOption changes a link as it is made.
type LinkOption func(*Link)

// Delay holds each packet for d, in each direction. The test process does the
// holding, so a busy machine adds to it.
func Delay(d time.Duration) LinkOption { return func(l *Link) { l.delay = d } }

// Private numbers the link from 10.0.0.0/15 and fd00::/16 instead.
func Private() LinkOption { return func(l *Link) { l.private = true } }

// Link joins a and b.
func (l *Lab) Link(a, b *Node, options ...LinkOption) *Link {
	l.tb.Helper()
	if len(l.links) == maxLinks {
		l.tb.Fatalf("netlab: a lab has room for %d links", maxLinks)
	}
	link := &Link{number: len(l.links)}
	for _, option := range options {
		option(link)
	}
	l.links = append(l.links, link)
	first, second := link.addPort(a, 1), link.addPort(b, 2)
	first.peer, second.peer = second, first
	link.ends = [2]*port{first, second}

	if link.delay > 0 {
		l.relay(link)
	} else {
		a.configure("adding a link", func() error {
			return netlink.LinkAdd(&netlink.Veth{
				LinkAttrs:     netlink.LinkAttrs{Name: link.Interface()},
				PeerName:      link.Interface(),
				PeerNamespace: netlink.NsFd(b.namespace),
			})
		})
	}
	for _, end := range link.ends {
		end.node.configure("starting "+link.Interface(), end.start)
	}
	return link
}

// Chain links each node to the next, and returns the links.
func (l *Lab) Chain(nodes ...*Node) []*Link {
	l.tb.Helper()
	var links []*Link
	for i := 1; i < len(nodes); i++ {
		links = append(links, l.Link(nodes[i-1], nodes[i]))
	}
	return links
}

// Interface returns the name of the link's interface, which is the same at both ends.
func (l *Link) Interface() string { return fmt.Sprintf("link%d", l.number) }

// Addr returns the address that node has on the link.
func (l *Link) Addr(node *Node, family Family) netip.Addr {
	for _, end := range l.ends {
		if end.node == node {
			return end.addrs[family].Addr()
		}
	}
	panic(fmt.Sprintf("netlab: %s is not on %s", node.Name, l.Interface()))
}

func (l *Link) addPort(node *Node, side byte) *port {
	high, low := byte(l.number>>8), byte(l.number)
	v4, v6 := [4]byte{198, 18 + high, low, side}, [16]byte{0x20, 0x01, 0x0d, 0xb8, high, low, 15: side}
	if l.private {
		v4, v6 = [4]byte{10, high, low, side}, [16]byte{0xfd, 0, 0, 0, high, low, 15: side}
	}
	p := &port{
		node: node,
		link: l,
		mac:  net.HardwareAddr{2, 0, 0, high, low, side},
		addrs: [2]netip.Prefix{
			IPv4: netip.PrefixFrom(netip.AddrFrom4(v4), 24),
			IPv6: netip.PrefixFrom(netip.AddrFrom16(v6), 64),
		},
	}
	node.ports = append(node.ports, p)
	return p
}

// start runs inside the port's node. It enters the peer as a permanent
// neighbour, so that no first packet waits for address resolution.
func (p *port) start() error {
	const noDuplicateDetection, permanent = 0x02, 0x80 // IFA_F_NODAD, NUD_PERMANENT
	device, err := netlink.LinkByName(p.link.Interface())
	if err != nil {
		return err
	}
	p.index = device.Attrs().Index
	if err := netlink.LinkSetHardwareAddr(device, p.mac); err != nil {
		return err
	}
	if err := netlink.LinkSetUp(device); err != nil {
		return err
	}
	for _, family := range Families {
		if err := netlink.AddrAdd(device, &netlink.Addr{IPNet: ipNet(p.addrs[family]), Flags: noDuplicateDetection}); err != nil {
			return err
		}
		peer := &netlink.Neigh{LinkIndex: p.index, State: permanent, IP: p.peer.ip(family), HardwareAddr: p.peer.mac}
		if err := netlink.NeighSet(peer); err != nil {
			return err
		}
	}
	return nil
}

func (p *port) ip(family Family) net.IP { return p.addrs[family].Addr().AsSlice() }

func ipNet(prefix netip.Prefix) *net.IPNet {
	return &net.IPNet{IP: prefix.Addr().AsSlice(), Mask: net.CIDRMask(prefix.Bits(), prefix.Addr().BitLen())}
}
