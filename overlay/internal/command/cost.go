package command

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"strconv"
	"time"

	"github.com/spf13/cobra"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/internal/cli"
	"github.com/tracecluster/tracecluster/internal/cli/remote"
	"github.com/tracecluster/tracecluster/overlay/internal/simulation/cost"
)

func newCostCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "cost",
		Short: "Compare the traffic of a homogeneous and a superpeer overlay",
		Long: `Cost models two overlays of two tiers: Whirl, in which all peers are alike, and
one in which a superpeer routes for each cluster. Traffic is in bytes a second:
maintenance and routing for the mean peer, and the total for the fleet.

With --server, the fleet has as many nodes as there are hosts in its clusters,
and clusters have their mean size. --id-bits and --cluster-bits override either.`,
		Example: `  overlay-node cost --id-bits 32 --cluster-bits 10 --locality 0.5
  overlay-node cost --server https://clusters.example --query-rate 5 --format json`,
		Args: cobra.NoArgs,
	}
	var w cost.Workload
	flags := cmd.Flags()
	idBits := flags.Int("id-bits", 32, "the fleet has 2^`D` nodes")
	clusterBits := flags.Int("cluster-bits", 10, "a cluster has 2^`d` nodes")
	flags.Float64Var(&w.Locality, "locality", 0, "the share of look-ups that stay in the sender's cluster, from 0 to 1")
	flags.Float64Var(&w.QueryRate, "query-rate", 0.1, "the look-ups that each node starts in a second")
	flags.DurationVar(&w.Lifetime, "lifetime", 174*time.Minute, "how long a peer stays, on average")
	flags.DurationVar(&w.Heartbeat, "heartbeat", 30*time.Second, "the time between two checks of a finger")
	flags.DurationVar(&w.Stabilise, "stabilise", 30*time.Second, "the time between two checks of a successor")
	flags.Float64Var(&w.MessageBytes, "message-bytes", 100, "the size of a message")
	server := remote.AddFlags(cmd, "a reader's token")
	format := cli.AddFormatFlag(cmd)

	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if err := checkCostFlags(w, *idBits, *clusterBits); err != nil {
			return err
		}
		w.Nodes, w.ClusterSize = math.Ldexp(1, *idBits), math.Ldexp(1, *clusterBits)
		ownNodes, ownClusterSize := flags.Changed("id-bits"), flags.Changed("cluster-bits")
		if server.URL != "" && (!ownNodes || !ownClusterSize) {
			hosts, clusters, err := countFleet(cmd.Context(), server)
			if err != nil {
				return err
			}
			if !ownNodes {
				w.Nodes = float64(hosts)
			}
			if !ownClusterSize {
				w.ClusterSize = float64(hosts) / float64(clusters)
			}
		}
		if w.Nodes < 2*w.ClusterSize {
			return fmt.Errorf("%.6g nodes in clusters of %.6g make fewer than two clusters; --cluster-bits must be less than --id-bits", w.Nodes, w.ClusterSize)
		}
		return writeCosts(cmd.OutOrStdout(), format.Format(), w)
	}
	return cmd
}

func checkCostFlags(w cost.Workload, idBits, clusterBits int) error {
	const maxBits, huge = 256, 1e9
	switch {
	case !(w.QueryRate >= 0 && w.QueryRate <= huge):
		return errors.New("--query-rate is not between 0 and 1e9")
	case !(w.MessageBytes >= 1 && w.MessageBytes <= huge):
		return errors.New("--message-bytes is not between 1 and 1e9")
	case w.Lifetime <= 0:
		return errors.New("--lifetime is not above zero")
	case w.Heartbeat <= 0:
		return errors.New("--heartbeat is not above zero")
	case w.Stabilise <= 0:
		return errors.New("--stabilise is not above zero")
	}
	return cmp.Or(between("--id-bits", 1, maxBits, idBits), between("--cluster-bits", 0, maxBits-1, clusterBits), checkLocalities(w.Locality))
}

// countFleet returns the number of a server's leaf clusters, and of the hosts in them.
func countFleet(ctx context.Context, server *remote.Flags) (hosts, clusters int, err error) {
	client, err := server.Client()
	if err != nil {
		return 0, 0, err
	}
	ctx, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	tree, err := client.ListClustersWithResponse(ctx, &api.ListClustersParams{Members: new(false)})
	if err != nil {
		return 0, 0, fmt.Errorf("ask the server for its clusters: %w", err)
	}
	for _, leaf := range tree.JSON200.Clusters {
		if leaf.Size > 0 {
			hosts, clusters = hosts+leaf.Size, clusters+1
		}
	}
	if clusters == 0 {
		return 0, 0, errors.New("the server has no clusters yet; give --id-bits and --cluster-bits")
	}
	return hosts, clusters, nil
}

// designCost is a design's figures, and two of them as multiples of the
// homogeneous design's.
type designCost struct {
	cost.Figures

	RelativeTotal   float64 `json:"relative_total"`
	RelativeBusiest float64 `json:"relative_busiest_peer"`
}

type fleetSize struct {
	Nodes       float64 `json:"nodes"`
	ClusterSize float64 `json:"cluster_size"`
	IDBits      float64 `json:"id_bits"`
	ClusterBits float64 `json:"cluster_bits"`
}

func writeCosts(out io.Writer, format cli.Format, w cost.Workload) error {
	base := w.Homogeneous()
	relate := func(f cost.Figures) designCost {
		return designCost{f, f.Total / base.Total, f.Busiest / base.Busiest}
	}
	homogeneous, superpeer := relate(base), relate(w.Superpeer())
	if format == cli.FormatJSON {
		return cli.WriteJSON(out, struct {
			Fleet       fleetSize  `json:"fleet"`
			Homogeneous designCost `json:"homogeneous"`
			Superpeer   designCost `json:"superpeer"`
		}{fleetSize{w.Nodes, w.ClusterSize, w.IDBits(), w.ClusterBits()}, homogeneous, superpeer})
	}

	type row struct {
		name                   string
		homogeneous, superpeer float64
	}
	number := func(value float64) string { return strconv.FormatFloat(value, 'g', 6, 64) }
	return cli.WriteRows(out, format, []cli.Column[row]{
		{Name: "figure", Cell: func(r row) string { return r.name }},
		{Name: "homogeneous", Cell: func(r row) string { return number(r.homogeneous) }},
		{Name: "superpeer", Cell: func(r row) string { return number(r.superpeer) }},
	}, []row{
		{"nodes", w.Nodes, w.Nodes},
		{"cluster_size", w.ClusterSize, w.ClusterSize},
		{"mean_hops", homogeneous.MeanHops, superpeer.MeanHops},
		{"maintenance_bytes_per_s", homogeneous.Maintenance, superpeer.Maintenance},
		{"routing_bytes_per_s", homogeneous.Routing, superpeer.Routing},
		{"total_bytes_per_s", homogeneous.Total, superpeer.Total},
		{"busiest_peer_bytes_per_s", homogeneous.Busiest, superpeer.Busiest},
		{"busiest_regular_peer_bytes_per_s", homogeneous.BusiestRegular, superpeer.BusiestRegular},
		{"relative_total", homogeneous.RelativeTotal, superpeer.RelativeTotal},
		{"relative_busiest_peer", homogeneous.RelativeBusiest, superpeer.RelativeBusiest},
	})
}
