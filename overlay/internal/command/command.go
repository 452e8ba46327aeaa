// Package command has the commands and flags of overlay-node.
package command

import "github.com/spf13/cobra"

// New returns the root command.
func New() *cobra.Command {
	root := &cobra.Command{
		Use:   "overlay-node",
		Short: "Run or simulate overlays that put the clusters to work",
	}
	root.AddCommand(newRunCommand(), newSimulateCommand(), newCostCommand())
	return root
}
