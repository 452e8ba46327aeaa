// Package diagnose is the agent's side for people: it runs a trace, a ping or a
// check of the host on request, and prints what came of it.
package diagnose

import (
	"context"
	"fmt"
	"net"
	"net/netip"

	"github.com/tracecluster/tracecluster/internal/input/terminal"
	"github.com/tracecluster/tracecluster/internal/wire"
	"github.com/tracecluster/tracecluster/internal/wire/route"
	"github.com/tracecluster/tracecluster/measure"
)

// A Target is an address, with the name that it was given by, if any.
type Target struct {
	Addr netip.Addr
	Name string
}

// Resolve reads an address, or looks up a name. The network is "ip", "ip4" or "ip6".
func Resolve(ctx context.Context, network, text string) (Target, error) {
	addrs, err := net.DefaultResolver.LookupNetIP(ctx, network, text)
	if err != nil {
		return Target{}, fmt.Errorf("cannot find the target %q: %w", text, err)
	}
	target := Target{Addr: measure.Canonical(addrs[0])}
	if _, err := netip.ParseAddr(text); err != nil {
		target.Name = text
	}
	return target, nil
}

// String returns the target as ping and traceroute print it: "name (address)".
func (t Target) String() string {
	if t.Name == "" {
		return fmt.Sprintf("%s (%[1]s)", t.Addr)
	}
	return fmt.Sprintf("%s (%s)", terminal.Text(t.Name), t.Addr)
}

// fillOrigin says in origin that host measured, and from which address.
func fillOrigin(ctx context.Context, origin *measure.Origin, host measure.Origin, interfaceName string, target netip.Addr) {
	origin.Source, origin.Network = host.Source, host.Network
	if interfaceName != "" {
		origin.SourceAddr, _ = wire.InterfaceAddr(interfaceName, target) // the probes have told of a failure
		return
	}
	// An interrupted command still prints its result. Without a route there is no address.
	origin.SourceAddr, _, _ = route.To(context.WithoutCancel(ctx), target.String(), "9")
}

// millis returns an RTT for a cell, which is empty if it is unknown.
func millis(rtt measure.RTT) string {
	if ms, known := rtt.Millis(); known {
		return fmt.Sprintf("%.3f", ms)
	}
	return ""
}
