package clustering

import "github.com/tracecluster/tracecluster/internal/compute/parallel"

// A directory lists, for each witness, the few sketches that are nearest to it.
// Close neighbours are close to one witness, so it finds them without looking
// at every pair.
type directory []shortlist

// newDirectory lists the chosen sketches, up to depth for each witness.
func newDirectory(sketches []sketch, chosen []int32, witnesses, depth int) directory {
	counts := make([]int32, witnesses)
	total := 0
	for _, i := range chosen {
		for _, seen := range sketches[i] {
			if int(counts[seen.witness]) < depth {
				counts[seen.witness]++
				total++
			}
		}
	}
	d, room := make(directory, witnesses), make(shortlist, total)
	for witness, n := range counts {
		d[witness], room = room[:0:n], room[n:]
	}
	for _, i := range chosen {
		for _, seen := range sketches[i] {
			d[seen.witness].offer(i, seen.rtt)
		}
	}
	return d
}

// neighbours returns, for each sketch i, up to wanted(i) others in the
// directory, by the shortest way through a witness. It passes over the pairs
// that skip, if it is not nil, returns true for.
func (d directory) neighbours(sketches []sketch, wanted func(i int32) int, skip func(i, other int32) bool) []shortlist {
	lists := make([]shortlist, len(sketches))
	parallel.For(len(sketches), func(n int) {
		i := int32(n)
		near := newShortlist(wanted(i))
		for _, seen := range sketches[i] {
			for _, other := range d[seen.witness] {
				through := seen.rtt + other.rtt
				if !near.admits(through) {
					break
				}
				if other.witness != i && (skip == nil || !skip(i, other.witness)) {
					near.offer(other.witness, through)
				}
			}
		}
		lists[i] = near
	})
	return lists
}
