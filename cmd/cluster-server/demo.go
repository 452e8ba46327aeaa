package main

import (
	"strings"

	"github.com/spf13/cobra"

	"github.com/tracecluster/tracecluster/internal/cli/clusterflags"
	"github.com/tracecluster/tracecluster/internal/server/demo"
)

func newDemoCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "demo",
		Short: "Run the service with a simulated fleet; needs no root, network or database",
		Args:  cobra.NoArgs,
	}
	address := cmd.Flags().String("listen", defaultListen, "the `address` to serve on; if the default is taken, any free port")
	hosts := cmd.Flags().Int("hosts", 300, "the `number` of simulated agents")
	token := cmd.Flags().String("token", "", "the administrator's token (default: a new one, which is printed)")
	options := clusterflags.Add(cmd)

	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		listener, err := listen(cmd.Context(), *address)
		if err != nil && !cmd.Flags().Changed("listen") {
			listener, err = listen(cmd.Context(), "127.0.0.1:0")
		}
		if err != nil {
			return err
		}
		return demo.Run(cmd.Context(), listener, demo.Config{
			Hosts: *hosts, Options: *options, Token: strings.TrimSpace(*token),
			Stdout: cmd.OutOrStdout(), Stderr: cmd.ErrOrStderr(),
		})
	}
	return cmd
}
