package topology

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/tracecluster/tracecluster/internal/problem"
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
	if len(candidates) >= 1<<turnBits {
		return choice, problem.BadRequest("among: %d candidates are too many to spread", len(candidates))
	}
	used := make([]bool, len(t.Clusters))
	for _, turn := range t.turnsOf(candidates)[:q.Count] {
		l := candidates[turn.candidate()]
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

// A turn sorts by three numbers of turnBits each: its class, which is the rank of its cost at
// the tiers so far; its cost at this tier; and the candidate's position in the question.
type turn uint64

const turnBits = 21

func newTurn(class, pairs, candidate int) turn {
	return turn(class)<<(2*turnBits) | turn(pairs)<<turnBits | turn(candidate)
}

func (t turn) candidate() int { return int(t & (1<<turnBits - 1)) }

// turnsOf returns the order in which the candidates would be taken.
func (t *Tree) turnsOf(candidates []Location) []turn {
	turns, taken := make([]turn, len(candidates)), make([]int, len(t.Clusters))
	for i := range turns {
		turns[i] = newTurn(0, 0, i)
	}
	for tier := t.Depth(); tier > 0; tier-- {
		clear(taken)
		class, cost := 0, turn(0)
		for i, last := range turns {
			if last>>turnBits != cost {
				class, cost = class+1, last>>turnBits
			}
			c := candidates[last.candidate()].Cluster.At(tier)
			turns[i] = newTurn(class, taken[c.index], last.candidate())
			taken[c.index]++
		}
		slices.Sort(turns)
	}
	return turns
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
