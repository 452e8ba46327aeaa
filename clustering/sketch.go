package clustering

import (
	"cmp"
	"slices"

	"github.com/tracecluster/tracecluster/internal/compute/parallel"
)

// A sighting is the RTT to a witness: a router, a site or an endpoint that
// others may have an RTT to as well.
type sighting struct {
	witness int32
	rtt     millis
}

func byRTT(a, b sighting) int {
	if a.rtt != b.rtt {
		return cmp.Compare(a.rtt, b.rtt)
	}
	return cmp.Compare(a.witness, b.witness)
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

// below returns the sightings of the witnesses before one.
func (s sketch) below(witness int32) sketch {
	n, _ := slices.BinarySearchFunc(s, witness, func(seen sighting, witness int32) int { return cmp.Compare(seen.witness, witness) })
	return s[:n]
}

// over returns s, and the sightings in under of the witnesses that s lacks.
func (s sketch) over(under sketch) sketch {
	if under = slices.DeleteFunc(under, func(seen sighting) bool { return s.rttTo(seen.witness) < unknown }); len(under) == 0 {
		return s
	}
	return append(under, s...).tidy()
}

// rttTo searches by hand: slices.BinarySearchFunc takes three times as long,
// and this is the innermost loop of the package.
func (s sketch) rttTo(witness int32) millis {
	for len(s) > 0 {
		switch middle := len(s) / 2; {
		case s[middle].witness < witness:
			s = s[middle+1:]
		case s[middle].witness > witness:
			s = s[:middle]
		default:
			return s[middle].rtt
		}
	}
	return unknown
}

// A sketcher does the work of tidy without sorting the repeats, which far
// outnumber the witnesses when many hosts' sightings are pooled.
type sketcher struct {
	least []millis // by witness
	seen  []int32
}

// sketchAll returns n sketches. Draw shows the sketcher the sightings of one.
func sketchAll(n, witnesses int, draw func(k *sketcher, i int32)) []sketch {
	sketches := make([]sketch, n)
	blank := func() *sketcher { return &sketcher{least: slices.Repeat([]millis{unknown}, witnesses)} }
	parallel.ForWith(n, blank, func(k *sketcher, i int) {
		draw(k, int32(i))
		slices.Sort(k.seen)
		sketches[i] = make(sketch, len(k.seen))
		for j, witness := range k.seen {
			sketches[i][j], k.least[witness] = sighting{witness, k.least[witness]}, unknown
		}
		k.seen = k.seen[:0]
	})
	return sketches
}

func (k *sketcher) see(witness int32, rtt millis) {
	if least := &k.least[witness]; rtt < *least {
		if *least == unknown {
			k.seen = append(k.seen, witness)
		}
		*least = rtt
	}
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
