package main

import (
	"github.com/spf13/cobra"

	"github.com/tracecluster/tracecluster/internal/agent/diagnose"
	"github.com/tracecluster/tracecluster/internal/cli"
)

func newCheckCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "check [TARGET]",
		Short: "Say whether the agent can work on this host, and what to do if not",
		Long: `Check says which sockets work, whether the server and the token are good, and
whether the path to TARGET, or else to the server, is hidden. It changes nothing.`,
		Args: cobra.MaximumNArgs(1),
	}
	format, config, limits, resolve := cli.AddFormatFlag(cmd), addAgentFlags(cmd), addLimitFlags(cmd), addFamilyFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		checking := diagnose.Checking{Agent: *config, Limits: *limits, Format: format.Format()}
		if len(args) > 0 {
			target, err := resolve(args[0])
			if err != nil {
				return err
			}
			checking.Target = target.Addr
		}
		return checking.Run(cmd.Context(), cmd.OutOrStdout())
	}
	return cmd
}
