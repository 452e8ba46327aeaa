package naming

import (
	"slices"

	"github.com/tracecluster/tracecluster/api"
)

// These methods put the names into the API's answers, and change no argument. Nil has no names.

// Name returns a cluster's name, or "".
func (n *Names) Name(cluster string) string {
	if n == nil {
		return ""
	}
	return n.Clusters[cluster]
}

// Level returns a tier's name, or "".
func (n *Names) Level(tier int) string {
	if n == nil || tier >= len(n.Levels) {
		return ""
	}
	return n.Levels[tier]
}

// OnTiers names the way from the root to a cluster.
func (n *Names) OnTiers(tiers []api.Tier) []api.Tier {
	return named(n, tiers, func(tier int, t *api.Tier) { t.Name, t.Level = n.Name(t.ID), n.Level(tier) })
}

// OnClusters names some clusters.
func (n *Names) OnClusters(clusters ...api.Cluster) []api.Cluster {
	return named(n, clusters, func(_ int, c *api.Cluster) { c.Name, c.Level = n.Name(c.ID), n.Level(c.Tier) })
}

// OnLevels names some levels.
func (n *Names) OnLevels(levels []api.Level) []api.Level {
	return named(n, levels, func(_ int, l *api.Level) { l.Name = n.Level(l.Tier) })
}

func named[T any](n *Names, items []T, name func(int, *T)) []T {
	if n != nil {
		items = slices.Clone(items)
		for i := range items {
			name(i, &items[i])
		}
	}
	return items
}
