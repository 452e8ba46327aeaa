package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"math"
	"slices"

	"github.com/spf13/cobra"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/clustering"
	"github.com/tracecluster/tracecluster/internal/cli/remote"
	"github.com/tracecluster/tracecluster/internal/input/linkgraph"
	"github.com/tracecluster/tracecluster/internal/server/export"
	"github.com/tracecluster/tracecluster/measure"
)

func newExportCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "export FORMAT [FILE...]",
		Short:   "Write the clusters of trace files or of a server for another system",
		Long:    "Export writes the clusters of trace files, or else those of --server, as one of:\n",
		Example: "  tracecluster export slurm traces/ > topology.conf\n  tracecluster export ansible --server http://127.0.0.1:8080 > clusters.yaml",
	}
	for _, format := range export.Formats() {
		cmd.Long += fmt.Sprintf("\n  %-24s%s", format.Name, format.About)
	}
	files, serverFlags := addFileFlags(cmd), remote.AddFlags(cmd, readerToken)
	// Not --port: Kubernetes sets TRACECLUSTER_PORT wherever a service has that name.
	port := cmd.Flags().Int("target-port", export.DefaultPort, "the `port` of each Prometheus target")

	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if len(args) == 0 {
			return errors.New("name a format; tracecluster export --help lists them")
		}
		format, err := export.Lookup(args[0])
		if err != nil {
			return err
		}
		if *port < 1 || *port > math.MaxUint16 {
			return fmt.Errorf("--target-port is not between 1 and %d", math.MaxUint16)
		}
		server, err := serverOrFiles(serverFlags, args[1:])
		if err != nil {
			return err
		}
		if server != nil {
			return download(cmd.Context(), cmd.OutOrStdout(), server, format, *port)
		}
		source, err := files.source(cmd, args[1:], format.NeedsRouters)
		if err != nil {
			return err
		}
		return exportSource(cmd, source, format, *port)
	}
	return cmd
}

func download(ctx context.Context, w io.Writer, server client, format export.Format, port int) error {
	answer, err := server.GetExport(ctx, format.Name, &api.GetExportParams{Port: &port})
	if err != nil {
		return err
	}
	_, err = io.Copy(w, answer.Body)
	return errors.Join(err, answer.Body.Close())
}

func exportSource(cmd *cobra.Command, source export.Source, format export.Format, port int) error {
	const shown = 10
	notes := 0
	err := export.New(source).Write(cmd.Context(), cmd.OutOrStdout(), format, export.Options{Port: port, Note: func(text string) {
		if notes++; notes <= shown {
			fmt.Fprintln(cmd.ErrOrStderr(), text)
		}
	}})
	if notes > shown {
		fmt.Fprintf(cmd.ErrOrStderr(), "and %d more, which the output lists\n", notes-shown)
	}
	return err
}

// source clusters files, and keeps their hosts' addresses and, if asked, their routers.
func (f fileFlags) source(cmd *cobra.Command, paths []string, routers bool) (export.Source, error) {
	origins, graph := map[string]measure.Origin{}, &linkgraph.Graph{}
	result, err := f.clusterAndWatch(cmd, paths, func(m measure.Measurement) {
		if o := m.From(); (o.SourceAddr.IsValid() || o.PublicAddr.IsValid()) && supersedes(o, origins[o.Source]) {
			origins[o.Source] = o
		}
		if trace, isTrace := m.(measure.Trace); isTrace && routers {
			graph.AddTrace(trace)
		}
	})
	if err != nil {
		return export.Source{}, err
	}
	source := export.Source{Result: result, RTT: result.RTT, Routers: func(context.Context) (*linkgraph.Graph, error) { return graph, nil }}
	for _, id := range slices.Sorted(maps.Keys(origins)) {
		o := origins[id]
		source.Hosts = append(source.Hosts, clustering.Host{ID: id, Addr: o.SourceAddr, PublicAddr: o.PublicAddr, Network: o.Network})
	}
	return source, nil
}

// supersedes prefers the newer origin, and is the same in any order of input.
func supersedes(a, b measure.Origin) bool {
	return cmp.Or(a.Time.Compare(b.Time), a.PublicAddr.Compare(b.PublicAddr), a.SourceAddr.Compare(b.SourceAddr)) > 0
}
