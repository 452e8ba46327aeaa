package linkage

import (
	"cmp"
	"math"
	"slices"

	"github.com/tracecluster/tracecluster/clustering/internal/evidence"
	"github.com/tracecluster/tracecluster/clustering/internal/fabric"
	"github.com/tracecluster/tracecluster/clustering/internal/tree"
)

// These trade levels that say little against boundaries that go unnamed (TestOnlyDistinctGroupsOfLeavesMakeALevel).
const (
	// There are at most maxLevels between the sites or leaves and the root.
	maxLevels = 3
	// minMerit is what a level must add for the average host: a tenth more than [tree.TierContrast].
	minMerit = 0.1
	// Above fabrics, RTTs that are regionGap times as long as all the shorter ones set regions apart, however
	// few hosts they have. Sites that just happen to be nearer than others need regionMerit.
	regionGap, regionMerit = 3, 0.3
	// Where a level's clusters would have over maxFanOut children on average, a tenth of that is enough.
	maxFanOut = 16
	// A level that is not clear has spacing times as many clusters as the one above, or more, and the next as many again.
	spacing = 1.5
	// A cluster that leaves out under one host in restOneIn says little, however it stands out.
	restOneIn = 10
)

// A level of the previous tree goes on while the average host keeps minKept of its cluster there.
// With more, levels come and go with jitter, and every host's path with them (TestHalfAnsweredRoundsMoveNoOne).
const minKept = 0.6

// A clear cut is forgiven this share of its difference from a previous level. With none, a site that was
// rerouted can become a level of its own by noise (TestAReroutedSiteMovesAndNoOneElse).
const clearBonus = 0.25

// A levelSearch looks for the ranks at which to cut the whole dendrogram.
type levelSearch struct {
	*Dendrogram
	merges []int32 // those above the leaves and the fabrics, by rising rank
	// merit is what each branch would add to a level, for the average host.
	merit []float64
	// taken has the number of merges below each level so far, the lowest and the root among them.
	taken []int
}

// ranksOfLevels returns, from the top down, the ranks of the levels above the leaves: those of
// the fabrics, and the few RTTs at which most stands out. A previous tree keeps its levels for as
// long as their clusters last, and gains only those that are clear.
func (d *Dendrogram) ranksOfLevels(isLeaf []bool, previous *tree.Node) (ranks []evidence.Millis) {
	for _, length := range d.lengths {
		ranks = append(ranks, rankOf(length))
	}
	if len(ranks) > 0 {
		ranks = append(ranks, rankOf(fabric.UnknownLength))
	}
	s := d.newLevelSearch(isLeaf)
	take := func(n int) {
		if n > 0 && !slices.Contains(s.taken, n) {
			ranks = append(ranks, s.take(n))
		}
	}
	for n := 1; n < len(s.merges) && len(d.lengths) > 0; n++ {
		if s.gapAfter(n) >= regionGap && len(s.taken) < maxLevels+2 {
			take(n)
		}
	}
	for _, level := range previous.Levels() {
		// A level of the fabrics has its rank already, and must not go on as a second one by delay.
		if l := level[0].Level; !level[0].IsLeaf() && (l == nil || l.ByStructure == 0 || len(d.lengths) == 0) {
			take(s.mostLike(d.overlaps(level)))
		}
	}
	for range maxLevels + 2 - len(s.taken) {
		take(s.best(previous == nil))
	}
	slices.SortFunc(ranks, func(a, b evidence.Millis) int { return cmp.Compare(b, a) })
	return ranks
}

func (d *Dendrogram) newLevelSearch(isLeaf []bool) *levelSearch {
	s := &levelSearch{Dendrogram: d, merit: make([]float64, len(d.branches))}
	for pending := slices.Clone(d.roots); len(pending) > 0; pending = pending[1:] {
		if id, b := pending[0], d.branches[pending[0]]; !isLeaf[id] && (len(d.lengths) == 0 || b.rank >= fabric.Near) {
			s.merit[id] = s.shareOf(id) * min(1, restOneIn*(1-s.shareOf(id))) * max(0, math.Log(d.contrast(b, b.outgrown)/tree.TierContrast))
			s.merges, pending = append(s.merges, id), append(pending, b.children[:]...)
		}
	}
	slices.SortFunc(s.merges, func(a, b int32) int {
		return cmp.Or(cmp.Compare(d.branches[a].rank, d.branches[b].rank), cmp.Compare(a, b))
	})
	s.taken = []int{0, len(s.merges)}
	return s
}

func (s *levelSearch) shareOf(id int32) float64 {
	return float64(s.branches[id].size) / float64(s.hosts)
}

// gain returns what a merge changes in a sum over the clusters.
func (s *levelSearch) gain(id int32, of func(id int32) float64) float64 {
	return of(id) - of(s.branches[id].children[0]) - of(s.branches[id].children[1])
}

func (s *levelSearch) meritOf(id int32) float64 { return s.merit[id] }

// gapAfter returns how many times as high as the last of n merges the next is.
func (s *levelSearch) gapAfter(n int) evidence.Millis {
	if n == len(s.merges) {
		return evidence.Unknown
	}
	return (s.branches[s.merges[n]].rank + resolution) / (s.branches[s.merges[n-1]].rank + resolution)
}

// take makes a level after n merges, and returns its rank. Its clusters add nothing to another.
func (s *levelSearch) take(n int) evidence.Millis {
	rank := s.branches[s.merges[n-1]].rank
	for _, id := range s.merges[:n] {
		if s.branches[id].above > rank {
			s.merit[id] = 0
		}
	}
	s.taken = append(s.taken, n)
	slices.Sort(s.taken)
	return rank
}

// mostLike returns the number of merges after which the clusters overlap some previous ones most,
// or 0 if that is too little. How they stand out is not asked: that dips while a round is half answered.
func (s *levelSearch) mostLike(overlap []float64) (best int) {
	keeps := func(id int32) float64 { return s.shareOf(id) * overlap[id] }
	var kept float64
	for _, id := range s.roots {
		kept += keeps(id)
	}
	for _, id := range s.merges {
		kept -= s.gain(id, keeps)
	}
	most := max(kept, minKept)
	for i, id := range s.merges {
		kept += s.gain(id, keeps)
		likeness, gap := kept, s.gapAfter(i+1)
		if gap >= clearGap && i+1 < len(s.merges) {
			likeness += clearBonus * (1 - kept)
		}
		if likeness > most+noMerit && gap > 1 {
			best, most = i+1, likeness
		}
	}
	return best
}

// noMerit allows for rounding in the sums.
const noMerit = 1e-9

// best returns the number of merges after which the clusters have most merit, or 0 if they never have enough.
func (s *levelSearch) best(unclearToo bool) (best int) {
	clusters := func(n int) float64 { return float64(len(s.roots) + len(s.merges) - n) }
	merit, most, giant := 0.0, noMerit, false
	for i, id := range s.merges {
		n, gap := i+1, s.gapAfter(i+1)
		merit, giant = merit+s.gain(id, s.meritOf), giant || s.shareOf(id) > tree.GiantShare
		j, _ := slices.BinarySearch(s.taken, n)
		below, above := clusters(s.taken[j-1]), clusters(s.taken[j])
		spaced := !giant && below >= spacing*clusters(n) && clusters(n) >= spacing*above
		least := minMerit
		switch {
		case len(s.lengths) > 0:
			least = regionMerit
		case below > maxFanOut*above:
			least = minMerit / 10
		}
		if merit >= least && merit > most && (gap >= clearGap || gap > 1 && spaced && unclearToo) {
			best, most = n, merit
		}
	}
	return best
}
