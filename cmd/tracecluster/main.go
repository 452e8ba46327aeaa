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
	group := func(title string, commands ...*cobra.Command) {
		root.AddGroup(&cobra.Group{ID: title, Title: title})
		for _, cmd := range commands {
			cmd.GroupID = title
			root.AddCommand(cmd)
		}
	}
	group("On files:", newClusterCommand(), newConvertCommand(), newBetweennessCommand())
	group("On files or a server:", newNearestCommand(), newRTTCommand(), newExportCommand(), newPlaceCommand(),
		newDriftCommand(), withHTMLReport(newReportCommand()))
	group("Faults, on files or a server:", newIncidentsCommand(), newRoutersCommand())
	group("Placement, on files or a server:", newPlacementCommands()...)
	group("On a server:", newStatusCommand(), newClustersCommand(), newHostsCommand(), newHostCommand(),
		newImportCommand(), newLabelCommand(), newLabelsCommand(), newNameCommand(), newDNSCommand(), newRenameCommand(), newRemeasureCommand(), newForgetCommand(), newTokenCommand())
	group("On simulated networks:", newSimulateCommand(), newCompareCommand())
	return root
}
