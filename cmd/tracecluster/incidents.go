package main

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/dustin/go-humanize/english"
	"github.com/spf13/cobra"

	"github.com/tracecluster/tracecluster/incident"
	"github.com/tracecluster/tracecluster/internal/cli"
	"github.com/tracecluster/tracecluster/internal/cli/fileflags"
	"github.com/tracecluster/tracecluster/internal/cli/remote"
	"github.com/tracecluster/tracecluster/internal/cli/render"
	"github.com/tracecluster/tracecluster/internal/routergraph"
	"github.com/tracecluster/tracecluster/internal/scheduler/watch/plan"
	"github.com/tracecluster/tracecluster/internal/watchapi"
	"github.com/tracecluster/tracecluster/measure"
)

func newIncidentsCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "incidents [FILE...]",
		Short: "List faults in the network and their suspects, from files or a server",
		Long: `Incidents finds loss, delay, outages and reroutes in pings and traces that were
repeated over time, of a fleet or of a single pair. With --server it lists the
newest 1,000 that a server's watches have found.`,
		Example: "  tracecluster incidents pings.ndjson traces/\n  tracecluster incidents --open --server http://127.0.0.1:8080",
	}
	files, serverFlags, format := fileflags.Add(cmd), remote.AddFlags(cmd, readerToken), cli.AddFormatFlag(cmd)
	onlyOpen := cmd.Flags().Bool("open", false, "list only those that last")
	cmd.RunE = func(cmd *cobra.Command, paths []string) error {
		server, err := serverOrFiles(serverFlags, paths)
		if err != nil {
			return err
		}
		var found []incident.Incident
		if server != nil {
			found, err = incidentsOf(cmd.Context(), server)
		} else {
			found, err = incidentsIn(files, paths)
		}
		if err != nil {
			return err
		}
		found = slices.DeleteFunc(found, func(in incident.Incident) bool { return *onlyOpen && !in.End.IsZero() })
		if len(found) == 0 {
			fmt.Fprintln(cmd.ErrOrStderr(), "no incident was found")
		}
		return render.Incidents(cmd.OutOrStdout(), format.Format(), found)
	}
	return cmd
}

func incidentsOf(ctx context.Context, server client) ([]incident.Incident, error) {
	answer, err := watchapi.New(server).ListIncidentsWithResponse(ctx, &watchapi.ListIncidentsParams{Limit: new(1000)})
	if err != nil {
		return nil, err
	}
	return answer.JSON200.Incidents, nil
}

func incidentsIn(files *fileflags.Flags, paths []string) ([]incident.Incident, error) {
	var all []measure.Measurement
	err := files.Read(paths, func(m measure.Measurement) error {
		all = append(all, m)
		return nil
	})
	if err != nil {
		return nil, err
	}
	return incident.Find(all)
}

func newRoutersCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "routers [FILE...]",
		Short:   "List the routers by betweenness, with the hosts that depend on each",
		Example: "  tracecluster routers traces/\n  tracecluster routers --count 10 --server http://127.0.0.1:8080",
	}
	files, serverFlags, format := fileflags.Add(cmd), remote.AddFlags(cmd, readerToken), cli.AddFormatFlag(cmd)
	count := cmd.Flags().Int("count", 1000, "how many routers to list (from a server, up to 10000)")
	cmd.RunE = func(cmd *cobra.Command, paths []string) error {
		if *count < 1 {
			return errors.New("--count must be at least 1")
		}
		server, err := serverOrFiles(serverFlags, paths)
		if err != nil {
			return err
		}
		var list watchapi.RouterList
		if server != nil {
			list, err = routersOf(cmd.Context(), server, *count)
		} else {
			list, err = routersIn(cmd.Context(), files, paths, *count)
		}
		if err != nil {
			return err
		}
		fmt.Fprintf(cmd.ErrOrStderr(), "%d of %d routers\n", len(list.Routers), list.Total)
		return render.Routers(cmd.OutOrStdout(), format.Format(), list)
	}
	return cmd
}

func routersOf(ctx context.Context, server client, count int) (watchapi.RouterList, error) {
	answer, err := watchapi.New(server).ListRoutersWithResponse(ctx, &watchapi.ListRoutersParams{Limit: &count})
	if err != nil {
		return watchapi.RouterList{}, err
	}
	return *answer.JSON200, nil
}

func routersIn(ctx context.Context, files *fileflags.Flags, paths []string, count int) (watchapi.RouterList, error) {
	var routes routergraph.Collector
	err := files.Read(paths, func(m measure.Measurement) error {
		if trace, is := m.(measure.Trace); is {
			routes.AddTrace(trace)
		}
		return nil
	})
	if err != nil {
		return watchapi.RouterList{}, err
	}
	ranked, err := plan.Rank(ctx, routes.Graph())
	routers := ranked.Served()
	return watchapi.RouterList{Total: len(routers), Routers: routers[:min(len(routers), count)]}, err
}

func newRemeasureCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "remeasure (HOST | --cluster ID)",
		Short:   "Have a server measure a host or a cluster again now",
		Example: "  tracecluster remeasure web-1\n  tracecluster remeasure --cluster c7",
		Args:    cobra.MaximumNArgs(1),
	}
	var request watchapi.RemeasureRequest
	cmd.Flags().StringVar(&request.Cluster, "cluster", "", "the `id` of a cluster, all of whose hosts are measured")
	return onServer(cmd, adminToken, func(ctx context.Context, server client, args []string) error {
		if len(args) == 1 {
			request.Host = args[0]
		}
		answer, err := watchapi.New(server).RemeasureWithResponse(ctx, request)
		if err == nil {
			fmt.Fprintf(cmd.ErrOrStderr(), "measuring %s again; tracecluster status tells when that has settled\n", english.Plural(answer.JSON200.Hosts, "host", ""))
		}
		return err
	})
}
