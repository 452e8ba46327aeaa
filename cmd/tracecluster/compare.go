package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/tracecluster/tracecluster/clustering"
	"github.com/tracecluster/tracecluster/internal/cli"
	"github.com/tracecluster/tracecluster/internal/cli/render"
	"github.com/tracecluster/tracecluster/internal/sim/evaluate"
)

func newCompareCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "compare",
		Short: "Score every algorithm on one simulated network",
		Long: `Compare runs each algorithm at each number of clusters, and gives the mean of
every measure over the seeds. With --format svg it plots fcr and intra-cluster
RTT against the number of clusters.`,
		Example: "  tracecluster compare --generate transit-stub --hosts 500\n" +
			"  tracecluster compare --topology isp.txt --hosts 1000 --clusters 10,30,100 --seeds 5 --format svg > plot.svg",
		Args: cobra.NoArgs,
	}
	simulated, format := addNetworkFlags(cmd), cli.AddFormatFlag(cmd, render.FormatSVG)
	var comparison evaluate.Comparison
	var algorithms []string
	flags := cmd.Flags()
	flags.StringSliceVar(&algorithms, "algorithms", nil, fmt.Sprintf("compare only these of %v", evaluate.Algorithms()))
	flags.IntSliceVar(&comparison.Clusters, "clusters", nil, "numbers of clusters (default: one for every 100, 30 and 10 hosts)")
	flags.IntVar(&comparison.Dimensions, "dimensions", 0, "size of the coordinate space (default: 7 for gnp, 8 for vivaldi)")
	flags.Uint64Var(&comparison.Seed, "seed", 1, "the first seed")
	flags.IntVar(&comparison.Seeds, "seeds", 1, "how many seeds to average over")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		networks, err := simulated.load(cmd)
		if err != nil {
			return err
		}
		for _, name := range algorithms {
			comparison.Algorithms = append(comparison.Algorithms, clustering.Algorithm(name))
		}
		comparison.Progress = progress(cmd)
		comparison.Notice = func(line string) { fmt.Fprintln(cmd.ErrOrStderr(), line) }
		scores, err := comparison.Run(cmd.Context(), networks)
		if err != nil {
			return err
		}
		return render.Scores(cmd.OutOrStdout(), format.Format(), scores)
	}
	return cmd
}
