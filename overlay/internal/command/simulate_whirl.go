package command

import (
	"context"
	"errors"

	"github.com/spf13/cobra"

	"github.com/tracecluster/tracecluster/clustering"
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

	return asExperiment(cmd, 4096, func(ctx context.Context, setting experiment.Setting) (render.Table, error) {
		if w.Clusters < 2 || w.Clusters > setting.Nodes/2 {
			return render.Table{}, errors.New("--clusters is not between 2 and half of --nodes")
		}
		if err := checkLocalities(w.Localities...); err != nil {
			return render.Table{}, err
		}
		for _, name := range *overlays {
			design, err := findDesign(name)
			if err != nil {
				return render.Table{}, err
			}
			w.Designs = append(w.Designs, design)
		}
		for _, name := range *algorithms {
			w.Algorithms = append(w.Algorithms, clustering.Algorithm(name))
		}
		return w.Run(ctx, setting)
	})
}
