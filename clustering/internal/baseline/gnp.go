package baseline

import (
	"cmp"
	"context"
	"math"
	"slices"

	"github.com/tracecluster/tracecluster/clustering/internal/evidence"
	"github.com/tracecluster/tracecluster/clustering/internal/plan"
	"github.com/tracecluster/tracecluster/clustering/internal/rtt"
	"github.com/tracecluster/tracecluster/coords"
	"github.com/tracecluster/tracecluster/internal/compute/parallel"
)

// gnpDimensions is the size of the space in which GNP's authors did best.
const gnpDimensions = 7

// GNP gives a point to each host that has an RTT to a landmark. Dimensions may be 0.
func GNP(ctx context.Context, s *plan.Session, dimensions int) (rtt.Coordinates, error) {
	dimensions = cmp.Or(dimensions, gnpDimensions)
	m, landmarks, err := measureLandmarks(ctx, s, max(gnpLandmarks, dimensions+1))
	points := make(rtt.Coordinates, len(s.Fleet.Hosts))
	if len(landmarks) > 0 {
		frame := coords.NewGNP(len(landmarks), dimensions, samplesAmong(m, landmarks), s.Fleet.Seed)
		parallel.For(len(points), func(h int) {
			if rtts, known := rttsTo(m, evidence.HostID(h), landmarks); known > 0 && ctx.Err() == nil {
				points[h] = frame.Place(rtts)
			}
		})
	}
	return points, err
}

// samplesAmong returns the RTTs between landmarks, numbered by position. A
// landmark outside the fleet measures nothing, so where there is no RTT the
// shortest way through a host stands in.
func samplesAmong(m rtt.Measured, landmarks []int32) (samples []coords.Sample) {
	n := len(landmarks)
	shortest := slices.Repeat([]float64{math.Inf(1)}, n*n)
	for h := range m.Vectors {
		rtts, _ := rttsTo(m, evidence.HostID(h), landmarks)
		for pair := range shortest {
			if through := rtts[pair/n] + rtts[pair%n]; through < shortest[pair] {
				shortest[pair] = through
			}
		}
	}
	for pair, ms := range shortest {
		a, b := pair/n, pair%n
		if host, other := min(landmarks[a], landmarks[b]), max(landmarks[a], landmarks[b]); int(host) < len(m.Vectors) {
			if measured := m.Vectors[host].RTTTo(other); measured < evidence.Unknown {
				ms = float64(measured)
			}
		}
		if a < b && !math.IsInf(ms, 1) {
			samples = append(samples, coords.Sample{A: a, B: b, RTTMS: ms})
		}
	}
	return samples
}
