package main

import (
	"errors"

	"github.com/spf13/cobra"

	"github.com/tracecluster/tracecluster/clustering"
	"github.com/tracecluster/tracecluster/internal/cli"
	"github.com/tracecluster/tracecluster/internal/render"
)

func newRTTCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "rtt HOST HOST FILE...",
		Short:   "Give the RTT between two hosts, measured or estimated from trace files",
		Example: "  tracecluster rtt web-1 db-2 traces/",
		Args:    cobra.MinimumNArgs(3),
	}
	files, format := addFileFlags(cmd), cli.AddFormatFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		result, err := files.cluster(cmd, args[2:])
		if err != nil {
			return err
		}
		estimate, err := result.RTT(args[0], args[1])
		if err != nil {
			return err
		}
		return render.Estimates(cmd.OutOrStdout(), format.Format(), args[0], []clustering.Estimate{estimate})
	}
	return cmd
}

func newNearestCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "nearest HOST FILE...",
		Short:   "List a host's nearest hosts, measured or estimated from trace files",
		Example: "  tracecluster nearest web-1 traces/ --count 5",
		Args:    cobra.MinimumNArgs(2),
	}
	files, format := addFileFlags(cmd), cli.AddFormatFlag(cmd)
	count := cmd.Flags().Int("count", 10, "how many hosts to list")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if *count < 1 {
			return errors.New("--count must be at least 1")
		}
		result, err := files.cluster(cmd, args[1:])
		if err != nil {
			return err
		}
		nearest, err := result.Nearest(args[0], *count)
		if err != nil {
			return err
		}
		return render.Estimates(cmd.OutOrStdout(), format.Format(), args[0], nearest)
	}
	return cmd
}
