package command

import (
	"cmp"
	"context"
	"errors"

	"github.com/spf13/cobra"

	"github.com/tracecluster/tracecluster/internal/cli"
	"github.com/tracecluster/tracecluster/internal/cli/render"
	"github.com/tracecluster/tracecluster/internal/sim/netsim"
	"github.com/tracecluster/tracecluster/overlay/internal/simulation/experiment"
)

func newSimulateCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "simulate EXPERIMENT",
		Short: "Rerun an experiment from the overlays' papers, and print or plot it",
		Long: `Simulate runs the code that real nodes run, on a simulated network. Nodes join
and look keys up by messages alone. The same flags give the same figures.`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	cmd.AddCommand(newWhirlCommand(), newCycloneCommand(), newLoadCommand(), newCANCommand(), newCostCheckCommand(), newMulticastCommand(), newLocationCommand())
	cmd.AddCommand(newSaxonsLinksCommand(), newSaxonsDHTCommand(), newSaxonsChurnCommand(), newSaxonsMovesCommand())
	return cmd
}

// These only catch a slip of the hand, which would run for days.
const maxNodes, maxLookups = 100_000, 1_000_000

// An experimentFunc checks the flags of its own command, and runs.
type experimentFunc func(context.Context, experiment.Setting) (render.Table, error)

// asExperiment gives cmd the flags of every experiment, and has it print the
// table that run returns. Nodes is the default size.
func asExperiment(cmd *cobra.Command, nodes int, run experimentFunc) *cobra.Command {
	var setting experiment.Setting
	flags := cmd.Flags()
	flags.IntVar(&setting.Nodes, "nodes", nodes, "the size of the overlay")
	flags.IntVar(&setting.Lookups, "lookups", 10_000, "the size of the sample behind each row")
	flags.Uint64Var(&setting.Seed, "seed", 1, "the seed of every random choice")
	topology := flags.String("topology", "", "a `file` of lines \"router router latency_ms [routing_weight]\", instead of a generated network")
	format := cli.AddFormatFlag(cmd, render.FormatSVG)

	cmd.Args = cobra.NoArgs
	cmd.RunE = func(cmd *cobra.Command, _ []string) (err error) {
		if err := cmp.Or(between("--nodes", 2, maxNodes, setting.Nodes), between("--lookups", 1, maxLookups, setting.Lookups)); err != nil {
			return err
		}
		if *topology != "" {
			if setting.Topology, err = netsim.ReadTopology(cmd.Context(), *topology, cmd.InOrStdin()); err != nil {
				return err
			}
		}
		setting.Progress = cmd.ErrOrStderr()
		table, err := run(cmd.Context(), setting)
		if err != nil {
			return err
		}
		return table.Write(cmd.OutOrStdout(), format.Format())
	}
	return cmd
}

func checkClusters(clusters int, setting experiment.Setting) error {
	if clusters < 2 || clusters > setting.Nodes/2 {
		return errors.New("--clusters is not between 2 and half of --nodes")
	}
	return nil
}
