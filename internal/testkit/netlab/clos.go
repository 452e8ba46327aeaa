package netlab

import (
	"cmp"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/vishvananda/netlink"
)

// SiteRTT is the round-trip time between any two sites of a [Clos].
const SiteRTT = 8 * time.Millisecond

// A ClosPlan describes data centres for [Lab.Clos].
type ClosPlan struct {
	Sites []SitePlan
	// Aggs is the number of aggregation switches in a pod, and Spines the number
	// of spines in a site. The default for each is 2.
	Aggs, Spines int
	// Unnumbered gives a switch one address for all its links to other switches.
	// Otherwise it has one for each.
	Unnumbered bool
}

// A SitePlan describes one data centre.
type SitePlan struct {
	// Pods holds, for each pod, the number of hosts in each of its racks.
	Pods [][]int
	// Hidden stops all the site's switches from sending ICMP.
	Hidden bool
}

// EvenSite returns a site with so many pods, racks in a pod and hosts in a rack.
func EvenSite(pods, racks, hosts int) SitePlan {
	return SitePlan{Pods: slices.Repeat([][]int{slices.Repeat([]int{hosts}, racks)}, pods)}
}

// A Place says where a host is. No two sites, pods or racks have the same name.
type Place struct{ Site, Pod, Rack string }

// A Clos is a set of data centres, each a folded Clos. The hosts of a rack share
// a subnet, on a bridge in their gateway. A gateway is linked to each aggregation
// switch of its pod, each of those to each spine of its site, and each spine to
// the site's border router. The border routers are linked to one another.
//
// There are thus 0 routers between two hosts of a rack, 3 within a pod, 5 within
// a site and 8 between sites. Switches spread flows over all the shortest paths.
type Clos struct {
	// Hosts are those in racks. Their names say nothing of their places.
	Hosts []*Node
	// Switches are all the nodes that forward.
	Switches []*Node
	// Server is a host on the first site's border router. All hosts can reach it.
	Server *Node

	lab       *Lab
	plan      ClosPlan
	racks     map[Place]*rack
	places    map[*Node]Place
	loopbacks map[*Node][2]netip.Prefix // by switch, for unnumbered links
}

// A rack is a gateway with a bridge.
type rack struct {
	gateway *Node
	bridge  netlink.Link
	subnet  [2]byte // its number, as for privateAddrs
	last    byte    // the last address given out; none is given twice
}

// Clos builds data centres with private addresses. It stands in for [Lab.Route],
// and returns when they carry packets.
func (l *Lab) Clos(plan ClosPlan) *Clos {
	l.tb.Helper()
	plan.Aggs, plan.Spines = cmp.Or(plan.Aggs, 2), cmp.Or(plan.Spines, 2)
	c := &Clos{lab: l, plan: plan, racks: map[Place]*rack{}, places: map[*Node]Place{}, loopbacks: map[*Node][2]netip.Prefix{}}
	var borders []*Node
	for number := range plan.Sites {
		border := c.addSite(number)
		c.linkSwitches(border, borders, Delay(SiteRTT/2))
		borders = append(borders, border)
	}
	c.Server = l.Host("server")
	l.Link(c.Server, borders[0], Private())
	c.Server.configure("adding default routes", func() error { return c.Server.ports[0].route(everywhere) })
	balance(c.Switches)
	for _, node := range append([]*Node{c.Server}, c.Switches...) {
		node.awaitPorts()
	}
	return c
}

// Place returns where one of the Hosts is now.
func (c *Clos) Place(host *Node) Place { return c.places[host] }

// Switch returns the switch that has addr, or nil.
func (c *Clos) Switch(addr netip.Addr) *Node {
	for _, node := range c.Switches {
		for _, p := range node.ports {
			if p.addrs[IPv4].Addr() == addr || p.addrs[IPv6].Addr() == addr {
				return node
			}
		}
	}
	return nil
}

// Move unplugs a host and plugs it into another rack, where it has a new
// interface, new addresses and a new gateway. Its programs run on, and nobody
// tells their open connections.
func (c *Clos) Move(host *Node, to Place) {
	c.lab.tb.Helper()
	old := host.ports[0]
	host.configure("unplugging "+old.link.Interface(), func() error {
		return netlink.LinkDel(&netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: old.index}})
	})
	for _, end := range old.link.ends {
		end.node.ports = slices.DeleteFunc(end.node.ports, func(p *port) bool { return p == end })
	}
	c.plugIn(host, to)
}

