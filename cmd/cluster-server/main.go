// Command cluster-server is the tracecluster service.
package main

import (
	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/tracecluster/tracecluster/internal/cli"
)

func main() {
	root := &cobra.Command{
		Use:   "cluster-server",
		Short: "Collect measurements, and serve clusters of hosts that are close",
	}
	root.AddCommand(newServeCommand(), newDemoCommand(), newMigrateCommand(), newBackupCommand(), newRestoreCommand(), newLoadCommand())
	cli.Main(root)
}

func addDatabaseFlag(flags *pflag.FlagSet) *string {
	return flags.String("database", "tracecluster.db", "an SQLite `file`, or a postgres:// URL")
}
