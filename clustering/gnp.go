package clustering

import (
	"cmp"
	"context"
	"math"
	"slices"

	"github.com/tracecluster/tracecluster/coords"
	"github.com/tracecluster/tracecluster/internal/compute/parallel"
	"github.com/tracecluster/tracecluster/measure"
)

// GNP's authors did best with 15 landmarks in 7 dimensions, and with landmarks
// chosen as the medians of a larger set.
const (
	gnpDimensions = 7
	gnpLandmarks  = 15
	candidates    = 48
)

func (s *survey) gnp(ctx context.Context) (outcome, error) {
	dimensions := cmp.Or(s.options.Dimensions, gnpDimensions)
	e, landmarks, err := s.measureLandmarks(ctx, max(gnpLandmarks, dimensions+1))
	if err != nil {
		return outcome{}, err
	}
	points := make([]coords.Point, len(s.hosts))
	if len(landmarks) > 0 {
		frame := coords.NewGNP(len(landmarks), dimensions, e.samplesAmong(landmarks), s.options.Seed)
		parallel.For(len(s.hosts), func(h int) {
			if rtts, known := e.rttsTo(hostID(h), landmarks); known > 0 && ctx.Err() == nil {
				points[h] = frame.Place(rtts)
			}
		})
	}
	return s.kMeans(ctx, points, lacksLandmarks)
}

const lacksLandmarks = "it has no RTT to a landmark"

// measureLandmarks has every live host probe n well-spread landmarks, and
// returns the n endpoints with the most RTTs: on files, whatever is there.
func (s *survey) measureLandmarks(ctx context.Context, n int) (endpoints, []int32, error) {
	landmarks := s.firstLandmarks(candidates, measure.ProbeLandmark)
	if len(s.options.Landmarks) > 0 {
		n = len(landmarks)
	} else if len(landmarks) > n {
		var hosts []hostID
		for _, l := range landmarks {
			hosts = append(hosts, l.host)
		}
		if err := s.ask(ctx, s.toLandmarks(nil, measure.ProbeLandmark, hosts, landmarks)); err != nil {
			return endpoints{}, nil, err
		}
		landmarks = s.medians(hosts, n)
	}
	if err := s.ask(ctx, s.toLandmarks(nil, measure.ProbeLandmark, upTo(len(s.hosts)), landmarks)); err != nil {
		return endpoints{}, nil, err
	}
	e := s.endpoints()
	return e, s.bestKnown(e, n), nil
}

// medians picks n of hosts one by one, each time the one that most shortens the
// way from all of them to their nearest pick.
func (s *survey) medians(hosts []hostID, n int) []landmark {
	nearest := slices.Repeat([]millis{millis(measure.MaxRTT.Milliseconds())}, len(hosts))
	with := func(pick hostID, i int) millis {
		if pick == hosts[i] {
			return 0
		}
		return min(nearest[i], s.hosts[hosts[i]].rttTo(pick))
	}
	total := func(pick hostID) (sum float64) {
		for i := range hosts {
			sum += float64(with(pick, i))
		}
		return sum
	}
	var picks []landmark
	for left := slices.Clone(hosts); len(picks) < n; {
		best := slices.MinFunc(left, func(a, b hostID) int { return cmp.Compare(total(a), total(b)) })
		for i := range hosts {
			nearest[i] = with(best, i)
		}
		picks = append(picks, hostLandmark(best))
		left = slices.DeleteFunc(left, func(h hostID) bool { return h == best })
	}
	return picks
}

// rttTo returns the least RTT that the host itself has measured to a peer.
func (m *member) rttTo(peer hostID) millis {
	least := unknown
	for i := range m.soundings {
		if m.soundings[i].peer == peer {
			least = min(least, m.soundings[i].rtt)
		}
	}
	return least
}

// samplesAmong returns the RTTs between landmarks, numbered by position. A
// landmark outside the fleet measures nothing, so where there is no RTT the
// shortest way through a host stands in.
func (e endpoints) samplesAmong(landmarks []int32) []coords.Sample {
	n := len(landmarks)
	shortest := slices.Repeat([]float64{math.Inf(1)}, n*n)
	for h := range e.rows {
		rtts, _ := e.rttsTo(hostID(h), landmarks)
		for pair := range shortest {
			if through := rtts[pair/n] + rtts[pair%n]; through < shortest[pair] {
				shortest[pair] = through
			}
		}
	}
	var samples []coords.Sample
	for pair, ms := range shortest {
		a, b := pair/n, pair%n
		if host, other := min(landmarks[a], landmarks[b]), max(landmarks[a], landmarks[b]); int(host) < len(e.rows) {
			if measured := e.rows[host].rttTo(other); measured < unknown {
				ms = float64(measured)
			}
		}
		if a < b && !math.IsInf(ms, 1) {
			samples = append(samples, coords.Sample{A: a, B: b, RTTMS: ms})
		}
	}
	return samples
}
