package clustering

import (
	"slices"

	"github.com/tracecluster/tracecluster/internal/parallel"
)

// lookalikes returns, for each sketch i, up to wanted(i) of the chosen sketches
// whose RTTs to its witnesses are most like its own.
//
// Neighbours far from every witness look far from each other by way of any. They
// can be found only because they are equally far.
func lookalikes(sketches []sketch, chosen []int32, witnesses int, wanted func(i int32) int, skip func(i, other int32) bool) []shortlist {
	const (
		compared = 24 // witnesses, the nearest
		reach    = 4  // places on either side, in a witness's ranking
	)
	nearest := make([]shortlist, len(sketches))
	parallel.For(len(sketches), func(i int) { nearest[i] = sketches[i].nearest(compared) })
	rankings := make([][]sighting, witnesses)
	for _, i := range chosen {
		for _, seen := range nearest[i] {
			rankings[seen.witness] = append(rankings[seen.witness], sighting{i, seen.rtt})
		}
	}
	parallel.For(witnesses, func(w int) { slices.SortFunc(rankings[w], byRTT) })

	lists := make([]shortlist, len(sketches))
	parallel.ForWith(len(sketches), func() *[]int32 { return new([]int32) }, func(scratch *[]int32, n int) {
		i := int32(n)
		if lists[i] = newShortlist(wanted(i)); cap(lists[i]) == 0 {
			return
		}
		votes := (*scratch)[:0]
		for _, seen := range nearest[i] {
			ranking := rankings[seen.witness]
			at, _ := slices.BinarySearchFunc(ranking, sighting{i, seen.rtt}, byRTT)
			for _, other := range ranking[max(0, at-reach):min(len(ranking), at+reach+1)] {
				votes = append(votes, other.witness)
			}
		}
		slices.Sort(votes)
		for *scratch = votes; len(votes) > 0; {
			other, count := votes[0], 1
			for count < len(votes) && votes[count] == other {
				count++
			}
			// A shortlist keeps the least, so more votes must count as less.
			if key := 1 / millis(count); other != i && lists[i].admits(key) && !skip(i, other) {
				lists[i].offer(other, key)
			}
			votes = votes[count:]
		}
	})
	return lists
}
