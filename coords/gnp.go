package coords

import (
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/optimize"
)

// GNP holds the landmarks of Global Network Positioning (Ng and Zhang, 2002).
// Every fit minimises the squared relative error by the downhill simplex.
type GNP struct {
	landmarks [][]float64
	// floorMS is a hundredth of the longest RTT between landmarks. Relative to
	// anything shorter, one error would outweigh all others and stall the simplex.
	floorMS float64
}

// NewGNP places the landmarks by the valid samples between them. Without a
// landmark or a dimension, the result places no host.
//
// One simplex over all their coordinates stalls in so many dimensions, so it
// fits one landmark at a time, in sweeps, and keeps the best of three starts.
func NewGNP(landmarks, dimensions int, samples []Sample, seed uint64) *GNP {
	if !isTable(landmarks, max(landmarks, dimensions)) || dimensions < 1 {
		return &GNP{}
	}
	// More of either fit better, at a cost in proportion (TestGNPRecoversAPlaneFromFewLandmarks).
	const starts, sweeps = 3, 15
	rows := make([][]float64, landmarks)
	for i := range rows {
		rows[i] = slices.Repeat([]float64{math.NaN()}, landmarks)
	}
	widest := floorMS
	for _, s := range validAmong(samples, landmarks) {
		if s.A != s.B {
			rows[s.A][s.B], rows[s.B][s.A], widest = s.RTTMS, s.RTTMS, max(widest, s.RTTMS)
		}
	}
	random := rand.New(rand.NewPCG(seed, 0))
	var best *GNP
	var leastError float64
	for range starts {
		g := scattered(landmarks, dimensions, widest, random)
		for range sweeps {
			for i, row := range rows {
				g.landmarks[i] = g.fit(g.landmarks[i], row)
			}
		}
		total := 0.0
		for i, row := range rows {
			total += g.squaredError(g.landmarks[i], row)
		}
		if best == nil || total < leastError {
			best, leastError = g, total
		}
	}
	return best
}

func scattered(landmarks, dimensions int, widthMS float64, random *rand.Rand) *GNP {
	g := &GNP{landmarks: make([][]float64, landmarks), floorMS: widthMS / 100}
	for i := range g.landmarks {
		for range dimensions {
			g.landmarks[i] = append(g.landmarks[i], widthMS/2*random.Float64())
		}
	}
	return g
}

// Place returns the position of a host with these RTTs to the landmarks, NaN
// where it has none. One that is negative or infinite counts as none. With no
// RTT at all, or not one number for each landmark, it returns the zero Point.
// It may be called from several goroutines at once.
func (g *GNP) Place(rttsMS []float64) Point {
	if len(rttsMS) != len(g.landmarks) || !slices.ContainsFunc(rttsMS, isRTT) {
		return Point{}
	}
	rttsMS = slices.Clone(rttsMS)
	for i, ms := range rttsMS {
		if !isRTT(ms) {
			rttsMS[i] = math.NaN()
		}
	}
	return Point{Vector: g.fit(g.landmarks[floats.MinIdx(rttsMS)], rttsMS)}
}

func (g *GNP) fit(start, rttsMS []float64) []float64 {
	nearest := rttsMS[floats.MinIdx(rttsMS)]
	if math.IsNaN(nearest) {
		return slices.Clone(start)
	}
	problem := optimize.Problem{Func: func(x []float64) float64 { return g.squaredError(x, rttsMS) }}
	settings := &optimize.Settings{
		FuncEvaluations: 100 * len(start),
		Converger:       &optimize.FunctionConverge{Absolute: 1e-7, Relative: 1e-5, Iterations: 10 * len(start)},
	}
	result, err := optimize.Minimize(problem, start, settings, &optimize.NelderMead{SimplexSize: max(nearest, g.floorMS)})
	if err != nil {
		// Only an RTT that is not finite makes the simplex fail.
		return slices.Clone(start)
	}
	return result.X
}

func (g *GNP) squaredError(x, rttsMS []float64) float64 {
	sum := 0.0
	for i, rtt := range rttsMS {
		if !math.IsNaN(rtt) {
			relative := (euclidean(x, g.landmarks[i]) - rtt) / max(rtt, g.floorMS)
			sum += relative * relative
		}
	}
	return sum
}
