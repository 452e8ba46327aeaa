package coords_test

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/hashicorp/serf/coordinate"

	"github.com/tracecluster/tracecluster/coords"
	"github.com/tracecluster/tracecluster/internal/sim/netsim"
	"github.com/tracecluster/tracecluster/internal/testkit/testenv"
	"github.com/tracecluster/tracecluster/quality"
	"github.com/tracecluster/tracecluster/tracefile"
)

// inAPlane returns the distances between random points with heights up to tallest.
func inAPlane(nodes int, tallestMS float64) quality.Distance {
	random := rand.New(rand.NewPCG(1, 1))
	points := make([]coords.Point, nodes)
	for i := range points {
		points[i] = coords.Point{Vector: []float64{200 * random.Float64(), 200 * random.Float64()}, Height: tallestMS * random.Float64()}
	}
	return func(a, b int) float64 { return points[a].Distance(points[b]) }
}

// sample draws so many neighbours for each node, and returns the other pairs too.
func sample(nodes, neighbours int, rtt quality.Distance) (drawn, rest []coords.Sample) {
	for a := range nodes {
		for b := range a {
			rest = append(rest, coords.Sample{A: a, B: b, RTTMS: rtt(a, b)})
		}
	}
	rand.New(rand.NewPCG(2, 2)).Shuffle(len(rest), func(i, j int) { rest[i], rest[j] = rest[j], rest[i] })
	return rest[:nodes*neighbours], rest[nodes*neighbours:]
}

func errorsOf(pairs []coords.Sample, estimate quality.Distance) (median, ninetieth float64) {
	errors := make([]float64, len(pairs))
	for i, pair := range pairs {
		errors[i] = quality.RelativeError(estimate(pair.A, pair.B), pair.RTTMS)
	}
	slices.Sort(errors)
	return errors[len(errors)/2], errors[len(errors)*9/10]
}

func vivaldi(nodes, dimensions int, height bool, samples []coords.Sample, passes int) quality.Distance {
	v := coords.NewVivaldi(nodes, dimensions, height, 1)
	v.Relax(samples, passes)
	return func(a, b int) float64 { return v.Point(a).Distance(v.Point(b)) }
}

func TestVivaldiRecoversAPlane(t *testing.T) {
	drawn, rest := sample(100, 16, inAPlane(100, 0))
	if _, ninetieth := errorsOf(rest, vivaldi(100, 2, false, drawn, 40)); ninetieth > 0.01 {
		t.Errorf("the 90th-percentile error is %.3f, want at most 0.01", ninetieth)
	}
}

func TestNodesThatUpdateOneSampleAtATimeRecoverAPlaneWithHeights(t *testing.T) {
	const count, passes = 100, 40
	drawn, rest := sample(count, 16, inAPlane(count, 40))
	nodes := make([]*coords.Node, count)
	for i := range nodes {
		var err error
		if nodes[i], err = coords.NewNode(8, true, uint64(i)); err != nil {
			t.Fatal(err)
		}
	}
	for _, s := range slices.Repeat(drawn, passes) {
		for _, pair := range [][2]*coords.Node{{nodes[s.A], nodes[s.B]}, {nodes[s.B], nodes[s.A]}} {
			if err := pair[0].Update(pair[1].Point(), pair[1].RelativeError(), s.RTTMS); err != nil {
				t.Fatal(err)
			}
		}
	}
	median, _ := errorsOf(rest, func(a, b int) float64 { return nodes[a].Point().Distance(nodes[b].Point()) })
	if median > 0.04 {
		t.Errorf("the median error is %.3f, want at most 0.04", median)
	}
}

func TestHeightsAccountForAccessLinks(t *testing.T) {
	drawn, rest := sample(100, 16, inAPlane(100, 40))
	with, _ := errorsOf(rest, vivaldi(100, 2, true, drawn, 40))
	without, _ := errorsOf(rest, vivaldi(100, 2, false, drawn, 40))
	if with > 0.02 || with > without/4 {
		t.Errorf("the median error is %.3f with heights and %.3f without", with, without)
	}
}

