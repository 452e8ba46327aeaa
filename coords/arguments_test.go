package coords_test

import (
	"math"
	"reflect"
	"slices"
	"testing"

	"github.com/tracecluster/tracecluster/coords"
)

var (
	nan, inf = math.NaN(), math.Inf(1)
	badRTTs  = []float64{nan, inf, -inf, -1, math.MaxFloat64}

	plain     = coords.Point{Vector: []float64{3, 4}}
	badPoints = []coords.Point{
		{}, {Height: 1}, {Vector: []float64{1}}, {Vector: []float64{1, 2, 3}}, {Vector: []float64{1, nan}}, {Vector: []float64{inf, 1}},
		{Vector: []float64{math.MaxFloat64, 1}}, {Vector: []float64{1, 2}, Height: nan}, {Vector: []float64{1, 2}, Height: -1},
	}
)

func TestBadSamplesChangeNothing(t *testing.T) {
	const nodes = 8
	_, good := sample(nodes, 0, inAPlane(nodes, 0))
	bad := []coords.Sample{{A: -1, B: 1, RTTMS: 5}, {A: 0, B: nodes, RTTMS: 5}}
	for _, ms := range badRTTs {
		bad = append(bad, coords.Sample{A: 0, B: 1, RTTMS: ms})
	}
	for _, s := range bad {
		if s.Validate(nodes) == nil {
			t.Errorf("%v is valid", s)
		}
	}
	mixed := slices.Concat(good, bad)
	if got, want := vivaldi(nodes, 2, true, mixed, 10)(0, 1), vivaldi(nodes, 2, true, good, 10)(0, 1); got != want || got == inf {
		t.Errorf("Vivaldi gives %v ms, and %v ms without the bad samples", got, want)
	}
	want := coords.NewGNP(nodes, 2, good, 1).Place([]float64{10, 20, 30, nan, nan, nan, nan, nan})
	if got := coords.NewGNP(nodes, 2, mixed, 1).Place(append([]float64{10, 20, 30}, badRTTs...)); !reflect.DeepEqual(got, want) || got.Validate() != nil {
		t.Errorf("GNP gives %v, and %v without the bad samples", got, want)
	}
}

func TestPointsThatPredictNothingAreInfinitelyFar(t *testing.T) {
	for _, bad := range badPoints {
		for _, pair := range [][2]coords.Point{{plain, bad}, {bad, plain}, {bad, {}}} {
			if checked, err := pair[0].CheckedDistance(pair[1]); pair[0].Distance(pair[1]) != inf || checked != inf || err == nil {
				t.Errorf("%v: got %v, and %v (%v) when checked", pair, pair[0].Distance(pair[1]), checked, err)
			}
		}
	}
	if ms, err := plain.CheckedDistance(coords.Point{Vector: []float64{0, 0}, Height: 2}); ms != 7 || err != nil {
		t.Errorf("got %v (%v), want 7", ms, err)
	}
}

func TestBadSizesAndQuestionsGiveNoPosition(t *testing.T) {
	samples := []coords.Sample{{A: 0, B: 1, RTTMS: 5}}
	v, g := coords.NewVivaldi(2, 2, true, 1), coords.NewGNP(2, 2, samples, 1)
	v.Relax(nil, math.MaxInt)
	v.Relax(samples, -1)
	new(coords.Vivaldi).Relax(samples, 1)
	points := []coords.Point{
		v.Point(-1), v.Point(2), new(coords.Vivaldi).Point(0),
		g.Place(nil), g.Place([]float64{1}), g.Place([]float64{1, 2, 3}), g.Place([]float64{nan, -1}), new(coords.GNP).Place(nil),
	}
	for _, size := range [][2]int{{0, 2}, {-1, 2}, {2, 0}, {2, -1}, {math.MaxInt, 2}, {2, math.MaxInt}} {
		v := coords.NewVivaldi(size[0], size[1], true, 1)
		v.Relax(samples, 1)
		points = append(points, v.Point(0), coords.NewGNP(size[0], size[1], samples, 1).Place([]float64{1, 2}))
	}
	for i, p := range points {
		if p.Vector != nil {
			t.Errorf("case %d gave %v", i, p)
		}
	}
}

func TestANodeRefusesBadUpdatesAndStaysAsItWas(t *testing.T) {
	node, err := coords.NewNode(2, true, 1)
	if err != nil {
		t.Fatal(err)
	}
	before := node.Point()
	errs := []error{new(coords.Node).Update(plain, 1, 5), node.Update(plain, nan, 5), node.Update(plain, inf, 5), node.Update(plain, -1, 5)}
	for _, p := range badPoints {
		errs = append(errs, node.Update(p, 1, 5))
	}
	for _, ms := range badRTTs {
		errs = append(errs, node.Update(plain, 1, ms))
	}
	for _, dimensions := range []int{0, -1, math.MaxInt} {
		_, err := coords.NewNode(dimensions, true, 1)
		errs = append(errs, err)
	}
	if i := slices.Index(errs, nil); i >= 0 || !reflect.DeepEqual(node.Point(), before) || node.RelativeError() != 1 {
		t.Errorf("case %d gave no error, or the node has moved to %v with the error %v", i, node.Point(), node.RelativeError())
	}
}
