package agent

import (
	"net"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink"
)

// firstHops returns the next hops of the default route in the family of addr, in
// order, or none if they cannot be told. It sends no packet.
func firstHops(addr netip.Addr) (hops []netip.Addr) {
	// Asking for the route to a reserved address spares reading a table that may
	// have a million routes.
	reserved := net.ParseIP("100::1")
	if addr.Is4() {
		reserved = net.ParseIP("240.0.0.1")
	}
	routes, err := netlink.RouteGetWithOptions(reserved, &netlink.RouteGetOptions{FIBMatch: true})
	if err != nil {
		return nil
	}
	add := func(gateway net.IP, via netlink.Destination) {
		if otherFamily, ok := via.(*netlink.Via); ok {
			gateway = otherFamily.Addr
		}
		if hop, ok := netip.AddrFromSlice(gateway); ok {
			hops = append(hops, hop.Unmap())
		}
	}
	for _, route := range routes {
		add(route.Gw, route.Via)
		for _, path := range route.MultiPath {
			add(path.Gw, path.Via)
		}
	}
	slices.SortFunc(hops, netip.Addr.Compare)
	return slices.Compact(hops)
}
