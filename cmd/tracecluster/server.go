package main

import (
	"context"
	"errors"
	"net/http"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/internal/cli/remote"
)

// What the help of --token says.
const (
	readerToken = "a reader's token"
	adminToken  = "the administrator's token"
)

// client is a client of a server.
type client = *api.ClientWithResponses

// onServer gives cmd the flags that name a server, and runs it with a client of that one.
func onServer(cmd *cobra.Command, token string, run func(ctx context.Context, server client, args []string) error) *cobra.Command {
	flags := remote.AddFlags(cmd, token)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		server, err := flags.Client()
		if err != nil {
			return err
		}
		return run(cmd.Context(), server, args)
	}
	return cmd
}

// serverOrFiles returns a client for a command that reads either, or nil if
// there are files. A server that only the environment names yields to them.
func serverOrFiles(flags *remote.Flags, paths []string) (client, error) {
	switch {
	case len(paths) == 0 && flags.URL == "":
		return nil, errors.New("name some trace files, or a server with --server URL")
	case len(paths) == 0:
		return flags.Client()
	case flags.URL != "" && flags.URL != os.Getenv("TRACECLUSTER_SERVER"):
		return nil, errors.New("name files or --server, not both")
	default:
		return nil, nil
	}
}

// inPath returns the arguments with which the client puts a host id in a path.
// Left to itself, it would take the ids "." and ".." for relative parts of the path.
func inPath(host string) (string, api.RequestEditorFn) {
	if host != "." && host != ".." {
		return host, func(context.Context, *http.Request) error { return nil }
	}
	const standIn = "~dots~"
	return standIn, func(_ context.Context, r *http.Request) error {
		r.URL.RawPath = strings.Replace(r.URL.EscapedPath(), standIn, strings.Repeat("%2E", len(host)), 1)
		r.URL.Path = strings.Replace(r.URL.Path, standIn, host, 1)
		return nil
	}
}

// pageSize is the most that a server puts in one page.
const pageSize = 10_000
