package zone

import (
	"math"
	"math/bits"

	"github.com/tracecluster/tracecluster/overlay"
)

// A Torus reads an ID as a point: its bits, from the highest, are dealt out to
// the dimensions in turn. Each further bit of a prefix thus halves a box along
// the next dimension.
type Torus struct {
	axes []axis
}

// An axis is the bits of an ID that make one coordinate.
type axis overlay.ID

// of returns the coordinate of a point, with its bits left where they are.
func (a axis) of(p overlay.ID) overlay.ID { return p & overlay.ID(a) }

// with returns p with the coordinate that q has.
func (a axis) with(p, q overlay.ID) overlay.ID { return p&^overlay.ID(a) | a.of(q) }

// up and down move a point by one unit, round the torus if need be. The other
// axes' bits are filled so that a carry or borrow passes through them.
func (a axis) up(p overlay.ID) overlay.ID   { return a.with(p, (p|^overlay.ID(a))+1) }
func (a axis) down(p overlay.ID) overlay.ID { return a.with(p, a.of(p)-1) }

// NewTorus returns a torus of from 1 to [MaxBits] dimensions.
func NewTorus(dimensions int) Torus {
	axes := make([]axis, dimensions)
	for bit := range MaxBits {
		axes[bit%dimensions] |= 1 << (MaxBits - 1 - bit)
	}
	return Torus{axes}
}

// Touch reports whether two zones overlap or are neighbours: they abut in one
// dimension, and overlap in all the others.
func (t Torus) Touch(y, z Zone) bool {
	apart := (y.First ^ z.First) &^ (y.free() | z.free())
	if apart == 0 {
		return true
	}
	a := t.axes[bits.LeadingZeros64(uint64(apart))%len(t.axes)]
	return a.of(apart) == apart && (a.of(a.up(y.Last())) == a.of(z.First) || a.of(a.up(z.Last())) == a.of(y.First))
}

// Touches reports whether any zone of a set touches any of some others.
func (t Torus) Touches(s Set, others ...Zone) bool {
	for _, y := range s {
		for _, z := range others {
			if t.Touch(y, z) {
				return true
			}
		}
	}
	return false
}

// Distance returns the Euclidean distance from a point to the nearest point of
// a set, on a torus that measures 1 in each dimension.
func (t Torus) Distance(p overlay.ID, s Set) float64 {
	nearest := math.Inf(1)
	for _, z := range s {
		var squares float64
		for dimension := range t.axes {
			first := t.coordinate(z.First, dimension)
			offset, width := t.coordinate(p, dimension)-first, t.coordinate(z.Last(), dimension)-first
			if offset > width {
				gap := float64(min(offset-width, -offset)) / (1 << MaxBits)
				squares += gap * gap
			}
		}
		nearest = min(nearest, squares)
	}
	return math.Sqrt(nearest)
}

// coordinate gathers the bits of one dimension at the top of a word, so that
// they wrap round as the word does.
func (t Torus) coordinate(p overlay.ID, dimension int) (c uint64) {
	for from, to := dimension, 0; from < MaxBits; from, to = from+len(t.axes), to+1 {
		c |= uint64(p) << from & (1 << (MaxBits - 1)) >> to
	}
	return c
}

// A Gap is an unclaimed zone next to a claimed one.
type Gap struct {
	Zone Zone
	// Edge is a point of the gap that lies against the claimed zone.
	Edge overlay.ID
}

// Gaps returns what lies against a zone and is not in any claim. No gap is
// larger than the zone.
func (t Torus) Gaps(z Zone, claims []Claim) (gaps []Gap) {
	look := func(beyond overlay.ID, edge func(Zone) overlay.ID) {
		open := Set{Around(beyond, z.Bits)}
		for _, c := range claims {
			open = open.Without(c.Zones...)
		}
		for _, piece := range open {
			if t.Touch(z, piece) {
				gaps = append(gaps, Gap{piece, edge(piece)})
			}
		}
	}
	for _, a := range t.axes {
		look(a.up(z.Last()), func(piece Zone) overlay.ID { return piece.First })
		look(a.down(z.First), Zone.Last)
	}
	return gaps
}

// Upstream arranges the zones that overlap an area in a tree, whose root holds
// the area's first point. It returns a point of z's parent, which is one of its
// neighbours, or false if z is the root.
//
// The point is one unit from z's corner nearest to the root, in the lowest
// dimension in which that corner has any way to go.
func (t Torus) Upstream(z, area Zone) (overlay.ID, bool) {
	if z.Holds(area.First) {
		return 0, false
	}
	corner := z.First
	var move func(overlay.ID) overlay.ID
	for dimension, a := range t.axes {
		if a.of(z.First) == a.of(area.First) {
			continue
		}
		towardsRoot := a.down
		if wraps := dimension >= int(area.Bits); wraps && z.First<<dimension>>(MaxBits-1) == 1 {
			// Past halfway, the other way round is shorter.
			corner, towardsRoot = a.with(corner, z.Last()), a.up
		}
		if move == nil {
			move = towardsRoot
		}
	}
	return move(corner), true
}
