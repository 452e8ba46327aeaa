package command

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/tracecluster/tracecluster/clustering"
	"github.com/tracecluster/tracecluster/internal/cli"
	"github.com/tracecluster/tracecluster/internal/cli/render"
	"github.com/tracecluster/tracecluster/overlay/internal/simulation/experiment"
)

func newWhirlCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "whirl",
		Short: "Compare Whirl and C-PNS with Chord, on the clusters of several algorithms",
		Long: `Whirl measures degree, hops and query time as look-ups grow more local. Locality
is the share of look-ups that are for a near node: one of the sender's cluster,
as in the thesis, or one of as many that are nearest to it. Chord makes the same
look-ups.`,
		Example: "  overlay-node simulate whirl --nodes 1024 --format svg > whirl.svg",
	}
	var w experiment.Whirl
	flags := cmd.Flags()
	overlays := flags.StringSlice("overlay", []string{"whirl", "chord-cpns"}, "the overlays to set beside Chord")
	algorithms := flags.StringSlice("algorithm", []string{"tr-refined", "tr", "vivaldi"}, "the algorithms that make the clusters")
	flags.IntVar(&w.Clusters, "clusters", 32, "the number of leaf clusters")
	flags.Float64SliceVar(&w.Localities, "locality", []float64{0, 0.9}, "the localities to measure at")
	flags.BoolVar(&w.WholeTree, "whole-tree", false, "use every tier of the tree, not just its root and leaves")

	return asExperiment(cmd, 4096, func(ctx context.Context, setting experiment.Setting) (_ render.Table, err error) {
		w.Designs, err = findDesigns(*overlays)
		if err := cmp.Or(checkClusters(w.Clusters, setting), checkLocalities(w.Localities...), err); err != nil {
			return render.Table{}, err
		}
		for _, name := range *algorithms {
			w.Algorithms = append(w.Algorithms, clustering.Algorithm(name))
		}
		return w.Run(ctx, setting)
	})
}

func newCycloneCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "cyclone",
		Short: "Compare the degree and hops of seven DHTs, flat and clustered",
		Long: `Cyclone builds each DHT twice, and makes the same look-ups in both. Clusters are
drawn by lot, with sizes by Zipf's law. Locality is the share of look-ups that
are for a node of the sender's cluster. Chord's clustered form is Whirl. For
query times on a network, use "simulate whirl --overlay".`,
		Example: "  overlay-node simulate cyclone --nodes 512 --overlay kademlia,pastry",
	}
	pairs := cyclonePairs()
	var names []string
	for _, pair := range pairs {
		names = append(names, pair[0].Name)
	}
	var c experiment.Cyclone
	flags := cmd.Flags()
	chosen := flags.StringSlice("overlay", names, "the DHTs, by their flat names")
	flags.IntVar(&c.Clusters, "clusters", 32, "the number of clusters")
	flags.Float64SliceVar(&c.Localities, "locality", []float64{0, 0.9}, "the localities to measure at")

	return asExperiment(cmd, 4096, func(ctx context.Context, setting experiment.Setting) (render.Table, error) {
		if setting.Topology != nil {
			return render.Table{}, errors.New(`hops need no --topology; "simulate whirl --overlay" measures times on one`)
		}
		if err := cmp.Or(checkClusters(c.Clusters, setting), checkLocalities(c.Localities...)); err != nil {
			return render.Table{}, err
		}
		for _, name := range *chosen {
			i := slices.Index(names, name)
			if i < 0 {
				return render.Table{}, fmt.Errorf("there is no DHT %q; choose from %s", name, strings.Join(names, ", "))
			}
			c.Pairs = append(c.Pairs, pairs[i])
		}
		return c.Run(ctx, setting)
	})
}

func newLoadCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "load",
		Short: "Compare how evenly Whirl and Chord spread paths over nodes and links",
		Long: `Load follows the path from every node to every other, whatever --lookups says.
Loads are multiples of those in a Chord whose ids are evenly spaced. Clusters
are drawn by lot, with sizes by Zipf's law.`,
		Example: "  overlay-node simulate load --nodes 512",
	}
	var l experiment.Load
	cmd.Flags().IntSliceVar(&l.Clusters, "clusters", []int{8, 32, 128}, "the numbers of clusters to measure at")
	return asExperiment(cmd, 2048, func(ctx context.Context, setting experiment.Setting) (render.Table, error) {
		if setting.Topology != nil {
			return render.Table{}, errors.New("loads need no --topology")
		}
		for _, clusters := range l.Clusters {
			if err := checkClusters(clusters, setting); err != nil {
				return render.Table{}, err
			}
		}
		return l.Run(ctx, setting)
	})
}

func newCostCheckCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "cost",
		Short: "Check the cost model against Whirl and a superpeer overlay on a full id space",
		Long: `Cost has every node look every node up, hop by hop, and sets the counts beside
the model's. A peer's load is the hops that it makes while each node makes one
look-up.`,
		Args: cobra.NoArgs,
	}
	var c experiment.Cost
	flags := cmd.Flags()
	flags.IntVar(&c.Space.IDBits, "id-bits", 8, "the overlay has 2^`D` nodes")
	flags.IntVar(&c.Space.ClusterBits, "cluster-bits", 4, "a cluster has 2^`d` nodes")
	flags.Float64SliceVar(&c.Localities, "locality", []float64{0, 0.5, 1}, "the localities to measure at")
	format := cli.AddFormatFlag(cmd, render.FormatSVG)

	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		const maxBits = 11 // four million look-ups
		if err := cmp.Or(between("--id-bits", 1, maxBits, c.Space.IDBits), checkLocalities(c.Localities...)); err != nil {
			return err
		}
		if c.Space.ClusterBits < 0 || c.Space.ClusterBits >= c.Space.IDBits {
			return errors.New("--cluster-bits must be at least 0, and less than --id-bits")
		}
		table, err := c.Run(cmd.Context())
		if err != nil {
			return err
		}
		return table.Write(cmd.OutOrStdout(), format.Format())
	}
	return cmd
}
