package main

import (
	"context"
	"errors"
	"fmt"
	"net"
	"time"

	"github.com/spf13/cobra"

	"github.com/tracecluster/tracecluster/internal/cli"
	"github.com/tracecluster/tracecluster/internal/compute/parallel"
	"github.com/tracecluster/tracecluster/internal/scheduler/fleet"
	"github.com/tracecluster/tracecluster/internal/server"
	"github.com/tracecluster/tracecluster/internal/server/budget"
)

const defaultListen = "127.0.0.1:8080"

// spareThreads answer calls while a run takes every core. The look-ups of BenchmarkLiveFleets notice fewer.
const spareThreads = 4

const newTokenNotice = `This is the administrator's token. Keep it, for only its hash is stored:

    export TRACECLUSTER_TOKEN=%s

Agents and tracecluster read that variable. Other clients send the header
"Authorization: Bearer $TRACECLUSTER_TOKEN". To replace the token, start the
server with the variable set to another.

`

func newServeCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "serve",
		Short: "Run the service",
		Args:  cobra.NoArgs,
	}
	address := cmd.Flags().String("listen", defaultListen, "the `address` to serve on")
	database := addDatabaseFlag(cmd.Flags())
	config := addServerFlags(cmd)
	certFile := cmd.Flags().String("tls-cert", "", "a PEM `file` of the certificate chain; with --tls-key, the server speaks HTTPS only")
	keyFile := cmd.Flags().String("tls-key", "", "a PEM `file` of the certificate's key")
	cmd.MarkFlagsRequiredTogether("tls-cert", "tls-key")
	newLog := cli.AddLogFlags(cmd)

	cmd.RunE = func(cmd *cobra.Command, _ []string) (err error) {
		ctx, config, scheme := cmd.Context(), config(), "http"
		config.Log, config.Now = newLog(), time.Now
		if err := config.Validate(); err != nil {
			return err
		}
		if *certFile != "" {
			scheme = "https"
			if config.TLS, err = server.LoadTLS(*certFile, *keyFile, config.Log, config.Now); err != nil {
				return err
			}
		}
		if capBytes := budget.FitHeapToCap(); capBytes > 0 {
			config.Log.Info("keeping within the control group's memory", "cap_mib", capBytes>>20)
		}
		parallel.AddSpareThreads(spareThreads)
		listener, err := listen(ctx, *address)
		if err != nil {
			return err
		}
		if config.Store, err = fleet.Open(ctx, *database); err != nil {
			return err
		}
		defer func() { err = errors.Join(err, config.Store.Close()) }()

		service, err := server.New(ctx, config)
		if err != nil {
			return err
		}
		made, err := service.EnsureAdminToken(ctx)
		if err != nil {
			return err
		}
		if made != "" {
			fmt.Fprintf(cmd.ErrOrStderr(), newTokenNotice, made)
		}
		config.Log.Info("serving", "url", scheme+"://"+listener.Addr().String())
		return service.Serve(ctx, listener)
	}
	return cmd
}

func listen(ctx context.Context, address string) (net.Listener, error) {
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", address)
	if err != nil {
		return nil, fmt.Errorf("%w; give --listen another HOST:PORT", err)
	}
	return listener, nil
}
