package main

import (
	"github.com/spf13/cobra"

	"github.com/tracecluster/tracecluster/clustering"
	"github.com/tracecluster/tracecluster/internal/cli"
	"github.com/tracecluster/tracecluster/internal/cli/clusterflags"
	"github.com/tracecluster/tracecluster/internal/cli/fileflags"
	"github.com/tracecluster/tracecluster/internal/cli/render"
	"github.com/tracecluster/tracecluster/measure"
)

func newClusterCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "cluster FILE...",
		Short: "Cluster the hosts in trace files",
		Long: `Cluster reads traces, pings and RTT tables from files, folders or - for standard
input, and lists each host's cluster. It sends no packet. The list is a table
on a terminal, and CSV otherwise.`,
		Example: "  tracecluster cluster traces/\n  tracecluster cluster atlas.ndjson.gz --clusters 50 > clusters.csv",
	}
	files, format := addLabelledFileFlags(cmd), cli.AddFormatFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, paths []string) error {
		named, err := files.name(cmd, paths, ignore)
		if err != nil {
			return err
		}
		render.Summary(cmd.ErrOrStderr(), named.result, files.namesIn(named), files.options.Clusters)
		return render.Result(cmd.OutOrStdout(), format.DataFormat(cmd.OutOrStdout()), named.result, files.namesIn(named))
	}
	return cmd
}

// fileFlags say how to read files and how to cluster what is in them.
type fileFlags struct {
	input   *fileflags.Flags
	options *clustering.Options
	labels  *string // the path of a table, or ""
}

func addFileFlags(cmd *cobra.Command) fileFlags {
	return fileFlags{fileflags.Add(cmd), clusterflags.Add(cmd), new(string)}
}

// clusterAndWatch shows watch each measurement that it takes in.
func (f fileFlags) clusterAndWatch(cmd *cobra.Command, paths []string, watch func(measure.Measurement)) (*clustering.Result, error) {
	if err := f.options.Validate(); err != nil {
		return nil, err
	}
	evidence := clustering.NewEvidence()
	add := func(m measure.Measurement) error {
		if err := evidence.Add(m); err != nil {
			return err
		}
		watch(m)
		return nil
	}
	if err := f.input.Read(paths, add); err != nil {
		return nil, err
	}
	return clustering.Run(cmd.Context(), evidence, *f.options, nil)
}
