package clustering

import (
	"cmp"
	"slices"

	"github.com/tracecluster/tracecluster/internal/parallel"
)

// A sighting is the RTT to a witness: a router, a site or an endpoint that
// others may have an RTT to as well.
type sighting struct {
	witness int32
	rtt     millis
}

// A sketch lists sightings by rising witness, each witness once.
type sketch []sighting

// tidy makes a sketch of sightings in any order, keeping each witness's least RTT.
func (s sketch) tidy() sketch {
	slices.SortFunc(s, func(a, b sighting) int {
		if a.witness != b.witness {
			return int(a.witness - b.witness)
		}
		return cmp.Compare(a.rtt, b.rtt)
	})
	return slices.CompactFunc(s, func(a, b sighting) bool { return a.witness == b.witness })
}

func (s sketch) rttTo(witness int32) millis {
	if i, ok := slices.BinarySearchFunc(s, witness, func(seen sighting, w int32) int { return int(seen.witness - w) }); ok {
		return s[i].rtt
	}
	return unknown
}

func (s sketch) nearest(n int) shortlist {
	near := newShortlist(n)
	for _, seen := range s {
		near.offer(seen.witness, seen.rtt)
	}
	return near
}

// A shortlist keeps the nearest of the witnesses offered to it, as many as its
// capacity, by rising RTT.
type shortlist []sighting

func newShortlist(n int) shortlist { return make(shortlist, 0, n) }

// admits reports whether an offer at this RTT could change the list.
func (l shortlist) admits(rtt millis) bool {
	return len(l) < cap(l) || len(l) > 0 && rtt < l[len(l)-1].rtt
}

func (l *shortlist) offer(witness int32, rtt millis) {
	if !l.admits(rtt) {
		return
	}
	i := slices.IndexFunc(*l, func(seen sighting) bool { return seen.witness == witness })
	switch {
	case i >= 0 && (*l)[i].rtt <= rtt:
		return
	case i < 0 && len(*l) < cap(*l):
		*l = append(*l, sighting{})
		fallthrough
	case i < 0:
		i = len(*l) - 1
	}
	for ; i > 0 && (*l)[i-1].rtt > rtt; i-- {
		(*l)[i] = (*l)[i-1]
	}
	(*l)[i] = sighting{witness, rtt}
}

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
