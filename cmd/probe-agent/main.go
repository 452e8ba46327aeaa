// Command probe-agent measures paths and round-trip times from one host, for a
// server or for a person.
package main

import (
	"github.com/spf13/cobra"

	"github.com/tracecluster/tracecluster/internal/cli"
)

func main() {
	root := &cobra.Command{
		Use:   "probe-agent",
		Short: "Measure paths and round-trip times from this host",
	}
	root.AddCommand(newRunCommand(), newTraceCommand(), newPingCommand(), newCheckCommand())
	cli.Main(root)
}
