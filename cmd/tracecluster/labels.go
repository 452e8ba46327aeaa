package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/spf13/cobra"

	"github.com/tracecluster/tracecluster/internal/cli"
	"github.com/tracecluster/tracecluster/internal/cli/remote"
	"github.com/tracecluster/tracecluster/internal/cli/render"
	"github.com/tracecluster/tracecluster/internal/input"
	"github.com/tracecluster/tracecluster/internal/input/labeltable"
	"github.com/tracecluster/tracecluster/internal/topology/label"
	"github.com/tracecluster/tracecluster/internal/topology/treeapi"
	"github.com/tracecluster/tracecluster/measure"
)

func newLabelCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "label FILE...",
		Short: "Give a server's hosts the labels in a table",
		Long: `Label reads a table with the column host, and a column for each label, such as site
and rack. The clusters take their names from the labels. A host need not be known yet.
Labels that the table does not have stay as they are, unless --replace is given.`,
		Example: "  tracecluster label inventory.csv\n  tracecluster label netbox-devices.csv --keys site,rack --replace",
		Args:    cobra.MinimumNArgs(1),
	}
	flags := cmd.Flags()
	replace := flags.Bool("replace", false, "also remove every label that an earlier table gave and this one does not")
	keys := flags.StringSlice("keys", nil, "read only the columns with these `headings`")
	encoding := flags.String("encoding", "", "the `name` of the code page of a file that is not Unicode, such as windows-1252")
	return onServer(cmd, adminToken, func(ctx context.Context, server client, paths []string) error {
		hosts, err := readLabels(cmd, paths, *encoding, *keys)
		if err != nil {
			return err
		}
		receipt, err := treeapi.New(server).StoreLabels(ctx, treeapi.LabelTable{Source: treeapi.FromTable, Hosts: hosts}, *replace)
		if err != nil {
			return err
		}
		fmt.Fprintf(cmd.ErrOrStderr(), "hosts whose labels have changed: %d; tracecluster drift checks them\n", receipt.Changed)
		warnOfAbsent(cmd.ErrOrStderr(), receipt.Absent)
		return nil
	})
}

func readLabels(cmd *cobra.Command, paths []string, encoding string, keys []string) (map[string]label.Set, error) {
	options := input.Options{Stdin: cmd.InOrStdin(), Log: cmd.ErrOrStderr()}
	if encoding != "" {
		var err error
		if options.CodePage, err = input.CodePage(encoding); err != nil {
			return nil, err
		}
	}
	return labeltable.Read(cmd.Context(), paths, options, keys)
}

// warnOfAbsent shows a table whose ids are not the fleet's, as when only one of them has domains.
func warnOfAbsent(w io.Writer, hosts []string) {
	if len(hosts) > 0 {
		fmt.Fprintf(w, "labelled hosts that are not in the tree: %d, such as %q\n", len(hosts), slices.Min(hosts))
	}
}

func newLabelsCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "labels [table|kubernetes|agent]",
		Short:   "List the labels that a server has from tables, or from another source",
		Example: "  tracecluster labels --format csv > inventory.csv\n  tracecluster labels agent",
		Args:    cobra.MaximumNArgs(1),
	}
	format := cli.AddFormatFlag(cmd)
	return onServer(cmd, readerToken, func(ctx context.Context, server client, args []string) error {
		source := treeapi.FromTable
		if len(args) > 0 {
			source = treeapi.LabelSource(args[0])
		}
		table, err := treeapi.New(server).ListLabelsWithResponse(ctx, &treeapi.ListLabelsParams{Source: &source})
		if err != nil {
			return err
		}
		return render.Labels(cmd.OutOrStdout(), format.Format(), table.JSON200.Hosts)
	})
}

func newNameCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "name (CLUSTER | --tier N) NAME",
		Short: "Name one of a server's clusters, or a level",
		Long: `Name gives a cluster or a level a name, in place of the one from its hosts' labels.
A level that is given a label's key takes its clusters' names from that label.
With an empty name, the labels decide again.`,
		Example: "  tracecluster name c7 \"Rack 12\"\n  tracecluster name --tier 2 site\n  tracecluster name c7 \"\"",
	}
	tier := cmd.Flags().Int("tier", 0, "name the level at this `tier`, where the root is 0")
	return onServer(cmd, adminToken, func(ctx context.Context, server client, args []string) error {
		var naming treeapi.Naming
		switch ofLevel := cmd.Flags().Changed("tier"); {
		case ofLevel && len(args) == 1:
			naming = treeapi.Naming{Tier: tier, Name: args[0]}
		case !ofLevel && len(args) == 2:
			naming = treeapi.Naming{Cluster: args[0], Name: args[1]}
		default:
			return errors.New("give a cluster's id and a name, or --tier N and a name")
		}
		_, err := treeapi.New(server).SetNameWithResponse(ctx, naming)
		return err
	})
}

func newRenameCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "rename HOST NEW",
		Short: "Give one of a server's hosts another id, and keep its measurements and labels",
		Long: `Rename is for an imported host, or one whose agent is stopped. A running agent renames
its own host when it is restarted with another --host and an enrolment token.`,
		Example: "  tracecluster rename 6079 oslo-anchor",
		Args:    cobra.ExactArgs(2),
	}
	return onServer(cmd, adminToken, func(ctx context.Context, server client, args []string) error {
		if err := measure.ValidateHostID(args[0]); err != nil {
			return err
		}
		id, escape := inPath(args[0])
		_, err := treeapi.New(server).RenameHostWithResponse(ctx, id, treeapi.Renaming{To: args[1]}, treeapi.RequestEditorFn(escape))
		return err
	})
}

// driftStatus is the exit status for labels that are contradicted. That of an error is 1.
const driftStatus = 2

func newDriftCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "drift [FILE... --labels FILE]",
		Short: "List the hosts whose labels the network contradicts",
		Long: `Drift checks the labels against the clusters of trace files, or else those of --server.
The exit status is 0 if none is contradicted, 2 if some are, and 1 if none could be checked.`,
		Example: "  tracecluster drift\n  tracecluster drift traces/ --labels inventory.csv\n  tracecluster drift --proposed --format csv | tracecluster label -",
	}
	files, serverFlags, format := addLabelledFileFlags(cmd), remote.AddFlags(cmd, readerToken), cli.AddFormatFlag(cmd)
	proposed := cmd.Flags().Bool("proposed", false, "list instead the labels that hosts lack and their neighbours have, as a table for tracecluster label")
	cmd.RunE = func(cmd *cobra.Command, paths []string) error {
		drift, err := driftOf(cmd, files, serverFlags, paths)
		if err != nil {
			return err
		}
		render.DriftSummary(cmd.ErrOrStderr(), drift)
		if *proposed {
			return render.Proposals(cmd.OutOrStdout(), format.Format(), drift.Proposed)
		}
		switch err := render.Drift(cmd.OutOrStdout(), format.Format(), drift); {
		case err != nil:
			return err
		case len(drift.Checked) == 0:
			return errors.New("no label describes a tier, so none was checked; give the hosts labels with tracecluster label, or --labels")
		case len(drift.Hosts) > 0:
			return cli.ExitStatus(driftStatus)
		}
		return nil
	}
	return cmd
}

func driftOf(cmd *cobra.Command, files fileFlags, serverFlags *remote.Flags, paths []string) (treeapi.Drift, error) {
	server, err := files.orServer(serverFlags, paths)
	if err != nil {
		return treeapi.Drift{}, err
	}
	if server != nil {
		answer, err := treeapi.New(server).GetDriftWithResponse(cmd.Context())
		if err != nil {
			return treeapi.Drift{}, err
		}
		return *answer.JSON200, nil
	}
	named, err := files.name(cmd, paths, ignore)
	if err != nil {
		return treeapi.Drift{}, err
	}
	return named.Drift(), nil
}
