package command

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/tracecluster/tracecluster/internal/cli/render"
	"github.com/tracecluster/tracecluster/overlay"
	"github.com/tracecluster/tracecluster/overlay/chord"
	"github.com/tracecluster/tracecluster/overlay/internal/simulation/experiment"
	"github.com/tracecluster/tracecluster/overlay/kademlia"
	"github.com/tracecluster/tracecluster/overlay/pastry"
	"github.com/tracecluster/tracecluster/overlay/pgrid"
	"github.com/tracecluster/tracecluster/overlay/rchord"
	"github.com/tracecluster/tracecluster/overlay/symphony"
	"github.com/tracecluster/tracecluster/overlay/tapestry"
	"github.com/tracecluster/tracecluster/overlay/whirl"
)

// cyclonePairs has the flat and the clustered design of each DHT.
func cyclonePairs() [][2]overlay.Design {
	return [][2]overlay.Design{
		{chord.Design(), whirl.Design()},
		{rchord.Design(), rchord.Cyclone()},
		{symphony.Design(), symphony.Cyclone()},
		{kademlia.Design(), kademlia.Cyclone()},
		{pgrid.Design(), pgrid.Cyclone()},
		{pastry.Design(), pastry.Cyclone()},
		{tapestry.Design(), tapestry.Cyclone()},
	}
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
		switch {
		case setting.Topology != nil:
			return render.Table{}, errors.New(`hops need no --topology; "simulate whirl --overlay" measures times on one`)
		case c.Clusters < 2 || c.Clusters > setting.Nodes/2:
			return render.Table{}, errors.New("--clusters is not between 2 and half of --nodes")
		}
		if err := checkLocalities(c.Localities...); err != nil {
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
