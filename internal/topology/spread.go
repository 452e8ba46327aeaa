package topology

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/tracecluster/tracecluster/internal/topology/treeapi"
)

// Spread chooses hosts so that the fewest pairs share a leaf, then the fewest share a cluster
// one tier up, and so on to the root. They are in as many clusters as can be at every tier,
// and any start of the list is the answer for that count.
//
// Taking a host adds as many pairs at each tier as its cluster there has hosts already. Those
// costs only rise, so it is best to take the cheapest host each time. The order in which that
// would happen is found for all hosts at once, by one sort for each tier.
func (t *Tree) Spread(q treeapi.Question) (treeapi.Choice, error) {
	candidates, choice, err := t.inLeaves(q)
	if err != nil {
		return choice, err
	}
	// Turns go by the cost so far. Those that cost the same form a class.
	type turn struct{ class, pairs, candidate int32 }
	turns, taken := make([]turn, len(candidates)), make([]int32, len(t.Clusters))
	for i := range turns {
		turns[i].candidate = int32(i)
	}
	for tier := t.Depth(); tier > 0; tier-- {
		clear(taken)
		for i := range turns {
			c := candidates[turns[i].candidate].Cluster.At(tier)
			turns[i].pairs = taken[c.index]
			taken[c.index]++
		}
		slices.SortFunc(turns, func(a, b turn) int { return int(cmp.Or(a.class-b.class, a.pairs-b.pairs, a.candidate-b.candidate)) })
		class, last := int32(-1), turn{class: -1}
		for i, next := range turns {
			if next.class != last.class || next.pairs != last.pairs {
				class++
			}
			turns[i].class, last = class, next
		}
	}

	used := make([]bool, len(t.Clusters))
	for _, turn := range turns[:q.Count] {
		l := candidates[turn.candidate]
		reason := "shares " + l.Cluster.phrase + " with an earlier one"
		if i := slices.IndexFunc(l.Cluster.Path[min(1, l.Cluster.Tier()):], func(c *Cluster) bool { return !used[c.index] }); i >= 0 {
			reason = "the first in " + l.Cluster.At(i+1).phrase
		}
		for _, c := range l.Cluster.Path {
			used[c.index] = true
		}
		choose(&choice, l.place(reason))
	}
	choice.Reason = t.describeSpread(used, q.Count)
	return choice, nil
}

// describeSpread counts the clusters that are used at each tier.
func (t *Tree) describeSpread(used []bool, hosts int) string {
	if t.Depth() == 0 {
		return "the tree is one cluster, so no choice is better than another"
	}
	counts := make([]int, len(t.Levels))
	for _, c := range t.Clusters {
		if used[c.index] {
			counts[c.Tier()]++
		}
	}
	var parts []string
	for tier := 1; tier < len(counts); tier++ {
		parts = append(parts, fmt.Sprintf("%s %d", cmp.Or(t.Levels[tier], unnamedLevel(tier)), counts[tier]))
	}
	return fmt.Sprintf("the %d are in as many clusters as can be at each level: %s", hosts, strings.Join(parts, ", "))
}
