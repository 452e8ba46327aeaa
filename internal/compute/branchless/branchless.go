// Package branchless serves inner loops whose conditions are too random for the
// processor to predict.
package branchless

// OneIf returns 1 or 0. It compiles to a single instruction without a branch.
func OneIf(condition bool) int {
	if condition {
		return 1
	}
	return 0
}
