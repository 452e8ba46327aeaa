package main

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/tracecluster/tracecluster/internal/agent"
	"github.com/tracecluster/tracecluster/internal/agent/watch"
	"github.com/tracecluster/tracecluster/internal/cli"
	"github.com/tracecluster/tracecluster/internal/topology/label"
	"github.com/tracecluster/tracecluster/measure"
	"github.com/tracecluster/tracecluster/traceroute"
)

func newRunCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "run --server URL",
		Short: "Run the probes that a server asks for, and upload the results",
		Args:  cobra.NoArgs,
	}
	config, limits := addAgentFlags(cmd), addLimitFlags(cmd)
	var options traceroute.Options
	addFullFlag(cmd, &options)
	config.Labels = label.Set{}
	cmd.Flags().Var(cli.Labels(config.Labels), "label", "give this host a label, such as rack=r12; it may be repeated")
	aliases := cmd.Flags().Bool("aliases", false, "also probe the routers on the paths, to find which addresses are one router's")
	metricsAddress := cmd.Flags().String("metrics-listen", "", "the `address` to serve Prometheus metrics on, at /metrics (default: none)")
	newLog := cli.AddLogFlags(cmd)

	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if config.Server == "" {
			return errors.New("no server is named; give --server URL or set TRACECLUSTER_SERVER")
		}
		config.Log = newLog()
		if *metricsAddress != "" {
			stop, err := agent.ServeMetrics(cmd.Context(), *metricsAddress, config)
			if err != nil {
				return fmt.Errorf("--metrics-listen: %w", err)
			}
			defer stop()
		}
		pace, err := limits.Budget()
		if limits.Pace = pace; err != nil {
			return err
		}
		watches := &watch.Sockets{Limits: *limits}
		network := &agent.Network{Limits: *limits, Trace: options, Log: config.Log}
		if *aliases {
			findings := make(chan measure.Measurement)
			network.Aliases, config.Findings = findings, findings
		}
		if err := network.Open(cmd.Context()); err != nil {
			return err
		}
		config.Interface, config.Watch = limits.Interface, watches
		config.Prober, config.PathsHidden, config.ForgetPaths = network, network.PathsHidden, network.Open
		return errors.Join(agent.Run(cmd.Context(), *config), network.Close(), watches.Close())
	}
	return cmd
}
