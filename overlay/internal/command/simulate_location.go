package command

import (
	"context"
	"errors"
	"slices"

	"github.com/spf13/cobra"

	"github.com/tracecluster/tracecluster/internal/cli/render"
	"github.com/tracecluster/tracecluster/overlay/internal/simulation/experiment"
)

func newLocationCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "location",
		Short: "Compare tiered and flat overlays at sending to the nearest copy of an object",
		Long: `Location publishes objects at random hosts, and sends to them from others. Stretch
is the time until a message arrives, search included, over the delay to the
nearest copy. Choice is the delay to the copy that got it, over the same. Local
callers are those with a copy in their own leaf cluster.`,
		Example: "  overlay-node simulate location --overlay whirl,can-rtt --copies 8",
	}
	var l experiment.Location
	flags := cmd.Flags()
	overlays := flags.StringSlice("overlay", []string{"whirl", "chord"}, "the overlays to compare")
	flags.StringVar((*string)(&l.Algorithm), "algorithm", "tr-refined", "the algorithm that makes the clusters")
	flags.IntVar(&l.Clusters, "clusters", 32, "the number of leaf clusters")
	flags.IntSliceVar(&l.Copies, "copies", []int{1, 4, 16, 64}, "the numbers of copies to measure at")

	return asExperiment(cmd, 1024, func(ctx context.Context, setting experiment.Setting) (_ render.Table, err error) {
		switch {
		case l.Clusters < 2 || l.Clusters > setting.Nodes/2:
			return render.Table{}, errors.New("--clusters is not between 2 and half of --nodes")
		case slices.ContainsFunc(l.Copies, func(copies int) bool { return copies < 1 || copies >= setting.Nodes }):
			return render.Table{}, errors.New("--copies must be at least 1, and less than --nodes")
		}
		if l.Designs, err = findDesigns(*overlays); err != nil {
			return render.Table{}, err
		}
		return l.Run(ctx, setting)
	})
}
