package baseline

import (
	"cmp"
	"context"
	"slices"

	"github.com/tracecluster/tracecluster/clustering/internal/evidence"
	"github.com/tracecluster/tracecluster/clustering/internal/plan"
	"github.com/tracecluster/tracecluster/clustering/internal/rtt"
	"github.com/tracecluster/tracecluster/coords"
	"github.com/tracecluster/tracecluster/internal/compute/parallel"
	"github.com/tracecluster/tracecluster/measure"
)

// Vivaldi's authors did best with 64 neighbours, half drawn at random and half chosen
// for being near (TestVivaldiProbesRandomAndThenNearHosts).
const (
	randomNeighbours           = 32
	nearRounds, nearNeighbours = 2, 16
)

// roughPasses over the samples are enough to choose the near ones. More cost time (BenchmarkChurn).
const roughPasses = 10

// Vivaldi gives a point to each host that has an RTT. Dimensions may be 0.
func Vivaldi(ctx context.Context, s *plan.Session, dimensions int, height bool) (rtt.Coordinates, error) {
	f := s.Fleet
	live := f.LiveAmong(f.Shuffled)
	relax := func(m rtt.Measured, passes int) rtt.Coordinates {
		return pointsOf(m, coords.NewVivaldi(m.Endpoints, cmp.Or(dimensions, rtt.VivaldiDimensions), height, f.Seed), passes)
	}
	if err := s.Ask(ctx, randomPings(f, live)); err != nil {
		return nil, err
	}
	for round := 1; round <= nearRounds; round++ {
		quota := randomNeighbours + round*nearNeighbours
		if !slices.ContainsFunc(live, func(h evidence.HostID) bool { return f.Hosts[h].Left(quota) > 0 }) {
			continue
		}
		m := rtt.NewMeasured(f)
		if err := s.Ask(ctx, nearPings(f, live, quota, m, relax(m, roughPasses))); err != nil {
			return nil, err
		}
	}
	return relax(rtt.NewMeasured(f), rtt.VivaldiPasses), nil
}

func pointsOf(m rtt.Measured, vivaldi *coords.Vivaldi, passes int) rtt.Coordinates {
	var samples []coords.Sample
	for h, v := range m.Vectors {
		for _, e := range v {
			if int(e.To) > h {
				samples = append(samples, coords.Sample{A: h, B: int(e.To), RTTMS: float64(e.RTT)})
			}
		}
	}
	vivaldi.Relax(samples, passes)
	points := make(rtt.Coordinates, len(m.Vectors))
	for h, v := range m.Vectors {
		if len(v) > 0 {
			points[h] = vivaldi.Point(h)
		}
	}
	return points
}

// randomPings pairs each host with others at strides through the sample order,
// from a start that its rank decides, or with all others in a small fleet.
func randomPings(f *evidence.Fleet, live []evidence.HostID) (requests []plan.Request) {
	others := len(live) - 1
	for i, h := range live {
		wanted := min(randomNeighbours, others)
		room := f.Hosts[h].Left(randomNeighbours)
		for n := 0; n < wanted && room > 0; n++ {
			offset := (int(f.Hosts[h].Rank%uint64(others)) + n*others/wanted) % others
			if r, ok := plan.ToPeer(f, measure.ProbePing, h, live[(i+1+offset)%len(live)]); ok && !r.IsAnswered(f) {
				requests = append(requests, r)
				room--
			}
		}
	}
	return requests
}

// nearPings brings each host up to its quota, with the hosts that look nearest
// among those that its neighbours have measured.
func nearPings(f *evidence.Fleet, live []evidence.HostID, quota int, m rtt.Measured, points rtt.Coordinates) []plan.Request {
	planned := make([][]plan.Request, len(live))
	parallel.For(len(live), func(i int) {
		h := live[i]
		near := make(rtt.Shortlist, 0, max(0, f.Hosts[h].Left(quota)))
		for _, neighbour := range m.Vectors[h].Nearest(nearNeighbours) {
			if int(neighbour.To) >= len(f.Hosts) {
				continue
			}
			for _, e := range m.Vectors[neighbour.To] {
				if int(e.To) < len(f.Hosts) && e.To != h && m.Fresh[h].RTTTo(e.To) == evidence.Unknown {
					near.Offer(e.To, points.Between(h, e.To))
				}
			}
		}
		for _, e := range near {
			if r, ok := plan.ToPeer(f, measure.ProbePing, h, e.To); ok {
				planned[i] = append(planned[i], r)
			}
		}
	})
	return slices.Concat(planned...)
}
