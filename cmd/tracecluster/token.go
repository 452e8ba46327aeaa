package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/spf13/cobra"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/api/agenttoken"
	"github.com/tracecluster/tracecluster/internal/cli"
	"github.com/tracecluster/tracecluster/internal/cli/render"
)

func newTokenCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "token",
		Short: "Create, list, rotate and revoke a server's tokens",
		// Unless it can run, cobra answers a mistyped subcommand with help and success.
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	cmd.AddCommand(newTokenCreateCommand(), newTokenListCommand(), newTokenRotateCommand(), newTokenRevokeCommand())
	return cmd
}

func newTokenCreateCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "create --role ROLE",
		Short: "Make a token, and print its secret",
		Long: `Create prints the new token's secret, which is never shown again. An admin manages
all, an enrolment token only enrols agents, a reader only reads, and a node reads
and joins overlays.`,
		Example: "  secret=$(tracecluster token create --role reader --name grafana)",
		Args:    cobra.NoArgs,
	}
	format := cli.AddFormatFlag(cmd)
	var request api.TokenRequest
	cmd.Flags().StringVar((*string)(&request.Role), "role", "", "admin, enrolment, reader or node")
	cmd.Flags().StringVar(&request.Name, "name", "", "what the token is for (default: its role)")
	// Not --host, whose variable is set wherever an agent runs.
	cmd.Flags().StringVar(&request.Host, "for-host", "", "the only `host` that a node's token may join overlays as")
	lifetime := cmd.Flags().Duration("expires-in", 0, "have the token expire after this long, such as 720h (default: never)")
	return onServer(cmd, adminToken, func(ctx context.Context, server client, _ []string) error {
		if *lifetime != 0 && *lifetime < time.Second {
			return fmt.Errorf("--expires-in is at least 1s, not %v", *lifetime)
		}
		if request.LifetimeSeconds = int64(lifetime.Seconds()); !request.Role.Valid() {
			return errors.New("give --role admin, enrolment, reader or node")
		}
		request.Name = cmp.Or(request.Name, string(request.Role))
		made, err := server.CreateTokenWithResponse(ctx, request)
		if err != nil {
			return err
		}
		switch token := made.JSON200.Token; {
		case made.JSON200.Secret == "":
			return errors.New("the answer has no token; check the URL, and any proxy on the way")
		case *lifetime != 0 && token.ExpiresAt.IsZero():
			_, err := server.RevokeTokenWithResponse(ctx, token.ID)
			return errors.Join(errors.New("this server's tokens cannot expire; upgrade it, or leave out --expires-in"), err)
		}
		fmt.Fprintf(cmd.ErrOrStderr(), "made the %s token %d; its secret is not shown again\n", request.Role, made.JSON200.Token.ID)
		return render.NewToken(cmd.OutOrStdout(), format.Format(), *made.JSON200)
	})
}

func newTokenListCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "list", Short: "List the tokens, without their secrets", Args: cobra.NoArgs}
	format := cli.AddFormatFlag(cmd)
	role := cmd.Flags().String("role", "", "list only admin, enrolment, reader, node or agent tokens (default: all but the agents')")
	return onServer(cmd, adminToken, func(ctx context.Context, server client, _ []string) error {
		var params api.ListTokensParams
		if *role != "" {
			if params.Role = new(api.Role(*role)); !params.Role.Valid() {
				return fmt.Errorf("--role is admin, enrolment, reader, node or agent, not %q", *role)
			}
		}
		list, err := server.ListTokensWithResponse(ctx, &params)
		if err != nil {
			return err
		}
		return render.Tokens(cmd.OutOrStdout(), format.Format(), list.JSON200.Tokens)
	})
}

func newTokenRotateCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "rotate (HOST | --all)",
		Short: "Have an agent, or every agent, exchange its token for a new one",
		Long: `Rotate has an agent take a new token when it next polls, with no restart. The old
token works until then. Whoever has stolen it could take the new one too, so revoke
a stolen token instead, and enrol its agent again.`,
		Example: "  tracecluster token rotate web-1",
		Args:    cobra.MaximumNArgs(1),
	}
	var request agenttoken.RotationRequest
	cmd.Flags().BoolVar(&request.All, "all", false, "rotate the token of every agent")
	return onServer(cmd, adminToken, func(ctx context.Context, server client, args []string) error {
		if request.All == (len(args) == 1) {
			return errors.New("name one host, or give --all")
		}
		if !request.All {
			request.Host = args[0]
		}
		begun, err := agenttoken.New(server).RotateAgentTokensWithResponse(ctx, request)
		if err != nil {
			return err
		}
		fmt.Fprintf(cmd.ErrOrStderr(), "agents that will take a new token at their next poll: %d; "+
			"tracecluster token list --role agent shows which are still rotating\n", begun.JSON200.Agents)
		return nil
	})
}

func newTokenRevokeCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "revoke ID", Short: "Revoke the token with an id from the list", Args: cobra.ExactArgs(1)}
	return onServer(cmd, adminToken, func(ctx context.Context, server client, args []string) error {
		id, err := strconv.ParseInt(args[0], 10, 64)
		if err != nil { // and it is not repeated, since it may be the secret
			return errors.New("a token's id is a number; tracecluster token list shows them")
		}
		if _, err := server.RevokeTokenWithResponse(ctx, id); err != nil {
			return err
		}
		fmt.Fprintf(cmd.ErrOrStderr(), "revoked token %d\n", id)
		return nil
	})
}
