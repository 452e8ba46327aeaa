package netlab

import (
	"errors"
	"fmt"
	"io/fs"
	"net/netip"
	"slices"
	"strconv"

	"github.com/vishvananda/netlink"
)

// balance gives each router routes to the others' addresses and subnets, over
// all the shortest paths.
func balance(routers []*Node) {
	tables := map[*Node][]multipathRoute{}
	for _, target := range routers {
		destinations := target.destinations()
		for router, exits := range target.equalExits() {
			for _, destination := range destinations {
				tables[router] = append(tables[router], multipathRoute{destination, exits})
			}
		}
	}
	for i, router := range routers {
		router.installMultipath(tables[router], i+1)
	}
}

// A multipathRoute leads to a prefix of each family by any of several ports.
type multipathRoute struct {
	to    [2]netip.Prefix
	exits []*port
}

// destinations returns what other routers must send to this one.
func (n *Node) destinations() [][2]netip.Prefix {
	all := slices.Clone(n.subnets)
	for _, p := range n.ports {
		to := p.addrs // a host's subnet
		if p.peer.node.forwards {
			to = hostPrefixes(p.addrs)
		}
		if p.bridge == nil && !slices.Contains(all, to) {
			all = append(all, to)
		}
	}
	return all
}

// equalExits returns, for each other router, the ports that start its shortest paths to this one.
func (n *Node) equalExits() map[*Node][]*port {
	exits, distances := map[*Node][]*port{}, map[*Node]int{n: 0}
	for queue := []*Node{n}; len(queue) > 0; queue = queue[1:] {
		for _, p := range queue[0].ports {
			next, distance := p.peer.node, distances[queue[0]]+1
			if _, met := distances[next]; !met && next.forwards {
				distances[next], queue = distance, append(queue, next)
			}
			if distances[next] == distance {
				exits[next] = append(exits[next], p.peer)
			}
		}
	}
	return exits
}

// installMultipath adds the routes. The kernel hashes addresses and ports, and so
// keeps all ICMP between two hosts on one path. Real switches commonly take its
// checksum for a port, so ICMP is marked by such a hash, and each mark has a table.
//
// Routers with the same seed would choose alike, and leave some paths unused.
func (n *Node) installMultipath(routes []multipathRoute, seed int) {
	n.lab.tb.Helper()
	marks := 1
	for _, route := range routes {
		marks = max(marks, len(route.exits))
	}
	n.Sysctl("net.ipv4.fib_multipath_hash_policy", "1")
	n.Sysctl("net.ipv6.fib_multipath_hash_policy", "1")
	n.configure("adding multipath routes", func() error {
		// Linux has had this setting since 6.11.
		if err := writeSysctl("net.ipv4.fib_multipath_hash_seed", strconv.Itoa(seed)); err != nil && !errors.Is(err, fs.ErrNotExist) && !errors.Is(err, fs.ErrPermission) {
			return err
		}
		for _, route := range routes {
			if err := route.add(marks); err != nil {
				return err
			}
		}
		return addMarkRules(marks)
	})
	hash := fmt.Sprintf("checksum mod %d seed %d offset 1", marks, seed)
	n.Filter("prerouting", "meta mark set jhash ip saddr . ip daddr . icmp "+hash, "meta mark set jhash ip6 saddr . ip6 daddr . icmpv6 "+hash)
}

// add runs inside the router. It puts all the exits in the main table and, where
// there is a choice, one in the table of each mark.
func (r multipathRoute) add(marks int) error {
	const mainTable = 254
	err := r.addTo(mainTable, r.exits...)
	for mark := 1; mark <= marks && len(r.exits) > 1 && err == nil; mark++ {
		err = r.addTo(mark, r.exits[mark%len(r.exits)])
	}
	return err
}

func (r multipathRoute) addTo(table int, exits ...*port) error {
	const onLink = 0x4 // RTNH_F_ONLINK: an unnumbered link has no subnet to find the peer in
	for _, family := range Families {
		route := &netlink.Route{Table: table, Dst: ipNet(r.to[family].Masked())}
		for _, exit := range exits {
			route.MultiPath = append(route.MultiPath, &netlink.NexthopInfo{LinkIndex: exit.index, Gw: exit.peer.ip(family), Flags: onLink})
		}
		if err := netlink.RouteAdd(route); err != nil {
			return fmt.Errorf("%v: %w", route, err)
		}
	}
	return nil
}
