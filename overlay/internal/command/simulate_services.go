package command

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/spf13/cobra"

	"github.com/tracecluster/tracecluster/internal/cli/render"
	"github.com/tracecluster/tracecluster/overlay/internal/service/multicast"
	"github.com/tracecluster/tracecluster/overlay/internal/simulation/experiment"
)

func newMulticastCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "multicast",
		Short: "Compare naive and smart flooding with trees of degree 2, 4 and 8",
		Long: `Multicast measures the relative delay penalty (a message's delay over the direct
one) and the duplicates for each delivery, as the overlay doubles up to --nodes.
Without --topology, all hosts are 200 ms apart. Each row has --lookups divided by
its size in messages, and at least --messages.`,
		Example: "  overlay-node simulate multicast --nodes 1024 --overlay can-2d,can-6d",
	}
	var m experiment.Multicast
	flags := cmd.Flags()
	overlays := flags.StringSlice("overlay", []string{"chord", "can"}, "the overlays: rings or CANs")
	flags.IntVar(&m.Smallest, "smallest", 256, "the size to start at")
	flags.Uint8Var(&m.Bits, "bits", 0, "the length of the prefix; with 0, a message is for every node")
	flags.IntVar(&m.Messages, "messages", 5, "the least number of messages behind each row")

	return asExperiment(cmd, 8192, func(ctx context.Context, setting experiment.Setting) (_ render.Table, err error) {
		switch {
		case m.Smallest < 2:
			return render.Table{}, errors.New("--smallest is less than 2")
		case m.Bits > multicast.MaxBits:
			return render.Table{}, fmt.Errorf("--bits is more than %d", multicast.MaxBits)
		}
		m.Designs, err = findDesigns(*overlays)
		if err := cmp.Or(between("--messages", 1, maxLookups, m.Messages), err); err != nil {
			return render.Table{}, err
		}
		return m.Run(ctx, setting)
	})
}

func newCANCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "can",
		Short: "Compare CAN with several realities, with shared zones and with several hashes",
		Long: `CAN measures the hops and time to the nearest owner of a key, the neighbours of a
node, and the keys that lose every owner when a quarter of the nodes fail. Real
nodes divide the torus, and the look-ups are worked out from their zones.`,
		Example: "  overlay-node simulate can --nodes 256 --factor 1,2",
	}
	var c experiment.CAN
	cmd.Flags().IntVar(&c.Dimensions, "dimensions", 2, "those of the torus")
	cmd.Flags().IntSliceVar(&c.Factors, "factor", []int{1, 2, 4}, "the numbers of realities, of nodes in a zone, and of hashes")
	return asExperiment(cmd, 1024, func(ctx context.Context, setting experiment.Setting) (render.Table, error) {
		if err := cmp.Or(between("--dimensions", 1, 64, c.Dimensions), between("--factor", 1, min(16, setting.Nodes), c.Factors...)); err != nil {
			return render.Table{}, err
		}
		return c.Run(ctx, setting)
	})
}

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
		l.Designs, err = findDesigns(*overlays)
		if err := cmp.Or(checkClusters(l.Clusters, setting), err); err != nil {
			return render.Table{}, err
		}
		if slices.ContainsFunc(l.Copies, func(copies int) bool { return copies < 1 || copies >= setting.Nodes }) {
			return render.Table{}, errors.New("--copies must be at least 1, and less than --nodes")
		}
		return l.Run(ctx, setting)
	})
}
