package tree

import (
	"fmt"
	"strings"

	"github.com/tracecluster/tracecluster/api"
)

// Served returns the tree's levels and warnings as the API has them.
func (t Tree) Served() (levels []api.Level, warnings []api.Warning) {
	for _, l := range t.Levels {
		levels = append(levels, api.Level{
			Tier: l.Tier, Clusters: l.Clusters, ByStructure: l.ByStructure, ByDelay: l.ByDelay,
			MaxRouters: l.MaxRouters, MaxRTT: l.MaxRTT, Certainty: l.Certainty,
		})
	}
	for _, w := range t.Warnings {
		warnings = append(warnings, api.Warning{Kind: string(w.Kind), Message: w.Message})
	}
	return levels, warnings
}

// Basis says in a few words what the hosts of a level's clusters have in common.
func Basis(l api.Level) string {
	var bases []string
	switch {
	case l.ByStructure == 0:
	case l.MaxRouters <= 1:
		bases = append(bases, "one switch")
	default:
		bases = append(bases, fmt.Sprintf("paths of up to %d routers", l.MaxRouters))
	}
	switch ms, timed := l.MaxRTT.Millis(); {
	case l.ByDelay == 0:
	case !timed:
		bases = append(bases, "few hops")
	case ms == 0:
		bases = append(bases, "long RTTs to all others")
	case ms < 10:
		bases = append(bases, fmt.Sprintf("RTTs of up to %.2g ms", ms))
	default:
		bases = append(bases, fmt.Sprintf("RTTs of up to %.0f ms", ms))
	}
	return strings.Join(bases, ", or ")
}
