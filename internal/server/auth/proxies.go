package auth

import (
	"net/http"
	"net/netip"
	"slices"
	"strings"

	"github.com/tracecluster/tracecluster/measure"
)

// Proxies are the callers whose X-Forwarded headers are believed.
type Proxies []netip.Prefix

// CallerAddr returns the address that a request comes from, beyond any trusted
// proxies. It is the zero address if that is not known.
func (p Proxies) CallerAddr(r *http.Request) netip.Addr {
	caller := parseHop(r.RemoteAddr)
	// Each proxy adds to the right, so what a caller makes up is on the left.
	hops := strings.Split(strings.Join(r.Header.Values("X-Forwarded-For"), ","), ",")
	for i := len(hops) - 1; i >= 0 && hops[i] != "" && p.contain(caller); i-- {
		caller = parseHop(strings.TrimSpace(hops[i]))
	}
	return caller
}

// origin returns the scheme and host by which the caller knows the server.
func (p Proxies) origin(r *http.Request) string {
	if r.TLS != nil || r.Header.Get("X-Forwarded-Proto") == "https" && p.contain(parseHop(r.RemoteAddr)) {
		return "https://" + r.Host
	}
	return "http://" + r.Host
}

// parseHop reads an address with or without a port.
func parseHop(text string) netip.Addr {
	if withPort, err := netip.ParseAddrPort(text); err == nil {
		return measure.Canonical(withPort.Addr())
	}
	addr, _ := netip.ParseAddr(text)
	return measure.Canonical(addr)
}

func (p Proxies) contain(addr netip.Addr) bool {
	return slices.ContainsFunc(p, func(prefix netip.Prefix) bool { return prefix.Contains(addr) })
}
