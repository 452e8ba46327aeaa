package main

import (
	"context"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/tracecluster/tracecluster/internal/cli/follow"
	"github.com/tracecluster/tracecluster/internal/cli/remote"
	"github.com/tracecluster/tracecluster/internal/server/export"
	"github.com/tracecluster/tracecluster/internal/topology"
)

func newPlaceCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "place SYSTEM [HOST...]",
		Short:   "Write a host's place as a store or a scheduler wants it",
		Long:    "Place writes where some hosts or addresses are, or else this machine, for one of:\n",
		Example: "  tracecluster place kafka --cache /var/cache/tracecluster.json\n  tracecluster place hadoop web-1 10.1.4.77 --traces traces/ --labels inventory.csv",
		Args:    cobra.MinimumNArgs(1),
	}
	for _, system := range export.Systems() {
		cmd.Long += fmt.Sprintf("\n  %-14s%s", system.Name, system.About)
	}
	files, serverFlags, output := addLabelledFileFlags(cmd), remote.AddFlags(cmd, readerToken), follow.AddFlags(cmd)
	traces := cmd.Flags().StringArray("traces", nil, "cluster this trace `file` or folder, in place of a server; it may be repeated")
	levels := cmd.Flags().StringSlice("levels", nil, "write only the levels with these `names` (default: the leaves, and those that have a name)")
	cache := addCacheFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		system, err := export.LookUpSystem(args[0])
		if err != nil {
			return err
		}
		server, err := files.orServer(serverFlags, *traces)
		if err != nil {
			return err
		}
		return output.Run(server, func(ctx context.Context, w io.Writer) (err error) {
			var tree *topology.Tree
			if server == nil {
				tree, err = files.topology(cmd, *traces, ignore)
			} else {
				tree, err = topologyOf(ctx, cmd.ErrOrStderr(), server, *cache)
			}
			if err != nil {
				return err
			}
			return writePlaces(w, cmd.ErrOrStderr(), tree, system, *levels, args[1:])
		})
	}
	return cmd
}

func addCacheFlag(cmd *cobra.Command) *string {
	return cmd.Flags().String("cache", "", "keep the server's tree in this `file`, and use that while the server is away")
}

func writePlaces(w, warnings io.Writer, tree *topology.Tree, system export.System, levels, hosts []string) error {
	placer, err := export.NewPlacer(tree, levels)
	if err != nil {
		return err
	}
	if len(hosts) == 0 {
		name, err := os.Hostname()
		if err != nil {
			return fmt.Errorf("finding the host name: %w; name the host", err)
		}
		hosts = []string{name}
	}
	var places strings.Builder
	for _, host := range hosts {
		place, err := placer.Place(system, host)
		if err != nil && place == "" {
			return err
		}
		if places.WriteString(place); err != nil {
			fmt.Fprintln(warnings, "warning:", err)
		}
	}
	_, err = io.WriteString(w, places.String())
	return err
}
