package clustering

import (
	"cmp"
	"context"
	"slices"

	"github.com/tracecluster/tracecluster/coords"
	"github.com/tracecluster/tracecluster/internal/compute/parallel"
	"github.com/tracecluster/tracecluster/measure"
)

// Vivaldi's authors did best with half a node's neighbours drawn at random and
// half chosen for being near.
const (
	vivaldiDimensions = 8
	randomNeighbours  = 32
	nearRounds        = 2
	nearNeighbours    = 16 // in each round
	// Passes over all samples: to choose near neighbours, and in the end.
	roughPasses, finalPasses = 10, 40
)

func (s *survey) vivaldi(ctx context.Context) (outcome, error) {
	live := s.liveAmong(s.draw)
	if err := s.ask(ctx, s.randomPings(live)); err != nil {
		return outcome{}, err
	}
	for round := 1; round <= nearRounds; round++ {
		quota := randomNeighbours + round*nearNeighbours
		if !slices.ContainsFunc(live, func(h hostID) bool { return s.hosts[h].room(quota) > 0 }) {
			continue
		}
		e := s.endpoints()
		if err := s.ask(ctx, s.nearPings(live, quota, e, s.relax(e, roughPasses))); err != nil {
			return outcome{}, err
		}
	}
	return s.kMeans(ctx, s.relax(s.endpoints(), finalPasses), "it has no RTT to a target")
}

// relax returns the point of each host that has an RTT.
func (s *survey) relax(e endpoints, passes int) []coords.Point {
	dimensions, height := cmp.Or(s.options.Dimensions, vivaldiDimensions), true
	if s.options.Algorithm == Vivaldi2D {
		dimensions, height = 2, false
	}
	var samples []coords.Sample
	for h, row := range e.rows {
		for _, seen := range row {
			if int(seen.witness) > h {
				samples = append(samples, coords.Sample{A: h, B: int(seen.witness), RTTMS: float64(seen.rtt)})
			}
		}
	}
	springs := coords.NewVivaldi(e.count, dimensions, height, s.options.Seed)
	springs.Relax(samples, passes)
	points := make([]coords.Point, len(s.hosts))
	for h, row := range e.rows {
		if len(row) > 0 {
			points[h] = springs.Point(h)
		}
	}
	return points
}

// randomPings pairs each host with others at strides through the draw that its
// own lot decides, or with all others in a small fleet.
func (s *survey) randomPings(live []hostID) []request {
	var requests []request
	others := len(live) - 1
	for i, h := range live {
		wanted := min(randomNeighbours, others)
		room := s.hosts[h].room(randomNeighbours)
		for n := 0; n < wanted && room > 0; n++ {
			offset := (int(s.hosts[h].lot%uint64(others)) + n*others/wanted) % others
			if r, ok := s.toPeer(measure.ProbePing, h, live[(i+1+offset)%len(live)]); ok && !s.isAnswered(r) {
				requests = append(requests, r)
				room--
			}
		}
	}
	return requests
}

// nearPings brings each host up to its quota, with the hosts that look nearest
// among those that its neighbours have measured.
func (s *survey) nearPings(live []hostID, quota int, e endpoints, points []coords.Point) []request {
	planned := make([][]request, len(live))
	parallel.For(len(live), func(i int) {
		h := live[i]
		near := newShortlist(max(0, s.hosts[h].room(quota)))
		for _, neighbour := range e.rows[h].nearest(nearNeighbours) {
			if int(neighbour.witness) >= len(s.hosts) {
				continue
			}
			for _, seen := range e.rows[neighbour.witness] {
				if other := seen.witness; int(other) < len(s.hosts) && other != h && e.fresh[h].rttTo(other) == unknown {
					near.offer(other, millis(points[h].Distance(points[other])))
				}
			}
		}
		for _, seen := range near {
			if r, ok := s.toPeer(measure.ProbePing, h, seen.witness); ok {
				planned[i] = append(planned[i], r)
			}
		}
	})
	return slices.Concat(planned...)
}
