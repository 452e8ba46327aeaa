// Command tracecluster is the operator's tool. It works on trace files, on
// simulated networks and on a server.
package main

import (
	"github.com/spf13/cobra"

	"github.com/tracecluster/tracecluster/internal/cli"
)

func main() {
	cli.Main(newRootCommand())
}

func newRootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:   "tracecluster",
		Short: "Find out which hosts are close to each other",
	}
	root.AddCommand(
		newClusterCommand(), newNearestCommand(), newRTTCommand(),
		newConvertCommand(), newBetweennessCommand(), newImportCommand(),
		newSimulateCommand(), newCompareCommand(),
	)
	return root
}
