//go:build !linux

package agent

import "net/netip"

// firstHops returns none, so only a new address tells that the host has moved.
func firstHops(netip.Addr) []netip.Addr { return nil }