// addSite returns the site's border router.
func (c *Clos) addSite(number int) *Node {
	c.lab.tb.Helper()
	plan, site, first := c.plan.Sites[number], fmt.Sprint("site", number+1), len(c.Switches)
	border := c.addSwitch(site + "-border")
	spines := c.addLayer(site+"-spine", c.plan.Spines, []*Node{border})
	subnet := [2]byte{firstRackBlock + byte(number), 0}
	for p, racks := range plan.Pods {
		pod := fmt.Sprintf("%s-pod%d", site, p+1)
		aggs := c.addLayer(pod+"-agg", c.plan.Aggs, spines)
		for r, gateway := range c.addLayer(pod+"-rack", len(racks), aggs) {
			subnet[1]++
			c.addRack(Place{site, pod, gateway.Name}, gateway, subnet, racks[r])
		}
	}
	if plan.Hidden {
		for _, node := range c.Switches[first:] {
			node.Silence()
		}
	}
	return border
}

// addLayer adds n switches, and links each to all of those above.
func (c *Clos) addLayer(name string, n int, above []*Node) []*Node {
	c.lab.tb.Helper()
	layer := make([]*Node, n)
	for i := range layer {
		layer[i] = c.addSwitch(fmt.Sprint(name, i+1))
		c.linkSwitches(layer[i], above)
	}
	return layer
}

func (c *Clos) addSwitch(name string) *Node {
	c.lab.tb.Helper()
	node := c.lab.Router(name)
	c.Switches = append(c.Switches, node)
	c.loopbacks[node] = hostPrefixes(privateAddrs([2]byte{loopbackBlock, byte(len(c.Switches))}, 1))
	return node
}

func (c *Clos) linkSwitches(node *Node, others []*Node, options ...LinkOption) {
	c.lab.tb.Helper()
	for _, other := range others {
		link := c.lab.planLink(node, other, append(options, Private())...)
		if c.plan.Unnumbered {
			link.ends[0].addrs, link.ends[1].addrs = c.loopbacks[node], c.loopbacks[other]
		}
		c.lab.connect(link)
	}
}

func (c *Clos) addRack(place Place, gateway *Node, subnet [2]byte, hosts int) {
	c.lab.tb.Helper()
	attrs := netlink.NewLinkAttrs()
	attrs.Name, attrs.Flags, attrs.HardwareAddr = "rack", net.FlagUp, net.HardwareAddr{2, 0, 1, subnet[0], subnet[1], 1}
	bridge := &netlink.Bridge{LinkAttrs: attrs, MulticastSnooping: new(false)}
	gateway.configure("adding a bridge", func() error {
		if err := netlink.LinkAdd(bridge); err != nil {
			return err
		}
		return addAddrs(bridge, privateAddrs(subnet, 1))
	})
	gateway.subnets = append(gateway.subnets, privateAddrs(subnet, 0))
	c.racks[place] = &rack{gateway: gateway, bridge: bridge, subnet: subnet, last: 1}
	for range hosts {
		host := c.lab.Host(fmt.Sprintf("host%02d", len(c.Hosts)+1))
		c.Hosts = append(c.Hosts, host)
		c.plugIn(host, place)
	}
}

func (c *Clos) plugIn(host *Node, place Place) {
	c.lab.tb.Helper()
	rack := c.racks[place]
	if rack == nil {
		c.lab.tb.Fatalf("netlab: there is no rack at %+v", place)
		return
	}
	rack.last++
	link := c.lab.planLink(host, rack.gateway)
	own, gateway := link.ends[0], link.ends[1]
	own.addrs = privateAddrs(rack.subnet, rack.last)
	gateway.addrs, gateway.bridge, gateway.mac = privateAddrs(rack.subnet, 1), rack.bridge, rack.bridge.Attrs().HardwareAddr
	c.lab.connect(link)
	host.configure("adding default routes", func() error { return own.route(everywhere) })
	host.awaitPorts()
	rack.gateway.awaitPorts()
	c.places[host] = place
}
