package cli

import (
	"fmt"
	"net/netip"
	"strings"

	"github.com/spf13/pflag"
)

// Addrs returns the value of a flag that lists addresses.
func Addrs(addrs *[]netip.Addr) pflag.Value {
	return &list[netip.Addr]{addrs, netip.ParseAddr, "addresses"}
}

// Prefixes returns the value of a flag that lists prefixes or single addresses.
func Prefixes(prefixes *[]netip.Prefix) pflag.Value {
	return &list[netip.Prefix]{prefixes, parsePrefix, "prefixes"}
}

// parsePrefix takes a bare address for the prefix of that address alone.
func parsePrefix(text string) (netip.Prefix, error) {
	if addr, err := netip.ParseAddr(text); err == nil {
		return addr.Prefix(addr.BitLen())
	}
	prefix, err := netip.ParsePrefix(text)
	if err != nil {
		return prefix, fmt.Errorf("%q is neither a prefix such as 192.0.2.0/24 nor an address", text)
	}
	return prefix, nil
}

// A list is a flag that may be repeated, or given values separated by commas.
type list[T fmt.Stringer] struct {
	values *[]T
	parse  func(string) (T, error)
	kind   string
}

func (l *list[T]) Set(text string) error {
	for field := range strings.SplitSeq(text, ",") {
		value, err := l.parse(strings.TrimSpace(field))
		if err != nil {
			return err
		}
		*l.values = append(*l.values, value)
	}
	return nil
}

func (l *list[T]) String() string {
	fields := make([]string, len(*l.values))
	for i, value := range *l.values {
		fields[i] = value.String()
	}
	return strings.Join(fields, ",")
}

func (l *list[T]) Type() string { return l.kind }
