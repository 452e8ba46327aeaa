package command

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/tracecluster/tracecluster/internal/cli"
	"github.com/tracecluster/tracecluster/internal/cli/render"
	"github.com/tracecluster/tracecluster/overlay/internal/simulation/experiment"
)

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
		switch {
		case c.Space.IDBits < 1 || c.Space.IDBits > maxBits:
			return fmt.Errorf("--id-bits is not between 1 and %d", maxBits)
		case c.Space.ClusterBits < 0 || c.Space.ClusterBits >= c.Space.IDBits:
			return errors.New("--cluster-bits must be at least 0, and less than --id-bits")
		}
		if err := checkLocalities(c.Localities...); err != nil {
			return err
		}
		table, err := c.Run(cmd.Context())
		if err != nil {
			return err
		}
		return table.Write(cmd.OutOrStdout(), format.Format())
	}
	return cmd
}
