package clustering

import (
	"cmp"
	"context"
	"math"
	"slices"

	"github.com/tracecluster/tracecluster/coords"
	"github.com/tracecluster/tracecluster/internal/compute/kmeans"
	"github.com/tracecluster/tracecluster/internal/compute/parallel"
)

// The baselines see only RTTs between endpoints. An endpoint is a host, by its
// hostID, or some other target, numbered from the last host on.
type endpoints struct {
	count int
	// rows has each host's least RTTs, whichever side measured, by endpoint.
	// Fresh has those that are not stale.
	rows, fresh []sketch
}

func (s *survey) endpoints() (e endpoints) {
	var targets interner[routerID]
	e.fresh, e.rows = s.freshFirst(func(stale bool) []sketch {
		rows := make([]sketch, len(s.hosts))
		for h, m := range s.hosts {
			for _, sd := range m.soundings {
				switch {
				case sd.rtt == unknown || sd.peer == hostID(h) || sd.stale != stale:
				case sd.peer != none:
					rows[h] = append(rows[h], sighting{sd.peer, sd.rtt})
					rows[sd.peer] = append(rows[sd.peer], sighting{hostID(h), sd.rtt})
				case sd.end != none:
					rows[h] = append(rows[h], sighting{int32(len(s.hosts)) + targets.intern(s.routers.find(sd.end)), sd.rtt})
				}
			}
		}
		parallel.For(len(rows), func(h int) { rows[h] = rows[h].tidy() })
		return rows
	})
	e.count = len(s.hosts) + len(targets.values)
	return e
}

// bestKnown returns the n endpoints that the most hosts have an RTT to.
func (s *survey) bestKnown(e endpoints, n int) []int32 {
	counts := make([]int, e.count)
	for _, row := range e.rows {
		for _, seen := range row {
			counts[seen.witness]++
		}
	}
	others := upTo(e.count)[len(s.hosts):]
	known := slices.DeleteFunc(slices.Concat(others, s.draw), func(i int32) bool { return counts[i] == 0 })
	slices.SortStableFunc(known, func(a, b int32) int { return cmp.Compare(counts[b], counts[a]) })
	return head(known, n)
}

// rttsTo returns a host's RTTs to some endpoints, NaN where it has none, and
// the number that it has.
func (e endpoints) rttsTo(h hostID, landmarks []int32) (rtts []float64, known int) {
	rtts = make([]float64, len(landmarks))
	for i, l := range landmarks {
		ms := e.rows[h].rttTo(l)
		if l == h {
			ms = 0
		}
		if rtts[i] = math.NaN(); ms < unknown {
			rtts[i] = float64(ms)
			known++
		}
	}
	return rtts, known
}

// wantedClusters is the operator's number, or else the square root of the
// number of hosts: a baseline cannot find a grain by itself.
func (s *survey) wantedClusters(hosts int) int {
	return cmp.Or(s.options.Clusters, int(math.Ceil(math.Sqrt(float64(hosts)))))
}

// kMeans clusters the hosts that have a point, by its vector.
func (s *survey) kMeans(ctx context.Context, points []coords.Point, lack string) (outcome, error) {
	var hosts []hostID
	var vectors [][]float64
	for h, p := range points {
		if p.Vector != nil {
			hosts, vectors = append(hosts, hostID(h)), append(vectors, p.Vector)
		}
	}
	labels, err := kmeans.Best(ctx, vectors, s.wantedClusters(len(hosts)), s.options.Seed)
	return outcome{root: flatGroup(hosts, labels), lack: lack, model: func() model { return embedding(points) }}, err
}
