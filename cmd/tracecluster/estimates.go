package main

import (
	"context"
	"errors"

	"github.com/spf13/cobra"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/clustering"
	"github.com/tracecluster/tracecluster/internal/cli"
	"github.com/tracecluster/tracecluster/internal/cli/remote"
	"github.com/tracecluster/tracecluster/internal/cli/render"
	"github.com/tracecluster/tracecluster/internal/topology"
)

func newRTTCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "rtt HOST HOST [FILE...]",
		Short:   "Give the measured or estimated RTT between two hosts, from trace files or a server",
		Example: "  tracecluster rtt web-1 db-2 traces/\n  tracecluster rtt web-1 db-2 --server http://127.0.0.1:8080",
		Args:    cobra.MinimumNArgs(2),
	}
	open, format := addEstimatorFlags(cmd), cli.AddFormatFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		estimates, err := open(args[2:])
		if err != nil {
			return err
		}
		if server, is := estimates.(serverEstimator); is {
			answer, err := server.server.GetRTTWithResponse(cmd.Context(), &api.GetRTTParams{From: args[0], To: args[1]})
			if err != nil {
				return err
			}
			return render.Distance(cmd.OutOrStdout(), format.Format(), *answer.JSON200)
		}
		estimate, err := estimates.RTT(args[0], args[1])
		if err != nil {
			return err
		}
		return render.Estimates(cmd.OutOrStdout(), format.Format(), args[0], []clustering.Estimate{estimate})
	}
	return cmd
}

func newNearestCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "nearest HOST [FILE...]",
		Short:   "List the hosts that are nearest to a host or an address, from trace files or a server",
		Example: "  tracecluster nearest web-1 traces/ --count 5\n  tracecluster nearest web-1 --server http://127.0.0.1:8080",
		Args:    cobra.MinimumNArgs(1),
	}
	open, format := addEstimatorFlags(cmd), cli.AddFormatFlag(cmd)
	count := cmd.Flags().Int("count", 10, "how many hosts to list (from a server, up to 1000)")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if *count < 1 {
			return errors.New("--count must be at least 1")
		}
		estimates, err := open(args[1:])
		if err != nil {
			return err
		}
		nearest, err := estimates.Nearest(args[0], *count)
		if err != nil {
			return err
		}
		return render.Estimates(cmd.OutOrStdout(), format.Format(), args[0], nearest)
	}
	return cmd
}

// An estimator is the result of clustering files, or a server.
type estimator interface {
	RTT(from, to string) (clustering.Estimate, error)
	Nearest(host string, n int) ([]clustering.Estimate, error)
}

func addEstimatorFlags(cmd *cobra.Command) (open func(paths []string) (estimator, error)) {
	files, serverFlags := addFileFlags(cmd), remote.AddFlags(cmd, readerToken)
	return func(paths []string) (estimator, error) {
		server, err := serverOrFiles(serverFlags, paths)
		if err != nil || server != nil {
			return serverEstimator{cmd.Context(), server}, err
		}
		return files.name(cmd, paths, ignore)
	}
}

func (n namedFiles) RTT(from, to string) (clustering.Estimate, error) { return n.result.RTT(from, to) }

// Nearest takes an address too, as a server does.
func (n namedFiles) Nearest(host string, count int) ([]clustering.Estimate, error) {
	nearest, err := n.result.Nearest(host, count)
	if err == nil || !topology.IsAddress(host) {
		return nearest, err
	}
	tree, err := n.topology()
	if err != nil {
		return nil, err
	}
	origin, err := tree.Origin(host)
	if err != nil {
		return nil, err
	}
	if origin.Host != nil {
		return n.result.Nearest(origin.Host.ID, count)
	}
	for _, other := range tree.Nearest(origin, tree.Everyone(), count) {
		nearest = append(nearest, clustering.Estimate{Host: other.Name, RTT: other.RTT})
	}
	return nearest, nil
}

// A serverEstimator lasts for one command, whose context it has.
type serverEstimator struct {
	ctx    context.Context
	server client
}

func (s serverEstimator) RTT(from, to string) (clustering.Estimate, error) {
	answer, err := s.server.GetRTTWithResponse(s.ctx, &api.GetRTTParams{From: from, To: to})
	if err != nil {
		return clustering.Estimate{}, err
	}
	return clustering.Estimate{Host: to, RTT: answer.JSON200.RTT, Measured: answer.JSON200.Measured}, nil
}

func (s serverEstimator) Nearest(host string, n int) ([]clustering.Estimate, error) {
	id, escape := inPath(host)
	answer, err := s.server.ListNearestWithResponse(s.ctx, id, &api.ListNearestParams{Limit: &n}, escape)
	if err != nil {
		return nil, err
	}
	var nearest []clustering.Estimate
	for _, h := range answer.JSON200.Hosts {
		nearest = append(nearest, clustering.Estimate{Host: h.Host, RTT: h.RTT, Measured: h.Measured})
	}
	return nearest, nil
}
