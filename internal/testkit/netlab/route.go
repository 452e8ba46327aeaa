package netlab

import (
	"net/netip"

	"github.com/vishvananda/netlink"
)

// Route gives every node a route to every link, by the fewest hops. Among
// equals, the link made first wins. A host with one link gets a default route.
// Call it once the links are made; it returns when they all carry packets.
func (l *Lab) Route() {
	l.tb.Helper()
	for _, link := range l.links {
		for node, exit := range link.exits() {
			if !node.isStub() {
				node.configure("adding routes", func() error { return exit.route(link.ends[0].addrs) })
			}
		}
	}
	for _, node := range l.nodes {
		if node.isStub() {
			node.configure("adding default routes", func() error { return node.ports[0].route(everywhere) })
		}
		node.awaitPorts()
	}
}

var everywhere = [2]netip.Prefix{IPv4: netip.MustParsePrefix("0.0.0.0/0"), IPv6: netip.MustParsePrefix("::/0")}

// awaitPorts returns when all the node's interfaces carry packets.
func (n *Node) awaitPorts() {
	n.lab.tb.Helper()
	for _, p := range n.ports {
		n.configure("waiting for "+p.link.Interface(), p.awaitReady)
	}
}

// Path returns the addresses that answer a trace from one node to the
// [Node.Addr] of another, by rising TTL. The last is the target.
func (l *Lab) Path(from, to *Node, family Family) []netip.Addr {
	l.tb.Helper()
	exits := to.ports[0].link.exits()
	var path []netip.Addr
	for node := from; node != to; {
		exit, found := exits[node]
		if !found {
			exit = to.ports[0].peer
		}
		if exit.node != node {
			l.tb.Fatalf("netlab: no path from %s to %s", from.Name, to.Name)
		}
		node = exit.peer.node
		if node != to {
			path = append(path, exit.peer.addrs[family].Addr())
		}
	}
	return append(path, to.Addr(family))
}

func (n *Node) isStub() bool { return !n.forwards && len(n.ports) == 1 }

// exits returns the port by which each node that is not on the link reaches it.
func (l *Link) exits() map[*Node]*port {
	exits := map[*Node]*port{}
	queue := []*Node{l.ends[0].node, l.ends[1].node}
	for ; len(queue) > 0; queue = queue[1:] {
		if !queue[0].forwards {
			continue
		}
		for _, p := range queue[0].ports {
			next := p.peer.node
			if exits[next] == nil && next != l.ends[0].node && next != l.ends[1].node {
				exits[next] = p.peer
				queue = append(queue, next)
			}
		}
	}
	return exits
}

// route runs inside the port's node, and sends the subnets to the port's peer.
func (p *port) route(subnets [2]netip.Prefix) error {
	for family, subnet := range subnets {
		route := &netlink.Route{LinkIndex: p.index, Dst: ipNet(subnet.Masked()), Gw: p.peer.ip(Family(family))}
		if err := netlink.RouteAdd(route); err != nil {
			return err
		}
	}
	return nil
}
