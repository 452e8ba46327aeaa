// Package zone is the geometry of ID prefixes. A prefix is a range on a ring
// and a box on a torus, so it serves as a multicast range and as a zone of CAN.
package zone

import (
	"cmp"
	"math"
	"slices"

	"github.com/tracecluster/tracecluster/overlay"
)

// MaxBits is the length of a prefix that leaves one ID.
const MaxBits = 64

// A Zone is the IDs that share their leading Bits with First. The zero Zone is
// the whole space. Two zones are disjoint, or one lies within the other.
type Zone struct {
	First overlay.ID
	Bits  uint8
}

// Around returns the zone of so many bits that holds an ID.
func Around(id overlay.ID, bits uint8) Zone { return Zone{id &^ Zone{Bits: bits}.free(), bits} }

// free returns the bits in which the zone's IDs differ.
func (z Zone) free() overlay.ID { return math.MaxUint64 >> z.Bits }

// Last returns the highest ID.
func (z Zone) Last() overlay.ID { return z.First | z.free() }

// Holds reports whether an ID is in the zone.
func (z Zone) Holds(id overlay.ID) bool { return id&^z.free() == z.First }

// Covers reports whether all of another zone is in this one.
func (z Zone) Covers(other Zone) bool { return z.Bits <= other.Bits && z.Holds(other.First) }

// Overlaps reports whether two zones have an ID in common.
func (z Zone) Overlaps(other Zone) bool { return z.Holds(other.First) || other.Holds(z.First) }

// Sibling returns the other half of the zone that z is half of. The whole space
// is its own sibling.
func (z Zone) Sibling() Zone { return Zone{z.First ^ (z.free() + 1), z.Bits} }

// Split returns the zones, in order, that have so many more bits, or as many
// more as there are.
func (z Zone) Split(bits uint8) []Zone {
	bits = min(bits, MaxBits-z.Bits)
	parts := make([]Zone, 1<<bits)
	for i := range parts {
		parts[i] = Zone{z.First | overlay.ID(i)<<(MaxBits-z.Bits-bits), z.Bits + bits}
	}
	return parts
}

// A Set is some disjoint zones in order, no two of them siblings. Sets go into
// messages, so no method changes one.
type Set []Zone

// Find returns the zone that holds an ID.
func (s Set) Find(id overlay.ID) (Zone, bool) {
	for _, z := range s {
		if z.Holds(id) {
			return z, true
		}
	}
	return Zone{}, false
}

// Holds reports whether an ID is in the set.
func (s Set) Holds(id overlay.ID) bool {
	_, found := s.Find(id)
	return found
}

// Covers reports whether all of a zone is in the set.
func (s Set) Covers(z Zone) bool {
	own, found := s.Find(z.First)
	return found && own.Covers(z)
}

// Overlaps reports whether any of a zone is in the set.
func (s Set) Overlaps(z Zone) bool { return slices.ContainsFunc(s, z.Overlaps) }

// Volume returns the set's share of the whole space.
func (s Set) Volume() (share float64) {
	for _, z := range s {
		share += math.Ldexp(1, -int(z.Bits))
	}
	return share
}

// With returns the union of the set and a zone.
func (s Set) With(z Zone) Set {
	if s.Covers(z) {
		return s
	}
	for slices.Contains(s, z.Sibling()) {
		z = Around(z.First, z.Bits-1)
	}
	return append(slices.DeleteFunc(slices.Clone(s), z.Covers), z).sorted()
}

// Without returns what is left of the set when some zones are cut out.
func (s Set) Without(cuts ...Zone) Set {
	for _, cut := range cuts {
		if !s.Overlaps(cut) {
			continue
		}
		rest := slices.DeleteFunc(slices.Clone(s), cut.Overlaps)
		if outer, found := s.Find(cut.First); found {
			for bits := cut.Bits; bits > outer.Bits; bits-- {
				rest = append(rest, Around(cut.First, bits).Sibling())
			}
		}
		s = rest.sorted()
	}
	return s
}

func (s Set) sorted() Set {
	slices.SortFunc(s, func(a, b Zone) int { return cmp.Compare(a.First, b.First) })
	return s
}

// A Claim is the zones that a node holds.
type Claim struct {
	Peer  overlay.Peer
	Zones Set
}

// A Holder is a protocol that divides a torus into zones, as CAN does.
type Holder interface {
	Zones() (torus Torus, own Set, neighbours []Claim)
}
