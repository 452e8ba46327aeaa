package command

import (
	"context"
	"errors"
	"fmt"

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
		case m.Messages < 1 || m.Messages > maxLookups:
			return render.Table{}, fmt.Errorf("--messages is not between 1 and %d", maxLookups)
		}
		if m.Designs, err = findDesigns(*overlays); err != nil {
			return render.Table{}, err
		}
		return m.Run(ctx, setting)
	})
}
