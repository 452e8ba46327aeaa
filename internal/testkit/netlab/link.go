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

	// bridge, if set, is the interface that this one is a member of, and that has its addresses.
	bridge netlink.Link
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
	link := l.planLink(a, b, options...)
	l.connect(link)
	return link
}

// planLink returns a link whose ports may still be changed.
func (l *Lab) planLink(a, b *Node, options ...LinkOption) *Link {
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
	return link
}

// connect makes the interfaces of a planned link.
func (l *Lab) connect(link *Link) {
	l.tb.Helper()
	a, b := link.ends[0].node, link.ends[1].node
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
	p := &port{
		node:  node,
		link:  l,
		mac:   net.HardwareAddr{2, 0, 0, high, low, side},
		addrs: inSubnets([4]byte{198, 18 + high, low, side}, [16]byte{0x20, 0x01, 0x0d, 0xb8, high, low, 15: side}),
	}
	if l.private {
		p.addrs = privateAddrs([2]byte{high, low}, side)
	}
	node.ports = append(node.ports, p)
	return p
}

// Private subnets are numbered by two bytes, of which the first is the block.
// Links have the blocks 0 and 1.
const (
	loopbackBlock  = 2
	firstRackBlock = 16 // each site has its own
)

// privateAddrs returns a node's addresses in a private subnet.
func privateAddrs(subnet [2]byte, node byte) [2]netip.Prefix {
	return inSubnets([4]byte{10, subnet[0], subnet[1], node}, [16]byte{0xfd, 0, 0, 0, subnet[0], subnet[1], 15: node})
}

func inSubnets(v4 [4]byte, v6 [16]byte) [2]netip.Prefix {
	return [2]netip.Prefix{IPv4: netip.PrefixFrom(netip.AddrFrom4(v4), 24), IPv6: netip.PrefixFrom(netip.AddrFrom16(v6), 64)}
}

// hostPrefixes returns the addresses without their subnets.
func hostPrefixes(addrs [2]netip.Prefix) [2]netip.Prefix {
	for family, addr := range addrs {
		addrs[family] = netip.PrefixFrom(addr.Addr(), addr.Addr().BitLen())
	}
	return addrs
}

// start runs inside the port's node. It enters the peer as a permanent
// neighbour, so that no first packet waits for address resolution.
func (p *port) start() error {
	const permanent = 0x80 // NUD_PERMANENT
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
	if p.bridge == nil {
		err = addAddrs(device, p.addrs)
	} else {
		device, err = p.bridge, netlink.LinkSetMaster(device, p.bridge)
	}
	if err != nil {
		return err
	}
	for _, family := range Families {
		peer := &netlink.Neigh{LinkIndex: device.Attrs().Index, State: permanent, IP: p.peer.ip(family), HardwareAddr: p.peer.mac}
		if err := netlink.NeighSet(peer); err != nil {
			return err
		}
	}
	return nil
}

func addAddrs(device netlink.Link, addrs [2]netip.Prefix) error {
	const noDuplicateDetection = 0x02 // IFA_F_NODAD
	for _, addr := range addrs {
		if err := netlink.AddrAdd(device, &netlink.Addr{IPNet: ipNet(addr), Flags: noDuplicateDetection}); err != nil {
			return err
		}
	}
	return nil
}

func (p *port) ip(family Family) net.IP { return p.addrs[family].Addr().AsSlice() }

func ipNet(prefix netip.Prefix) *net.IPNet {
	return &net.IPNet{IP: prefix.Addr().AsSlice(), Mask: net.CIDRMask(prefix.Bits(), prefix.Addr().BitLen())}
}
