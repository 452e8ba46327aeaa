package command

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/tracecluster/tracecluster/internal/cli/render"
	"github.com/tracecluster/tracecluster/overlay/internal/simulation/experiment"
	"github.com/tracecluster/tracecluster/overlay/saxons"
)

func newSaxonsLinksCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "saxons",
		Short: "Compare the paths through Saxons meshes with those through random links",
		Long: `Saxons measures the quickest paths through each mesh as its links are tuned. They
lead from a hundred nodes to every other node, whatever --lookups says.`,
		Example: "  overlay-node simulate saxons --nodes 1600 --format svg > saxons.svg",
	}
	var x experiment.Saxons
	return asSaxonsExperiment(cmd, &x, 12_800, x.Links)
}

func newSaxonsDHTCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "saxons-dht",
		Short: "Compare the hash table on Saxons with Chord at equal degree: latency and balance",
	}
	var x experiment.Saxons
	addChordFlag(cmd, &x)
	keys := cmd.Flags().Int("keys-per-node", 100, "the keys for each node, on average, when their balance is measured")
	return asSaxonsExperiment(cmd, &x, 12_800, func(ctx context.Context, s experiment.Setting) (render.Table, error) {
		if err := between("--keys-per-node", 1, 1000, *keys); err != nil {
			return render.Table{}, err
		}
		return x.Lookups(ctx, s, *keys)
	})
}

func newSaxonsChurnCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "saxons-churn",
		Short: "Count failed look-ups on Saxons and Chord while nodes fail and join",
	}
	var x experiment.Saxons
	addChordFlag(cmd, &x)
	lifetimes := cmd.Flags().DurationSlice("lifetime", []time.Duration{4 * time.Hour, time.Hour, 15 * time.Minute}, "the mean lifetimes of a node")
	cmd.Flags().Float64Var(&x.Bias, "bias", 1, "how many times likelier a Saxons node is to fail than one a level below it")
	span := cmd.Flags().Duration("span", 30*time.Second, "the simulated time in which the look-ups for one lifetime are made")
	return asSaxonsExperiment(cmd, &x, 3200, func(ctx context.Context, s experiment.Setting) (render.Table, error) {
		if slices.ContainsFunc(*lifetimes, func(d time.Duration) bool { return d < 10*time.Second || d > 1000*time.Hour }) {
			return render.Table{}, errors.New("--lifetime is not between 10s and 1000h")
		}
		if *span < time.Second || *span > time.Hour {
			return render.Table{}, errors.New("--span is not between 1s and 1h")
		}
		if err := between("--bias", 1, 1000, x.Bias); err != nil {
			return render.Table{}, err
		}
		return x.Churn(ctx, s, *lifetimes, *span)
	})
}

func newSaxonsMovesCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "saxons-moves",
		Short: "Count the keys that change owner on Saxons and Chord when nodes are replaced",
	}
	var x experiment.Saxons
	addChordFlag(cmd, &x)
	replaced := cmd.Flags().IntSlice("replace", []int{4, 16, 64}, "the numbers of nodes that fail, and of new ones that join")
	rest := cmd.Flags().Duration("rest", 0, "first count the keys that move in this time with no change at all")
	return asSaxonsExperiment(cmd, &x, 3200, func(ctx context.Context, s experiment.Setting) (render.Table, error) {
		if slices.ContainsFunc(*replaced, func(n int) bool { return n < 1 || n > s.Nodes }) {
			return render.Table{}, errors.New("--replace is not between 1 and --nodes")
		}
		if *rest < 0 || *rest > 24*time.Hour {
			return render.Table{}, errors.New("--rest is not between 0s and 24h")
		}
		return x.Moves(ctx, s, *rest, slices.Sorted(slices.Values(*replaced)))
	})
}

func addChordFlag(cmd *cobra.Command, x *experiment.Saxons) {
	cmd.Flags().BoolVar(&x.Chord, "chord", true, "measure Chord too, as the baseline")
}

// asSaxonsExperiment is asExperiment with flags that fill in x.
func asSaxonsExperiment(cmd *cobra.Command, x *experiment.Saxons, nodes int, run experimentFunc) *cobra.Command {
	x.Settings = saxons.DefaultSettings()
	addMeshFlags(cmd, "", &x.Settings)
	flags := cmd.Flags()
	flags.StringSliceVar(&x.Meshes, "mesh", []string{"landmarks", "probe", "cluster"}, "how each mesh finds its links: random, landmarks, probe or cluster")
	flags.IntVar(&x.Landmarks, "landmarks", 8, "the number of landmark nodes")
	flags.StringVar((*string)(&x.Algorithm), "algorithm", "tr-refined", "the `algorithm` that makes the clusters")
	flags.IntVar(&x.ClusterSize, "cluster-size", 50, "the mean number of hosts in a leaf cluster")

	return asExperiment(cmd, nodes, func(ctx context.Context, s experiment.Setting) (render.Table, error) {
		switch {
		case x.Landmarks < 1 || x.Landmarks > min(s.Nodes, 64):
			return render.Table{}, errors.New("--landmarks is not between 1 and 64, or is more than --nodes")
		case x.ClusterSize < 2:
			return render.Table{}, errors.New("--cluster-size is less than 2")
		}
		if err := x.Validate(); err != nil {
			return render.Table{}, err
		}
		return run(ctx, s)
	})
}
