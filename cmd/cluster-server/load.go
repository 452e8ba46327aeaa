package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"time"

	"github.com/spf13/cobra"

	"github.com/tracecluster/tracecluster/internal/cli/remote"
	"github.com/tracecluster/tracecluster/internal/server/load"
)

func newLoadCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "load",
		Short: "Run stand-in agents against an empty server, and time how soon it settles",
		Long: "The stand-ins use the real API, and answer from a simulated network. They stay in the server's\n" +
			"database, so throw that away afterwards. Over HTTPS, which must have HTTP/2, 200 share a connection; otherwise each needs its own.",
		Args: cobra.NoArgs,
	}
	server := remote.AddFlags(cmd, "an administrator's token")
	agents := cmd.Flags().Int("agents", 1000, "the `number` of stand-ins")
	limit := cmd.Flags().Duration("timeout", 30*time.Minute, "give up if the server has not settled after this long")
	stay := cmd.Flags().Duration("stay", 0, "go on for this long once it has settled, as for an audit")
	seed := cmd.Flags().Uint64("seed", 1, "the seed of the network")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if *agents < 2 || *limit <= 0 || *stay < 0 {
			return errors.New("give at least 2 --agents, a positive --timeout, and no negative --stay")
		}
		if _, err := server.Client(); err != nil {
			return err
		}
		client, err := server.HTTPClient()
		if err != nil {
			return err
		}
		config := load.Config{Server: server.URL, Token: server.Token, Hosts: *agents, Seed: *seed, Transport: client.Transport.(*http.Transport)}
		return generateLoad(cmd.Context(), cmd.OutOrStdout(), config, *limit, *stay)
	}
	return cmd
}

func generateLoad(ctx context.Context, out io.Writer, config load.Config, limit, stay time.Duration) error {
	ctx, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	giveUp := time.AfterFunc(limit, func() { stop(fmt.Errorf("the --timeout of %v is over", limit)) })
	fleet, err := load.New(ctx, config)
	if err != nil {
		return err
	}
	defer fleet.Wait()
	defer stop(nil)
	began, lookUps := time.Now(), load.TimeLookUps(ctx, fleet.Admin, fleet.Network.Hosts())
	if err := fleet.Join(ctx, fleet.Network.Hosts()...); err != nil {
		return errors.Join(err, context.Cause(ctx))
	}
	fmt.Fprintf(out, "%d agents enrolled in %.1f s\n", config.Hosts, time.Since(began).Seconds())
	settled, err := fleet.AwaitSettled(ctx)
	if giveUp.Stop(); err != nil {
		return err
	}
	fmt.Fprintf(out, "version %d settled after %.1f s, with %d clusters, from %d probes\n",
		settled.Version, time.Since(began).Seconds(), len(settled.Clusters), fleet.Probes.Load())
	select {
	case <-ctx.Done():
	case <-time.After(stay):
	}
	took := lookUps()
	_, err = fmt.Fprintf(out, "look-ups took %v at the median and %v at the 99th percentile; %d calls of agents failed\n",
		took.Percentile(50).Round(time.Microsecond), took.Percentile(99).Round(time.Microsecond), fleet.Failures.Load())
	return err
}
