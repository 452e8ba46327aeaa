package main

import (
	"cmp"
	"errors"
	"log/slog"
	"time"

	"github.com/spf13/cobra"

	"github.com/tracecluster/tracecluster/internal/agent/diagnose"
	"github.com/tracecluster/tracecluster/internal/agent/prober"
	"github.com/tracecluster/tracecluster/internal/cli"
	"github.com/tracecluster/tracecluster/traceroute"
)

func newTraceCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "trace TARGET...",
		Short: "Print the path to each target",
		Args:  cobra.MinimumNArgs(1),
	}
	format, limits, origin, resolve := cli.AddFormatFlag(cmd), addLimitFlags(cmd), addOriginFlags(cmd), addFamilyFlags(cmd)
	var options traceroute.Options
	flags := cmd.Flags()
	flags.IntVarP(&options.MaxTTL, "max-ttl", "m", 32, "follow at most this many `hops`")
	flags.IntVarP(&options.Queries, "queries", "q", 1, "get this many `replies` from each hop")
	flags.IntVar(&options.Attempts, "attempts", 5, "spend at most this many `probes` on a silent hop")
	flags.DurationVarP(&options.Timeout, "timeout", "w", time.Second, "wait at most this long for a reply")
	addFullFlag(cmd, &options)
	names := flags.Bool("names", false, "look up the routers' names")

	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		tracing := diagnose.Tracing{Format: format.Format(), Interface: limits.Interface, MaxTTL: options.MaxTTL, Queries: options.Queries, Names: *names}
		if min(options.MaxTTL, options.Queries, options.Attempts) < 1 || options.Timeout <= 0 {
			return errors.New("--max-ttl, --queries, --attempts and --timeout must be above 0")
		}
		if tracing.Host, err = origin(); err != nil {
			return err
		}
		targets := make([]diagnose.Target, len(args))
		for i, arg := range args {
			if targets[i], err = resolve(arg); err != nil {
				return err
			}
		}
		if tracing.Prober, err = prober.New(*limits, options, slog.New(slog.DiscardHandler)); err != nil {
			return err
		}
		return cmp.Or(tracing.Run(cmd.Context(), cmd.OutOrStdout(), targets), tracing.Prober.Close())
	}
	return cmd
}
