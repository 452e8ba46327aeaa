package main

import (
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/tracecluster/tracecluster/internal/cli"
	"github.com/tracecluster/tracecluster/internal/cli/clusterflags"
	"github.com/tracecluster/tracecluster/internal/cli/render"
	"github.com/tracecluster/tracecluster/internal/sim/evaluate"
)

func newSimulateCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "simulate",
		Short: "Run one algorithm on a simulated network",
		Long: `Simulate lists each host's cluster, as the cluster command does, and writes the
clusters' quality to standard error. Beside the real algorithms it offers two
yardsticks that read the true RTT of every pair: reference and kmeans.`,
		Example: "  tracecluster simulate --generate transit-stub --hosts 1000\n" +
			"  tracecluster simulate --rtt pairs.csv --algorithm vivaldi --clusters 20",
		Args: cobra.NoArgs,
	}
	simulated, options, format := addNetworkFlags(cmd), clusterflags.Add(cmd), cli.AddFormatFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		networks, err := simulated.load(cmd)
		if err != nil {
			return err
		}
		network, err := networks(options.Seed)
		if err != nil {
			return err
		}
		say := progress(cmd)
		trial, err := evaluate.Run(cmd.Context(), network, *options, func(round, probes int) {
			say(fmt.Sprintf("round %d: %d probes", round, probes))
		})
		if err != nil {
			return err
		}
		render.Summary(cmd.ErrOrStderr(), trial.Result, nil, options.Clusters)
		render.Quality(cmd.ErrOrStderr(), trial.Score())
		if network.Locations() != nil {
			fmt.Fprintln(cmd.ErrOrStderr(), "found", evaluate.PlacesFound(trial.Result, evaluate.LocationOf(network)))
		}
		return render.Result(cmd.OutOrStdout(), format.DataFormat(cmd.OutOrStdout()), trial.Result, nil)
	}
	return cmd
}

// progress returns a function that writes a line to standard error, but no
// sooner than two seconds after the start or the last line.
func progress(cmd *cobra.Command) func(line string) {
	last := time.Now()
	return func(line string) {
		if time.Since(last) >= 2*time.Second {
			fmt.Fprintln(cmd.ErrOrStderr(), line)
			last = time.Now()
		}
	}
}
