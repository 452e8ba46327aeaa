package main

import (
	"context"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/internal/cli"
	"github.com/tracecluster/tracecluster/internal/cli/render"
	"github.com/tracecluster/tracecluster/measure"
)

func newHostsCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "hosts [TEXT]",
		Short:   "List a server's hosts, or those with some text in their id or address",
		Example: "  tracecluster hosts web\n  tracecluster hosts --state silent",
		Args:    cobra.MaximumNArgs(1),
	}
	format := cli.AddFormatFlag(cmd)
	state := cmd.Flags().String("state", "", "list only the hosts that are live, silent, departed or imported")
	return onServer(cmd, readerToken, func(ctx context.Context, server client, args []string) error {
		params := &api.ListHostsParams{Limit: new(pageSize)}
		if len(args) == 1 {
			params.Q = &args[0]
		}
		if *state != "" {
			if params.State = new(api.HostState(*state)); !params.State.Valid() {
				return fmt.Errorf("--state is live, silent, departed or imported, not %q", *state)
			}
		}
		var hosts []api.Host
		for params.After == nil || *params.After != "" {
			page, err := server.ListHostsWithResponse(ctx, params)
			if err != nil {
				return err
			}
			hosts, params.After = append(hosts, page.JSON200.Hosts...), &page.JSON200.Next
		}
		return render.Hosts(cmd.OutOrStdout(), format.Format(), hosts)
	})
}

// oneHost accepts one host id.
func oneHost(cmd *cobra.Command, args []string) error {
	if err := cobra.ExactArgs(1)(cmd, args); err != nil {
		return err
	}
	return measure.ValidateHostID(args[0])
}

func newHostCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "host ID",
		Short:   "Show one of a server's hosts, and why it is where it is",
		Example: "  tracecluster host web-1",
		Args:    oneHost,
	}
	format := cli.AddFormatFlag(cmd)
	return onServer(cmd, readerToken, func(ctx context.Context, server client, args []string) error {
		id, escape := inPath(args[0])
		host, err := server.GetHostWithResponse(ctx, id, escape)
		if err != nil {
			return err
		}
		return render.Host(cmd.OutOrStdout(), format.Format(), *host.JSON200, time.Now())
	})
}

func newForgetCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "forget HOST",
		Short:   "Remove a host, its measurements and its token from a server",
		Long:    "Forget removes a host, its measurements and its token, for good. Stop its agent first, or that may enrol again.",
		Example: "  tracecluster forget web-1",
		Args:    oneHost,
	}
	return onServer(cmd, adminToken, func(ctx context.Context, server client, args []string) error {
		id, escape := inPath(args[0])
		before, err := server.GetHostWithResponse(ctx, id, escape)
		if err != nil {
			return err
		}
		if _, err := server.DeleteHostWithResponse(ctx, id, escape); err != nil {
			return err
		}
		if !before.JSON200.Host.Live {
			fmt.Fprintf(cmd.ErrOrStderr(), "forgot %q; the next version is without it\n", args[0])
			return nil
		}
		fmt.Fprintf(cmd.ErrOrStderr(), "forgot %q\nwarning: its agent has called in the last minute. If it is still running and has an "+
			"enrolment token, it will enrol again; stop it, and forget the host once more\n", args[0])
		return nil
	})
}
