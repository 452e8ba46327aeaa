package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"math"

	"github.com/spf13/cobra"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/internal/cli/follow"
	"github.com/tracecluster/tracecluster/internal/cli/remote"
	"github.com/tracecluster/tracecluster/internal/input/linkgraph"
	"github.com/tracecluster/tracecluster/internal/server/export"
	"github.com/tracecluster/tracecluster/measure"
)

func newExportCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "export FORMAT [FILE...]",
		Short: "Write the clusters of trace files or of a server for another system",
		Long:  "Export writes the clusters of trace files, or else those of --server, as one of:\n",
		Example: "  tracecluster export slurm traces/ --labels inventory.csv > topology.conf\n" +
			"  tracecluster export slurm --output /etc/slurm/topology.conf --follow --reload 'scontrol reconfigure'",
	}
	for _, format := range export.Formats() {
		cmd.Long += fmt.Sprintf("\n  %-24s%s", format.Name, format.About)
	}
	files, serverFlags, output := addLabelledFileFlags(cmd), remote.AddFlags(cmd, readerToken), follow.AddFlags(cmd)
	e, among := exporter{cmd: cmd}, addAmongFlag(cmd, "the `hosts` to list")
	// Not --port: Kubernetes sets TRACECLUSTER_PORT wherever a service has that name.
	port := cmd.Flags().Int("target-port", export.DefaultPort, "the `port` of each Prometheus target or Envoy endpoint")
	cmd.Flags().StringVar(&e.From, "from", "", "the `host` or address that Envoy runs on")
	cmd.Flags().StringVar(&e.Service, "service", export.DefaultService, "the `name` of Envoy's cluster")

	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		if len(args) == 0 {
			return errors.New("name a format; tracecluster export --help lists them")
		}
		if e.format, err = export.Lookup(args[0]); err != nil {
			return err
		}
		if *port < 1 || *port > math.MaxUint16 {
			return fmt.Errorf("--target-port is not between 1 and %d", math.MaxUint16)
		}
		if e.Among = among(); cmd.Flags().Changed("target-port") {
			e.Port = *port
		}
		server, err := files.orServer(serverFlags, args[1:])
		if err != nil {
			return err
		}
		return output.Run(server, func(ctx context.Context, w io.Writer) error {
			if server == nil {
				return e.fromFiles(w, files, args[1:])
			}
			return e.fromServer(ctx, w, server)
		})
	}
	return cmd
}

type exporter struct {
	export.Options
	cmd    *cobra.Command
	format export.Format
}

func (e exporter) fromFiles(w io.Writer, files fileFlags, paths []string) error {
	graph := &linkgraph.Graph{}
	tree, err := files.topology(e.cmd, paths, func(m measure.Measurement) {
		if trace, isTrace := m.(measure.Trace); isTrace && e.format.NeedsRouters() {
			graph.AddTrace(trace)
		}
	})
	if err != nil {
		return err
	}
	return e.write(e.cmd.Context(), w, export.New(tree, func(context.Context) (*linkgraph.Graph, error) { return graph, nil }))
}

func (e exporter) fromServer(ctx context.Context, w io.Writer, server client) error {
	// A list of hosts may be too long for a URL.
	if e.Among != nil || e.format.NeedsOptions() {
		tree, err := topologyOf(ctx, e.cmd.ErrOrStderr(), server, "")
		if err != nil {
			return err
		}
		return e.write(ctx, w, export.New(tree, nil))
	}
	answer, err := server.GetExport(ctx, e.format.Name, &api.GetExportParams{Port: new(cmp.Or(e.Port, export.DefaultPort))})
	if err != nil {
		return err
	}
	_, err = io.Copy(w, answer.Body)
	return errors.Join(err, answer.Body.Close())
}

func (e exporter) write(ctx context.Context, w io.Writer, model *export.Model) error {
	const shown = 10
	notes := 0
	e.Note = func(text string) {
		if notes++; notes <= shown {
			fmt.Fprintln(e.cmd.ErrOrStderr(), text)
		}
	}
	err := model.Write(ctx, w, e.format, e.Options)
	if notes > shown {
		fmt.Fprintf(e.cmd.ErrOrStderr(), "and %d more\n", notes-shown)
	}
	return err
}
