// Package clusterflags gives every command that clusters the same flags.
package clusterflags

import (
	"fmt"
	"net/netip"
	"strings"

	"github.com/spf13/cobra"

	"github.com/tracecluster/tracecluster/clustering"
)

// Add gives cmd the flags that fill the returned options.
func Add(cmd *cobra.Command) *clustering.Options {
	options := &clustering.Options{}
	flags := cmd.Flags()
	flags.StringVar((*string)(&options.Algorithm), "algorithm", string(clustering.TRRefined), fmt.Sprint("one of ", clustering.Algorithms()))
	flags.IntVar(&options.Clusters, "clusters", 0, "make this many clusters (default: the network's own domains)")
	flags.IntVar(&options.MaxSize, "max-size", 0, "split clusters of more hosts than this")
	flags.DurationVar(&options.MaxRTT, "max-rtt", 0, "split clusters with hosts farther apart than this, such as 20ms")
	flags.Var(&list[netip.Addr]{&options.Landmarks, netip.ParseAddr, "addresses"}, "landmarks",
		"the first targets to probe (default: hosts of the fleet)")
	flags.Var(&list[netip.Prefix]{&options.Anycast, parsePrefix, "prefixes"}, "anycast",
		"addresses that many machines answer from, beyond those that are detected")
	flags.IntVar(&options.Dimensions, "dimensions", 0, "size of the coordinate space (default: 7 for gnp, 8 for vivaldi)")
	flags.Uint64Var(&options.Seed, "seed", 1, "seed of every random choice")
	return options
}

// parsePrefix takes a bare address for the prefix of that address alone.
func parsePrefix(text string) (netip.Prefix, error) {
	if addr, err := netip.ParseAddr(text); err == nil {
		return addr.Prefix(addr.BitLen())
	}
	return netip.ParsePrefix(text)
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
