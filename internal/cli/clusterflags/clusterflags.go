// Package clusterflags gives every command that clusters the same flags.
package clusterflags

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/tracecluster/tracecluster/clustering"
	"github.com/tracecluster/tracecluster/internal/cli"
)

// Add gives cmd the flags that fill the returned options.
func Add(cmd *cobra.Command) *clustering.Options {
	options := &clustering.Options{}
	flags := cmd.Flags()
	flags.StringVar((*string)(&options.Algorithm), "algorithm", string(clustering.TRRefined), fmt.Sprint("one of ", clustering.Algorithms()))
	flags.IntVar(&options.Clusters, "clusters", 0, "make this many clusters (default: the network's own domains)")
	flags.IntVar(&options.MaxSize, "max-size", 0, "split clusters of more hosts than this")
	flags.DurationVar(&options.MaxRTT, "max-rtt", 0, "split clusters with hosts farther apart than this, such as 20ms")
	flags.Float64Var(&options.TargetFCR, "target-fcr", 0, "split clusters until their estimated false clustering rate is no more than this, such as 0.05")
	flags.Var(cli.Addrs(&options.Landmarks), "landmarks",
		"the first targets to probe (default: hosts of the fleet)")
	flags.Var(cli.Prefixes(&options.Anycast), "anycast",
		"addresses that many machines answer from, beyond those that are detected")
	flags.Var(cli.Prefixes(&options.Unicast), "unicast", "targets that are one machine, however many networks lead to them")
	flags.IntVar(&options.Dimensions, "dimensions", 0, "size of the coordinate space (default: 7 for gnp, 8 for vivaldi)")
	flags.Uint64Var(&options.Seed, "seed", 1, "seed of every random choice")
	return options
}
