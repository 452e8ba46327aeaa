package rtt

import (
	"cmp"
	"math"
	"slices"

	"github.com/tracecluster/tracecluster/clustering/internal/evidence"
	"github.com/tracecluster/tracecluster/internal/compute/parallel"
)

// An Entry is the RTT to something with a number: a waypoint, a site or a host.
type Entry struct {
	To  int32
	RTT evidence.Millis
}

// ByRTT orders entries, the nearest first.
func ByRTT(a, b Entry) int {
	if a.RTT != b.RTT {
		return cmp.Compare(a.RTT, b.RTT)
	}
	return cmp.Compare(a.To, b.To)
}

// A Vector lists the RTTs from one place by rising To, each To once.
type Vector []Entry

// Sorted makes a vector of entries in any order, keeping the least RTT to each.
func (v Vector) Sorted() Vector { return v.quantiles(0) }

// quantiles is [Vector.Sorted], but keeps the RTT a share of the way up from the least.
func (v Vector) quantiles(share float64) Vector {
	// Numbers sort three times as fast as entries, and the bits of RTTs have their order.
	keys := make([]uint64, len(v))
	for i, e := range v {
		keys[i] = uint64(e.To)<<32 | uint64(math.Float32bits(max(0, float32(e.RTT))))
	}
	slices.Sort(keys)
	for i, key := range keys {
		v[i] = Entry{int32(key >> 32), evidence.Millis(math.Float32frombits(uint32(key)))}
	}
	kept := v[:0]
	for len(v) > 0 {
		n := 1
		for n < len(v) && v[n].To == v[0].To {
			n++
		}
		kept, v = append(kept, v[int(share*float64(n))]), v[n:]
	}
	return kept
}

// below returns the entries before the one for to.
func (v Vector) below(to int32) Vector {
	n, _ := slices.BinarySearchFunc(v, to, func(e Entry, to int32) int { return cmp.Compare(e.To, to) })
	return v[:n]
}

// RTTTo searches by hand: slices.BinarySearchFunc takes three times as long,
// and this is the innermost loop of the clustering.
func (v Vector) RTTTo(to int32) evidence.Millis {
	for len(v) > 0 {
		switch middle := len(v) / 2; {
		case v[middle].To < to:
			v = v[middle+1:]
		case v[middle].To > to:
			v = v[:middle]
		default:
			return v[middle].RTT
		}
	}
	return evidence.Unknown
}

// freshFirst returns the vectors that build makes of the fresh observations, and
// the same with the stale ones filling in the entries that they lack.
func freshFirst(f *evidence.Fleet, build func(stale bool) []Vector) (fresh, all []Vector) {
	fresh = build(false)
	if !f.Ages() {
		return fresh, fresh
	}
	all = build(true)
	for i, stale := range all {
		stale = slices.DeleteFunc(stale, func(e Entry) bool { return fresh[i].RTTTo(e.To) < evidence.Unknown })
		if all[i] = fresh[i]; len(stale) > 0 {
			all[i] = append(stale, fresh[i]...).Sorted()
		}
	}
	return fresh, all
}

// A Builder does the work of [Vector.Sorted] without sorting the repeats, which far
// outnumber the waypoints when many hosts' RTTs are pooled.
type Builder struct {
	least []evidence.Millis // by waypoint
	added []int32
}

// Build returns n vectors. Fill gives the builder the entries of one.
func Build(n, waypoints int, fill func(b *Builder, i int32)) []Vector {
	vectors := make([]Vector, n)
	blank := func() *Builder { return &Builder{least: slices.Repeat([]evidence.Millis{evidence.Unknown}, waypoints)} }
	parallel.ForWith(n, blank, func(b *Builder, i int) {
		fill(b, int32(i))
		slices.Sort(b.added)
		vectors[i] = make(Vector, len(b.added))
		for j, to := range b.added {
			vectors[i][j], b.least[to] = Entry{to, b.least[to]}, evidence.Unknown
		}
		b.added = b.added[:0]
	})
	return vectors
}

// Add keeps an RTT if it is the least to its waypoint.
func (b *Builder) Add(to int32, rtt evidence.Millis) {
	if least := &b.least[to]; rtt < *least {
		if *least == evidence.Unknown {
			b.added = append(b.added, to)
		}
		*least = rtt
	}
}

// Users counts the vectors that have each waypoint.
func Users(vectors []Vector, waypoints int) []int32 {
	users := make([]int32, waypoints)
	for _, v := range vectors {
		for _, e := range v {
			users[e.To]++
		}
	}
	return users
}
