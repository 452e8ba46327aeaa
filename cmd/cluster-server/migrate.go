package main

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/tracecluster/tracecluster/internal/scheduler/fleet"
)

func newMigrateCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "migrate",
		Short: "Bring the database's schema up to date, as serve does when it starts",
		Args:  cobra.NoArgs,
	}
	database := addDatabaseFlag(cmd.Flags())
	cmd.RunE = func(cmd *cobra.Command, _ []string) (err error) {
		store, err := fleet.Open(cmd.Context(), *database)
		if err != nil {
			return err
		}
		defer func() { err = errors.Join(err, store.Close()) }()
		version, err := store.DB.SchemaVersion(cmd.Context())
		if err != nil {
			return err
		}
		_, err = fmt.Fprintf(cmd.OutOrStdout(), "the schema is at version %d\n", version)
		return err
	}
	return cmd
}
