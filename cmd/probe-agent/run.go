package main

import (
	"context"
	"errors"
	"fmt"
	"sync"

	"github.com/spf13/cobra"

	"github.com/tracecluster/tracecluster/internal/agent"
	"github.com/tracecluster/tracecluster/internal/agent/prober"
	"github.com/tracecluster/tracecluster/internal/cli"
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
		network, err := prober.New(*limits, options, config.Log)
		if err != nil {
			return err
		}
		config.Interface = limits.Interface
		findings := make(chan measure.Measurement)
		config.Prober, config.Findings, config.PathsHidden = network, findings, network.PathsHidden

		ctx, cancel := context.WithCancel(cmd.Context())
		var background sync.WaitGroup
		if *aliases {
			background.Go(func() { network.FindAliases(ctx, findings) })
		}
		err = agent.Run(ctx, *config)
		cancel()
		background.Wait()
		return errors.Join(err, network.Close())
	}
	return cmd
}
