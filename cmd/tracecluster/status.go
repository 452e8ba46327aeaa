package main

import (
	"context"
	"errors"
	"time"

	"github.com/spf13/cobra"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/internal/cli"
	"github.com/tracecluster/tracecluster/internal/cli/render"
)

func newStatusCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "status",
		Short:   "Show a server's version, its hosts and its work",
		Example: "  tracecluster status --server http://127.0.0.1:8080",
		Args:    cobra.NoArgs,
	}
	format := cli.AddFormatFlag(cmd)
	return onServer(cmd, readerToken, func(ctx context.Context, server client, _ []string) error {
		status, err := server.GetStatusWithResponse(ctx)
		if err != nil {
			return err
		}
		return render.Status(cmd.OutOrStdout(), format.Format(), *status.JSON200, time.Now())
	})
}

func newClustersCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "clusters [ID]",
		Short:   "Show a server's tree of clusters, or the hosts in one cluster",
		Example: "  tracecluster clusters\n  tracecluster clusters c7",
		Args:    cobra.MaximumNArgs(1),
	}
	format := cli.AddFormatFlag(cmd)
	return onServer(cmd, readerToken, func(ctx context.Context, server client, args []string) error {
		if len(args) == 1 {
			hosts, err := membersOf(ctx, server, args[0])
			if err != nil {
				return err
			}
			return render.Members(cmd.OutOrStdout(), format.Format(), hosts)
		}
		tree, err := server.ListClustersWithResponse(ctx, &api.ListClustersParams{Members: new(format.Format() == cli.FormatJSON)})
		if err != nil {
			return err
		}
		render.Levels(cmd.ErrOrStderr(), tree.JSON200.Levels, tree.JSON200.Warnings)
		return render.Tree(cmd.OutOrStdout(), format.Format(), *tree.JSON200)
	})
}

// membersOf starts over if the version changes between two pages.
func membersOf(ctx context.Context, server client, cluster string) ([]string, error) {
	const attempts = 5
	var all api.Members
	for restarts := 0; restarts < attempts; {
		params := &api.ListMembersParams{Limit: new(pageSize)}
		if all.Next != "" {
			params.After = &all.Next
		}
		answer, err := server.ListMembersWithResponse(ctx, cluster, params)
		if err != nil {
			return nil, err
		}
		page := answer.JSON200
		if all.Next != "" && page.Version != all.Version {
			all, restarts = api.Members{}, restarts+1
			continue
		}
		if all.Hosts, all.Next, all.Version = append(all.Hosts, page.Hosts...), page.Next, page.Version; all.Next == "" {
			return all.Hosts, nil
		}
	}
	return nil, errors.New("the clusters keep changing while their members are read; try again once the server has settled")
}
