package main

import (
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/tracecluster/tracecluster/internal/server/database"
)

func newBackupCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "backup FILE",
		Short: "Copy an SQLite database to a new file, whether or not a server is running on it",
		Args:  cobra.ExactArgs(1),
	}
	name := addDatabaseFlag(cmd.Flags())
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if err := database.Backup(cmd.Context(), *name, args[0]); err != nil {
			return err
		}
		_, err := fmt.Fprintf(cmd.OutOrStdout(), "backed up %s to %s\n", *name, args[0])
		return err
	}
	return cmd
}

func newRestoreCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "restore FILE",
		Short: "Replace all that an SQLite database holds by a backup, whether or not a server is running on it",
		Args:  cobra.ExactArgs(1),
	}
	name := addDatabaseFlag(cmd.Flags())
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if err := database.Restore(cmd.Context(), *name, args[0], time.Now()); err != nil {
			return err
		}
		_, err := fmt.Fprintf(cmd.OutOrStdout(), "restored %s from %s\n", *name, args[0])
		return err
	}
	return cmd
}
