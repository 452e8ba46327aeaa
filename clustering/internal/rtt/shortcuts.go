package rtt

import (
	"slices"

	"github.com/tracecluster/tracecluster/clustering/internal/evidence"
	"github.com/tracecluster/tracecluster/clustering/internal/index"
	"github.com/tracecluster/tracecluster/internal/compute/parallel"
)

// These trade time against false RTTs that stay (TestFalseRTTsLeaveTheTreeOfTheRest).
const (
	// Each site's shortest RTTs are tested: minTested, or maxTests shared among a small fleet.
	minTested, maxTests = 12, 400_000
	// There are up to maxHearings. In each, an RTT is put to nearWitnesses, and falls if two
	// in five have one to the other end that is over nearFactor times the way by the first.
	maxHearings, nearWitnesses, nearFactor = 4, 8, 1.2
)

// shortCuts returns, for each site, the RTTs to its peers that the neighbours of both refute.
// They tell more than other hosts do: a site that is near another is near that one's neighbours.
// Real routes break that rule often enough that it pays only in a fleet that has false RTTs.
// Those make false neighbours, so each hearing asks only those that the last one believed.
func shortCuts(peers []Vector) []Vector {
	byRTT, refuted := make([][]Entry, len(peers)), make([]Vector, len(peers))
	parallel.For(len(peers), func(i int) { byRTT[i] = slices.SortedFunc(slices.Values(peers[i]), ByRTT) })
	believed, neighbours := slices.Clone(peers), slices.Clone(byRTT)
	for range maxHearings {
		next := make([]Vector, len(peers))
		parallel.For(len(peers), func(i int) {
			for _, e := range index.Head(byRTT[i], max(minTested, maxTests/len(peers))) {
				if neighboursRefute([2][]Entry{neighbours[i], neighbours[e.To]}, [2]Vector{believed[e.To], believed[i]}, e.RTT) {
					next[i] = append(next[i], e)
				}
			}
		})
		next = bothWays(next)
		if slices.EqualFunc(next, refuted, slices.Equal) {
			break
		}
		refuted = next
		parallel.For(len(peers), func(i int) {
			believed[i], neighbours[i] = without(peers[i], refuted[i]), without(byRTT[i], refuted[i])
		})
	}
	return refuted
}

// neighboursRefute takes two sites' neighbours by rising RTT, and for each the other site's RTTs.
func neighboursRefute(neighbours [2][]Entry, others [2]Vector, rtt evidence.Millis) bool {
	witnesses, contradictions := 0, 0
	for asked := 0; asked < 2*maxWitnesses && witnesses < nearWitnesses && len(neighbours[0])+len(neighbours[1]) > 0; asked++ {
		side := 0
		if len(neighbours[0]) == 0 || len(neighbours[1]) > 0 && neighbours[1][0].RTT < neighbours[0][0].RTT {
			side = 1
		}
		near := neighbours[side][0]
		neighbours[side] = neighbours[side][1:]
		if far := others[side].RTTTo(near.To); far >= near.RTT && far < evidence.Unknown {
			if witnesses++; far > nearFactor*(near.RTT+rtt)+detourSlack {
				contradictions++
			}
		}
	}
	return contradictions >= minContradictions && 5*contradictions >= 2*witnesses
}

// bothWays adds to each site's entries those that others have for it.
func bothWays(vectors []Vector) []Vector {
	both := make([]Vector, len(vectors))
	for i, v := range vectors {
		for _, e := range v {
			both[i], both[e.To] = append(both[i], e), append(both[e.To], Entry{int32(i), e.RTT})
		}
	}
	for i, v := range both {
		both[i] = v.Sorted()
	}
	return both
}

// without returns the entries that a vector lacks, in their order.
func without[V ~[]Entry](entries V, dropped Vector) V {
	if len(dropped) == 0 {
		return entries
	}
	return slices.DeleteFunc(slices.Clone(entries), func(e Entry) bool { return dropped.RTTTo(e.To) < evidence.Unknown })
}

// drop takes RTTs to peers out of the sites' vectors.
func (x *Estimator) drop(refuted []Vector) {
	count := 0
	for i, v := range refuted {
		if count += len(v); len(v) > 0 {
			x.Vectors[i] = slices.DeleteFunc(slices.Clone(x.Vectors[i]), func(e Entry) bool { return v.RTTTo(e.To-x.FirstSite) < evidence.Unknown })
		}
	}
	x.ShortCuts += count / 2 // each is listed from both ends
}
