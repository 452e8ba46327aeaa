package main

import (
	"time"

	"github.com/spf13/cobra"

	"github.com/tracecluster/tracecluster/internal/agent/diagnose"
	"github.com/tracecluster/tracecluster/internal/cli"
)

func newPingCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "ping TARGET",
		Short: "Print the round-trip time to a target",
		Args:  cobra.ExactArgs(1),
	}
	format, limits, origin, resolve := cli.AddFormatFlag(cmd), addLimitFlags(cmd), addOriginFlags(cmd), addFamilyFlags(cmd)
	var pinging diagnose.Pinging
	flags := cmd.Flags()
	flags.IntVarP(&pinging.Count, "count", "c", 10, "send this many `requests`")
	flags.DurationVarP(&pinging.Pinger.Interval, "interval", "i", 200*time.Millisecond, "the mean time between requests")
	flags.DurationVarP(&pinging.Pinger.Timeout, "timeout", "w", 2*time.Second, "wait at most this long for a reply")

	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		pinging.Format, pinging.Limits = format.Format(), *limits
		if pinging.Host, err = origin(); err != nil {
			return err
		}
		target, err := resolve(args[0])
		if err != nil {
			return err
		}
		return pinging.Run(cmd.Context(), cmd.OutOrStdout(), target)
	}
	return cmd
}
