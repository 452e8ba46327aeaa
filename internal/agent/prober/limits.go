package prober

import (
	"context"
	"fmt"
	"math"
	"net/netip"
	"slices"
	"strings"

	"golang.org/x/time/rate"

	"github.com/tracecluster/tracecluster/internal/wire"
	"github.com/tracecluster/tracecluster/measure"
)

// DefaultRate is the default budget, in packets a second.
const DefaultRate = 100

// Limits say what a host may send. They come from its operator, never from the server.
type Limits struct {
	// Rate is the most packets a second, of all kinds together.
	Rate float64
	// Allow, unless empty, holds the only targets. Deny overrides it.
	Allow, Deny Prefixes
}

// Budget returns a function that admits packets one by one, at the rate.
func (l Limits) Budget() (func(context.Context) error, error) {
	if l.Rate <= 0 || math.IsNaN(l.Rate) || math.IsInf(l.Rate, 0) {
		return nil, fmt.Errorf("--rate is %v; give a number of packets a second above 0", l.Rate)
	}
	return rate.NewLimiter(rate.Limit(l.Rate), 1).Wait, nil
}

// Check returns a [wire.ErrRefused] if target may not be probed.
func (l Limits) Check(target netip.Addr) error {
	if err := wire.CheckTarget(target); err != nil {
		return err
	}
	switch target = measure.Canonical(target); {
	case l.Deny.contain(target):
		return fmt.Errorf("%w: %s is within --deny", wire.ErrRefused, target)
	case len(l.Allow) > 0 && !l.Allow.contain(target):
		return fmt.Errorf("%w: %s is not within --allow", wire.ErrRefused, target)
	}
	return nil
}

// Prefixes is a set of addresses, and the value of a flag that may be repeated.
type Prefixes []netip.Prefix

func (p Prefixes) contain(addr netip.Addr) bool {
	return slices.ContainsFunc(p, func(prefix netip.Prefix) bool { return prefix.Contains(addr) })
}

// Set adds prefixes or single addresses, with commas between them.
func (p *Prefixes) Set(list string) error {
	for text := range strings.SplitSeq(list, ",") {
		text = strings.TrimSpace(text)
		prefix, err := netip.ParsePrefix(text)
		if addr, notAddr := netip.ParseAddr(text); notAddr == nil {
			prefix, err = addr.Prefix(addr.BitLen())
		}
		if err != nil {
			return fmt.Errorf("%q is neither a prefix such as 192.0.2.0/24 nor an address", text)
		}
		// Targets are compared as IPv4, however they were spelled.
		const mappedBits = 96
		if prefix.Addr().Is4In6() && prefix.Bits() >= mappedBits {
			prefix = netip.PrefixFrom(prefix.Addr().Unmap(), prefix.Bits()-mappedBits)
		}
		*p = append(*p, prefix.Masked())
	}
	return nil
}

// String implements pflag.Value.
func (p *Prefixes) String() string {
	texts := make([]string, len(*p))
	for i, prefix := range *p {
		texts[i] = prefix.String()
	}
	return strings.Join(texts, ",")
}

// Type implements pflag.Value.
func (*Prefixes) Type() string { return "prefixes" }