func TestRTTsOfZeroSpoilNoCoordinates(t *testing.T) {
	samples := []coords.Sample{{A: 0, B: 1}, {A: 1, B: 2, RTTMS: 10}, {A: 0, B: 2, RTTMS: 10}, {A: 2, B: 2}}
	gnp := coords.NewGNP(3, 2, samples, 1)
	for name, ms := range map[string]float64{
		"Vivaldi": vivaldi(3, 8, true, samples, 100)(0, 2),
		"GNP":     gnp.Place([]float64{0, 0, 10}).Distance(gnp.Place([]float64{10, 10, 0})),
	} {
		if math.IsNaN(ms) || ms < 5 || ms > 15 {
			t.Errorf("%s gives %v ms for an RTT of 10", name, ms)
		}
	}
}

func TestGNPRecoversAPlaneFromFewLandmarks(t *testing.T) {
	const nodes, landmarks = 60, 6
	rtt := inAPlane(nodes, 0)
	_, among := sample(landmarks, 0, rtt)
	gnp := coords.NewGNP(landmarks, 2, among, 1)
	points := make([]coords.Point, nodes)
	for node := range points {
		rtts := make([]float64, landmarks)
		for l := range rtts {
			rtts[l] = rtt(node, l)
		}
		rtts[node%landmarks] = math.NaN()
		points[node] = gnp.Place(rtts)
	}
	_, pairs := sample(nodes, 0, rtt)
	if _, ninetieth := errorsOf(pairs, func(a, b int) float64 { return points[a].Distance(points[b]) }); ninetieth > 0.02 {
		t.Errorf("the 90th-percentile error is %.3f, want at most 0.02", ninetieth)
	}
}

func TestVivaldiIsNoWorseThanSerfOnRealRTTs(t *testing.T) {
	const neighbours, passes = 32, 25
	var matrix netsim.Matrix
	_, err := tracefile.Read(t.Context(), []string{testenv.Shared(t, "data/anchors-2023.rtt.csv.gz")}, tracefile.Options{}, matrix.Add)
	if err != nil {
		t.Fatal(err)
	}
	anchors, err := matrix.Network(netsim.Config{})
	if err != nil {
		t.Fatal(err)
	}
	nodes := len(anchors.Hosts())
	drawn, rest := sample(nodes, neighbours, anchors.RTT)

	median, ninetieth := errorsOf(rest, vivaldi(nodes, 8, true, drawn, passes))
	serfMedian, serfNinetieth := errorsOf(rest, serf(t, nodes, slices.Clone(drawn), passes))
	t.Logf("median and 90th percentile: ours %.3f and %.3f, serf's %.3f and %.3f", median, ninetieth, serfMedian, serfNinetieth)
	if median > serfMedian || ninetieth > serfNinetieth {
		t.Error("serf is more accurate")
	}
}

// serf feeds the samples to serf's clients, at their defaults, as Relax does.
func serf(t *testing.T, nodes int, samples []coords.Sample, passes int) quality.Distance {
	t.Helper()
	clients, names := make([]*coordinate.Client, nodes), make([]string, nodes)
	for i := range clients {
		client, err := coordinate.NewClient(coordinate.DefaultConfig())
		if err != nil {
			t.Fatal(err)
		}
		clients[i], names[i] = client, string(rune(i))
	}
	random := rand.New(rand.NewPCG(3, 3))
	for range passes {
		random.Shuffle(len(samples), func(i, j int) { samples[i], samples[j] = samples[j], samples[i] })
		for _, s := range samples {
			for _, pair := range [][2]int{{s.A, s.B}, {s.B, s.A}} {
				rtt := time.Duration(s.RTTMS * float64(time.Millisecond))
				if _, err := clients[pair[0]].Update(names[pair[1]], clients[pair[1]].GetCoordinate(), rtt); err != nil {
					t.Fatal(err)
				}
			}
		}
	}
	return func(a, b int) float64 { return 1000 * clients[a].DistanceTo(clients[b].GetCoordinate()).Seconds() }
}
