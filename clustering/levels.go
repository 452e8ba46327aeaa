package clustering

import (
	"math"

	"github.com/tracecluster/tracecluster/clustering/internal/evidence"
	"github.com/tracecluster/tracecluster/clustering/internal/tree"
	"github.com/tracecluster/tracecluster/measure"
)

// A Level is all the clusters at one tier. It means the same across the fleet: where a
// site has no pods, or hides them, its cluster repeats at their level.
type Level struct {
	Tier, Clusters int
	// ByStructure counts the hosts whose clusters rest on path lengths and shared routers,
	// and ByDelay those whose clusters rest on RTTs, or on hops in a file without any.
	ByStructure, ByDelay int
	// MaxRouters is the most that lie between two hosts of a cluster that rests on structure.
	MaxRouters int
	// MaxRTT is the longest mean between two parts of a cluster that rests on RTTs.
	MaxRTT measure.RTT
	// Certainty is the share of the hosts whose cluster the evidence sets apart beyond its noise.
	Certainty float64
}

func levelsOf(root *tree.Node, timed bool) (levels []Level) {
	for depth, clusters := range root.Levels() {
		l := clusters[0].Level
		level := Level{
			Tier: depth + 1, Clusters: len(clusters), ByStructure: l.ByStructure, ByDelay: l.ByDelay,
			MaxRouters: l.Length, Certainty: math.Floor(100*certaintyOf(l)) / 100,
		}
		if l.ByDelay > 0 && timed {
			level.MaxRTT = evidence.RTTOf(l.RTT)
		}
		levels = append(levels, level)
	}
	return levels
}

func certaintyOf(l *tree.Level) float64 { return float64(l.Sure) / float64(l.ByStructure+l.ByDelay) }
