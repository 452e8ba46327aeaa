package wire

import (
	"context"
	"fmt"
	"math"
	"net/netip"
	"slices"

	"golang.org/x/time/rate"

	"github.com/tracecluster/tracecluster/measure"
)

// DefaultRate is the default budget, in packets a second. More would finish a round
// sooner, and meet the routers' limits on ICMP more often.
const DefaultRate = 100

// Limits say what a host may send. They come from its operator, never from the server.
type Limits struct {
	// Rate is the most packets a second, of all kinds together.
	Rate float64
	// Pace, if set, is a budget of that rate which is shared with other senders.
	Pace func(context.Context) error
	// Allow, unless empty, holds the only targets. Deny overrides it.
	Allow, Deny []netip.Prefix
	// Interface, unless empty, names the only one by which probes leave.
	Interface string
}

// Budget returns a function that admits packets one by one, at the rate.
func (l Limits) Budget() (func(context.Context) error, error) {
	if l.Rate <= 0 || math.IsNaN(l.Rate) || math.IsInf(l.Rate, 0) {
		return nil, fmt.Errorf("--rate is %v; give a number of packets a second above 0", l.Rate)
	}
	if l.Pace != nil {
		return l.Pace, nil
	}
	return rate.NewLimiter(rate.Limit(l.Rate), 1).Wait, nil
}

// Check returns an [ErrRefused] if target may not be probed.
func (l Limits) Check(target netip.Addr) error {
	if err := CheckTarget(target); err != nil {
		return err
	}
	switch target = measure.Canonical(target); {
	case within(l.Deny, target):
		return fmt.Errorf("%w: %s is within --deny", ErrRefused, target)
	case len(l.Allow) > 0 && !within(l.Allow, target):
		return fmt.Errorf("%w: %s is not within --allow", ErrRefused, target)
	}
	return nil
}

// within compares as IPv4, however a prefix was spelled.
func within(prefixes []netip.Prefix, addr netip.Addr) bool {
	return slices.ContainsFunc(prefixes, func(prefix netip.Prefix) bool {
		const mappedBits = 96
		if prefix.Addr().Is4In6() && prefix.Bits() >= mappedBits {
			prefix = netip.PrefixFrom(prefix.Addr().Unmap(), prefix.Bits()-mappedBits)
		}
		return prefix.Contains(addr)
	})
}
