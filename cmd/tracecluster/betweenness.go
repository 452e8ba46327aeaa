package main

import (
	"errors"
	"fmt"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/tracecluster/tracecluster/betweenness"
	"github.com/tracecluster/tracecluster/internal/cli"
	"github.com/tracecluster/tracecluster/internal/cli/fileflags"
	"github.com/tracecluster/tracecluster/internal/input/linkgraph"
)

var betweennessColumns = []cli.Column[linkgraph.Score]{
	{Name: "node", Cell: func(s linkgraph.Score) string { return s.Node }},
	{Name: "betweenness", Cell: func(s linkgraph.Score) string { return strconv.FormatFloat(s.Betweenness, 'f', -1, 64) }},
}

func newBetweennessCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "betweenness FILE...",
		Short: "Rank the nodes of a graph by the shortest paths through them",
		Long: `Betweenness reads edge lists, with a line "node node [latency_ms]" for each link,
GML, GraphML, or traces in any format that convert reads. It writes each node's
score, the highest first: unnormalised, with each pair of nodes counted once.`,
		Example: "  tracecluster betweenness links.txt\n  tracecluster betweenness --weighted isp.topology\n  tracecluster betweenness traces/",
	}
	input, format := fileflags.Add(cmd), cli.AddFormatFlag(cmd)
	var method linkgraph.Method
	cmd.Flags().BoolVar(&method.Weighted, "weighted", false, "count the paths of least latency, not of fewest hops")
	cmd.Flags().IntVar(&method.Samples, "samples", 0, "estimate from this many sources, for a graph too large for exact scores")
	cmd.Flags().Uint64Var(&method.Seed, "seed", 1, "the seed that chooses the samples")

	cmd.RunE = func(cmd *cobra.Command, paths []string) error {
		if method.Samples < 0 {
			return errors.New("--samples cannot be negative")
		}
		graph, err := linkgraph.Read(cmd.Context(), paths, input.Options(), method.Weighted)
		if err != nil {
			return err
		}
		scores, err := graph.Rank(cmd.Context(), method)
		if err != nil {
			return err
		}
		if method.Samples > 0 {
			bound := betweenness.ErrorBound(graph.Nodes(), method.Samples, 0.99)
			fmt.Fprintf(cmd.ErrOrStderr(), "with 99%% confidence, no score is off by more than %.3g\n", bound)
		}
		out := cmd.OutOrStdout()
		return cli.WriteRows(out, format.DataFormat(out), betweennessColumns, scores)
	}
	return cmd
}
