// Package addrscope tells addresses that mean the same everywhere from those
// that any network may reuse.
package addrscope

import "net/netip"

// carrierGrade is the range of RFC 6598, which every provider may reuse.
var carrierGrade = netip.MustParsePrefix("100.64.0.0/10")

// translators is the range of RFC 7335, for routers that carry IPv4 over IPv6.
var translators = netip.MustParsePrefix("192.0.0.0/29")

// IsPublic reports whether addr means the same to every host.
func IsPublic(addr netip.Addr) bool {
	return addr.IsGlobalUnicast() && !addr.IsPrivate() && !carrierGrade.Contains(addr) && !translators.Contains(addr)
}
