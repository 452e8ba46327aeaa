// Package command has the commands and flags of overlay-node.
package command

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/spf13/cobra"
)

// New returns the root command.
func New() *cobra.Command {
	root := &cobra.Command{
		Use:   "overlay-node",
		Short: "Run or simulate overlays that put the clusters to work",
	}
	root.AddCommand(newRunCommand(), newPutCommand(), newGetCommand(), newSimulateCommand(), newCostCommand())
	return root
}

// between returns an error unless each value of a flag is within bounds. NaN is not.
func between[T int | float64](flag string, lowest, highest T, values ...T) error {
	if slices.ContainsFunc(values, func(v T) bool { return cmp.Less(v, lowest) || v > highest }) { // to Less, NaN is below all
		return fmt.Errorf("%s is not between %v and %v", flag, lowest, highest)
	}
	return nil
}

func checkLocalities(localities ...float64) error { return between("--locality", 0, 1, localities...) }
