package main

import (
	"errors"
	"log/slog"

	"github.com/spf13/cobra"

	"github.com/tracecluster/tracecluster/internal/agent"
	"github.com/tracecluster/tracecluster/internal/prober"
)

func newRunCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "run --server URL",
		Short: "Run the probes that a server asks for, and upload the results",
		Args:  cobra.NoArgs,
	}
	config, limits := addAgentFlags(cmd), addLimitFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if config.Server == "" {
			return errors.New("no server is named; give --server URL or set TRACECLUSTER_SERVER")
		}
		config.Log = slog.New(slog.NewTextHandler(cmd.ErrOrStderr(), nil))
		network, err := prober.New(*limits, config.Log)
		if err != nil {
			return err
		}
		config.Prober = network
		return errors.Join(agent.Run(cmd.Context(), *config), network.Close())
	}
	return cmd
}
