package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/tracecluster/tracecluster/internal/cli"
	"github.com/tracecluster/tracecluster/internal/cli/remote"
	"github.com/tracecluster/tracecluster/internal/cli/render"
	"github.com/tracecluster/tracecluster/internal/topology"
	"github.com/tracecluster/tracecluster/internal/topology/label"
	"github.com/tracecluster/tracecluster/internal/topology/treeapi"
)

// A question is a placement command, and the two ways to answer it.
type question struct {
	use, short, example string
	// subject puts the command's first argument into the question. It is nil if there is none.
	subject func(*treeapi.Question, string) error
	local   func(*topology.Tree, treeapi.Question) (treeapi.Choice, error)
	remote  func(*treeapi.ClientWithResponses, context.Context, treeapi.Question, ...treeapi.RequestEditorFn) (*http.Response, error)
}

func newPlacementCommands() (commands []*cobra.Command) {
	count := func(q *treeapi.Question, arg string) (err error) {
		if q.Count, err = strconv.Atoi(arg); err != nil {
			return fmt.Errorf("%q is not a number of hosts", arg)
		}
		return nil
	}
	from := func(q *treeapi.Question, arg string) error { q.From = arg; return nil }
	type server = treeapi.ClientWithResponses
	for _, q := range []question{
		{"pack COUNT", "Choose hosts that are close together", "pack 4 --with gpu=h100", count, (*topology.Tree).Pack, (*server).Pack},
		{"spread COUNT", "Choose hosts that are far apart", "spread 3 --among site=oslo", count, (*topology.Tree).Spread, (*server).Spread},
		{"rank FROM", "Order hosts by their distance from a host or an address", "rank 10.1.4.77 --among db-1,db-2,db-3", from, (*topology.Tree).Rank, (*server).Rank},
		{"locate", "Say where hosts or addresses are", "locate --among web-1,10.1.4.77", nil, (*topology.Tree).LookUp, (*server).Locate},
	} {
		commands = append(commands, q.command())
	}
	return commands
}

// addAmongFlag returns a function that gives the candidates, once flags are parsed. They are nil without the flag.
func addAmongFlag(cmd *cobra.Command, usage string) func() []string {
	among := cmd.Flags().StringSlice("among", nil, usage+": host ids, addresses, and KEY=VALUE for all with a label (default: all)")
	return func() []string {
		if !cmd.Flags().Changed("among") {
			return nil
		}
		return append([]string{}, *among...) // a script's empty list is not the whole fleet
	}
}

func (q question) command() *cobra.Command {
	cmd := &cobra.Command{Use: q.use + " [FILE...]", Short: q.short, Example: "  tracecluster " + q.example}
	if q.subject != nil {
		cmd.Args = cobra.MinimumNArgs(1)
	}
	files, serverFlags, format := addLabelledFileFlags(cmd), remote.AddFlags(cmd, readerToken), cli.AddFormatFlag(cmd)
	among, with := addAmongFlag(cmd, "the `candidates`"), label.Set{}
	cmd.Flags().Var(cli.Labels(with), "with", "leave out the candidates that lack this label; it may be repeated")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		asked := treeapi.Question{Among: among(), Labels: with}
		if q.subject != nil {
			if err := q.subject(&asked, args[0]); err != nil {
				return err
			}
			args = args[1:]
		}
		server, err := files.orServer(serverFlags, args)
		if err != nil {
			return err
		}
		var choice treeapi.Choice
		if server != nil {
			choice, err = q.askServer(cmd.Context(), server, asked)
		} else {
			choice, err = q.askFiles(cmd, files, args, asked)
		}
		if err != nil {
			return err
		}
		return render.Choice(cmd.OutOrStdout(), cmd.ErrOrStderr(), format.Format(), choice)
	}
	return cmd
}

func (q question) askServer(ctx context.Context, server client, asked treeapi.Question) (choice treeapi.Choice, err error) {
	answer, err := q.remote(treeapi.New(server), ctx, asked)
	if err != nil {
		return choice, err
	}
	err = json.NewDecoder(answer.Body).Decode(&choice)
	return choice, errors.Join(err, answer.Body.Close())
}

func (q question) askFiles(cmd *cobra.Command, files fileFlags, paths []string, asked treeapi.Question) (treeapi.Choice, error) {
	tree, err := files.topology(cmd, paths, ignore)
	if err != nil {
		return treeapi.Choice{}, err
	}
	return q.local(tree, asked)
}
