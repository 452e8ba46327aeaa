package zone_test

import (
	"math"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/tracecluster/tracecluster/overlay"
	"github.com/tracecluster/tracecluster/overlay/internal/conformance"
	"github.com/tracecluster/tracecluster/overlay/internal/routing/zone"
)

// The tests divide the space into 64 cells, and compare with brute force on those.
const cellBits = 6

var cells = zone.Zone{}.Split(cellBits)

func drawZone(t *rapid.T) zone.Zone {
	return zone.Around(rapid.SampledFrom(cells).Draw(t, "cell").First, rapid.Uint8Range(0, cellBits).Draw(t, "bits"))
}

func hasSiblings(set zone.Set) bool {
	return slices.ContainsFunc(set, func(z zone.Zone) bool { return z.Bits > 0 && slices.Contains(set, z.Sibling()) })
}

func TestASetHoldsWhatWasAddedAndNotCutOut(t *testing.T) {
	conformance.Seeded(t, 100, func(t *rapid.T) {
		var set zone.Set
		want := make(map[zone.Zone]bool)
		for range 12 {
			z, add := drawZone(t), rapid.Bool().Draw(t, "add")
			if add {
				set = set.With(z)
			} else {
				set = set.Without(z)
			}
			var volume float64
			for _, cell := range cells {
				if z.Covers(cell) {
					want[cell] = add
				}
				if want[cell] {
					volume += 1 / float64(len(cells))
				}
				if set.Covers(cell) != want[cell] {
					t.Fatalf("%v is wrong about %v", set, cell)
				}
			}
			if set.Volume() != volume || hasSiblings(set) {
				t.Fatalf("%v has overlaps or siblings", set)
			}
		}
	})
}

// cellDistance returns how many moves along the axes lead from one cell to another.
func cellDistance(a, b zone.Zone, dimensions int) (total int) {
	for dimension := range dimensions {
		x, y, side := 0, 0, 1
		for bit := dimension; bit < cellBits; bit += dimensions {
			x, y, side = 2*x+int(a.First>>(63-bit)&1), 2*y+int(b.First>>(63-bit)&1), 2*side
		}
		total += min((x-y+side)%side, (y-x+side)%side)
	}
	return total
}

func TestZonesTouchIfTwoOfTheirCellsDo(t *testing.T) {
	conformance.Seeded(t, 500, func(t *rapid.T) {
		dimensions, y, z := rapid.IntRange(1, 7).Draw(t, "dimensions"), drawZone(t), drawZone(t)
		want := slices.ContainsFunc(cells, func(a zone.Zone) bool {
			return y.Covers(a) && slices.ContainsFunc(cells, func(b zone.Zone) bool { return z.Covers(b) && cellDistance(a, b, dimensions) <= 1 })
		})
		if zone.NewTorus(dimensions).Touch(y, z) != want {
			t.Fatalf("Touch is not %v", want)
		}
	})
}

func TestDistanceIsEuclideanAndWrapsRound(t *testing.T) {
	origin := zone.Set{{Bits: 4}} // the square from (0, 0) to (1/4, 1/4)
	for point, want := range map[overlay.ID]float64{
		0b000011 << 58: 0,                        // (1/8, 1/8)
		0b100000 << 58: 0.25,                     // (1/2, 0)
		0b111011 << 58: math.Hypot(0.125, 0.375), // (7/8, 5/8)
	} {
		if got := zone.NewTorus(2).Distance(point, origin); math.Abs(got-want) > 1e-6 {
			t.Errorf("%v is %v away, not %v", point, got, want)
		}
	}
}
