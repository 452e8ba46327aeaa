package topology

import (
	"cmp"
	"slices"

	"github.com/tracecluster/tracecluster/internal/problem"
	"github.com/tracecluster/tracecluster/internal/topology/treeapi"
	"github.com/tracecluster/tracecluster/measure"
)

// A Neighbour is a candidate, as it is seen from somewhere.
type Neighbour struct {
	*Location
	// Shared is the lowest cluster that holds both, or nil if the candidate's place is unknown.
	Shared *Cluster
	RTT    measure.RTT
}

// Origin is [Tree.Locate] for the place that a question is asked from, which must be known.
func (t *Tree) Origin(name string) (Location, error) {
	from := t.Locate(name)
	switch {
	case name == "":
		return from, problem.BadRequest("from is missing; give a host id or an address")
	case from.Cluster == nil:
		return from, problem.NotFound("the place of %.300q is unknown: %s", name, from.Basis)
	}
	return from, nil
}

// Nearest returns the first limit candidates: by the lowest cluster that they share with a placed
// origin, then by RTT, and then in their own order. Silent hosts come after the
// others, and those whose place is unknown last.
func (t *Tree) Nearest(from Location, candidates []Location, limit int) []Neighbour {
	tiers := len(from.Cluster.Path)
	groups := make([][]int, 2*tiers+1)
	for i := range candidates {
		group := 2 * tiers
		if l := &candidates[i]; l.Cluster != nil {
			if group = tiers - 1 - from.Cluster.Shared(l.Cluster).Tier(); l.Silent {
				group += tiers
			}
		}
		groups[group] = append(groups[group], i)
	}
	type entry struct {
		ms        float64
		candidate int
	}
	nearest, rtts := make([]Neighbour, 0, min(limit, len(candidates))), make([]measure.RTT, len(candidates))
	rttTo := t.rttsFrom(&from)
	for up, group := range groups {
		if len(nearest) == limit {
			break
		}
		var shared *Cluster
		if up < 2*tiers {
			shared = from.Cluster.Path[tiers-1-up%tiers]
		}
		entries := make([]entry, len(group))
		for i, candidate := range group {
			rtts[candidate] = rttTo(&candidates[candidate])
			entries[i] = entry{millis(rtts[candidate]), candidate}
		}
		slices.SortFunc(entries, func(a, b entry) int {
			switch {
			case a.ms < b.ms:
				return -1
			case a.ms > b.ms:
				return 1
			}
			return a.candidate - b.candidate
		})
		for _, e := range entries[:min(len(entries), limit-len(nearest))] {
			nearest = append(nearest, Neighbour{&candidates[e.candidate], shared, rtts[e.candidate]})
		}
	}
	return nearest
}

// rttsFrom gives one RTT for all the hosts of another leaf that are within the noise of each other,
// so that a rack's stay in the caller's order.
func (t *Tree) rttsFrom(from *Location) func(to *Location) measure.RTT {
	toLeaves := make([]measure.RTT, len(t.Clusters))
	return func(to *Location) measure.RTT {
		if to.Cluster == nil || to.Cluster == from.Cluster || millis(to.Cluster.RTT) >= noiseMS {
			return t.rttBetween(from, to)
		}
		if toLeaves[to.Cluster.index].IsZero() {
			toLeaves[to.Cluster.index] = t.rttBetween(from, to)
		}
		return toLeaves[to.Cluster.index]
	}
}

// rttBetween lets a host in an address's subnet stand in for it.
func (t *Tree) rttBetween(from, to *Location) measure.RTT {
	switch {
	case to.Cluster == nil:
		return measure.RTT{}
	case (from.Host == nil || to.Host == nil) && from.Cluster.At(to.Cluster.Tier()) == to.Cluster.At(from.Cluster.Tier()):
		return from.Cluster.Shared(to.Cluster).RTT // within one cluster, the stand-in is no better than any other
	}
	return t.RTT(from.near, to.near)
}

// Rank orders the candidates as [Tree.Nearest] does.
func (t *Tree) Rank(q treeapi.Question) (treeapi.Choice, error) {
	if q.Count < 0 {
		return treeapi.Choice{}, problem.BadRequest("count: %d is negative", q.Count)
	}
	from, badOrigin := t.Origin(q.From)
	candidates, err := t.Select(q)
	if err := cmp.Or(badOrigin, err); err != nil {
		return treeapi.Choice{}, err
	}
	nearest := t.Nearest(from, candidates, cmp.Or(q.Count, len(candidates)))
	choice := t.choiceOf(len(nearest))
	reasons := map[*Cluster]string{}
	for _, c := range from.Cluster.Path {
		reasons[c] = "shares " + c.phrase
	}
	if root := from.Cluster.Path[0]; root.Name == "" && len(root.Children) > 0 {
		reasons[root] = "shares only the root"
	}
	for _, n := range nearest {
		place := n.place(reasons[n.Shared])
		place.RTT = n.RTT
		choose(&choice, place)
	}
	choice.Reason = from.place("by the lowest cluster shared with " + from.Name + " in " + from.Cluster.phrase + ", and then by RTT").Reason
	return choice, nil
}

// Two RTTs are alike if they differ by less than a millisecond, which is noise, or by less than a tenth.
const noiseMS, noiseShare = 1, 0.1

// IsAsNearAs reports whether there is nothing to choose between a neighbour and one that came before it.
func (n Neighbour) IsAsNearAs(first Neighbour) bool {
	least := millis(first.RTT)
	return n.Shared == first.Shared && n.Silent == first.Silent && millis(n.RTT) <= least+max(noiseMS, noiseShare*least)
}
