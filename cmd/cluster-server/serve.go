package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/tracecluster/tracecluster/internal/clusterflags"
	"github.com/tracecluster/tracecluster/internal/server"
	"github.com/tracecluster/tracecluster/internal/storage"
)

const defaultListen = "127.0.0.1:8080"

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
	token := cmd.Flags().String("token", "",
		"the administrator's token, best given as TRACECLUSTER_TOKEN (default: one made at the first start)")
	options := clusterflags.Add(cmd)

	cmd.RunE = func(cmd *cobra.Command, _ []string) (err error) {
		ctx, log := cmd.Context(), slog.New(slog.NewTextHandler(cmd.ErrOrStderr(), nil))
		if err := options.Validate(); err != nil {
			return err
		}
		listener, err := listen(ctx, *address)
		if err != nil {
			return err
		}
		store, err := storage.Open(ctx, *database)
		if err != nil {
			return err
		}
		defer func() { err = errors.Join(err, store.Close()) }()

		service, err := server.New(ctx, server.Config{
			Store: store, Token: strings.TrimSpace(*token), Options: *options, Log: log, Now: time.Now,
		})
		if err != nil {
			return err
		}
		made, err := service.SettleAdminToken(ctx)
		if err != nil {
			return err
		}
		if made != "" {
			fmt.Fprintf(cmd.ErrOrStderr(), newTokenNotice, made)
		}
		log.Info("serving", "url", "http://"+listener.Addr().String())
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
