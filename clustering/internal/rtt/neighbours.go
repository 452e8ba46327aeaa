package rtt

import (
	"slices"

	"github.com/tracecluster/tracecluster/clustering/internal/evidence"
	"github.com/tracecluster/tracecluster/internal/compute/parallel"
)

// A Shortlist keeps the nearest of the entries offered to it, as many as its
// capacity, by rising RTT.
type Shortlist []Entry

// Nearest returns up to n of a vector's entries.
func (v Vector) Nearest(n int) Shortlist {
	near := make(Shortlist, 0, n)
	for _, e := range v {
		near.Offer(e.To, e.RTT)
	}
	return near
}

// Admits reports whether an offer at this RTT could change the list.
func (l Shortlist) Admits(rtt evidence.Millis) bool {
	return len(l) < cap(l) || len(l) > 0 && rtt < l[len(l)-1].RTT
}

// Offer adds an entry if it is near enough, or lowers the one that is there.
func (l *Shortlist) Offer(to int32, rtt evidence.Millis) {
	if !l.Admits(rtt) {
		return
	}
	i := slices.IndexFunc(*l, func(e Entry) bool { return e.To == to })
	switch {
	case i >= 0 && (*l)[i].RTT <= rtt:
		return
	case i < 0 && len(*l) < cap(*l):
		*l = append(*l, Entry{})
		fallthrough
	case i < 0:
		i = len(*l) - 1
	}
	for ; i > 0 && (*l)[i-1].RTT > rtt; i-- {
		(*l)[i] = (*l)[i-1]
	}
	(*l)[i] = Entry{to, rtt}
}

// A NeighbourIndex lists, for each waypoint, the few vectors that are nearest to it.
// Close neighbours are close to one waypoint, so it finds them without looking
// at every pair.
type NeighbourIndex []Shortlist

// NewNeighbourIndex lists the chosen vectors, up to depth for each waypoint.
func NewNeighbourIndex(vectors []Vector, chosen []int32, waypoints, depth int) NeighbourIndex {
	counts := make([]int32, waypoints)
	total := 0
	for _, i := range chosen {
		for _, e := range vectors[i] {
			if int(counts[e.To]) < depth {
				counts[e.To]++
				total++
			}
		}
	}
	x, room := make(NeighbourIndex, waypoints), make(Shortlist, total)
	for waypoint, n := range counts {
		x[waypoint], room = room[:0:n], room[n:]
	}
	for _, i := range chosen {
		for _, e := range vectors[i] {
			x[e.To].Offer(i, e.RTT)
		}
	}
	return x
}

// Neighbours returns, for each vector i, up to wanted(i) others in the index, by
// the shortest way through a waypoint. It passes over the pairs that skip, if it
// is not nil, returns true for.
func (x NeighbourIndex) Neighbours(vectors []Vector, wanted func(i int32) int, skip func(i, other int32) bool) []Shortlist {
	lists := make([]Shortlist, len(vectors))
	parallel.For(len(vectors), func(n int) {
		i := int32(n)
		near := make(Shortlist, 0, wanted(i))
		for _, e := range vectors[i] {
			for _, other := range x[e.To] {
				through := e.RTT + other.RTT
				if !near.Admits(through) {
					break
				}
				if other.To != i && (skip == nil || !skip(i, other.To)) {
					near.Offer(other.To, through)
				}
			}
		}
		lists[i] = near
	})
	return lists
}
