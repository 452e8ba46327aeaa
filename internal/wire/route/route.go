// Package route asks the routing table which addresses packets would go between.
package route

import (
	"cmp"
	"context"
	"net"
	"net/netip"
	"net/url"

	"github.com/tracecluster/tracecluster/measure"
)

// To returns the two ends of the route to a host, given by name or address. It
// connects a UDP socket, which sends nothing. Rules for routing may go by the port.
func To(ctx context.Context, host, port string) (local, remote netip.Addr, err error) {
	conn, err := new(net.Dialer).DialContext(ctx, "udp", net.JoinHostPort(host, port))
	if err != nil {
		return local, remote, err
	}
	addrOf := func(end net.Addr) netip.Addr { return measure.Canonical(end.(*net.UDPAddr).AddrPort().Addr()) }
	return addrOf(conn.LocalAddr()), addrOf(conn.RemoteAddr()), conn.Close()
}

// ToServer is [To] for a URL.
func ToServer(ctx context.Context, serverURL string) (local, remote netip.Addr, err error) {
	server, err := url.Parse(serverURL)
	if err != nil {
		return local, remote, err
	}
	return To(ctx, server.Hostname(), cmp.Or(server.Port(), "80"))
}
