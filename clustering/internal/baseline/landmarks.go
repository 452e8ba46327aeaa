package baseline

import (
	"cmp"
	"context"
	"math"
	"slices"

	"github.com/tracecluster/tracecluster/clustering/internal/evidence"
	"github.com/tracecluster/tracecluster/clustering/internal/index"
	"github.com/tracecluster/tracecluster/clustering/internal/plan"
	"github.com/tracecluster/tracecluster/clustering/internal/rtt"
	"github.com/tracecluster/tracecluster/measure"
)

// GNP's authors did best with 15 landmarks, chosen as the medians of a larger set. Each
// of the landmarkCandidates probes all the others (TestLandmarksAreSpreadOverTheFleet).
const gnpLandmarks, landmarkCandidates = 15, 48

// measureLandmarks has every live host probe n well-spread landmarks, and
// returns the n endpoints with the most RTTs: on files, whatever is there.
func measureLandmarks(ctx context.Context, s *plan.Session, n int) (rtt.Measured, []int32, error) {
	f, landmarks := s.Fleet, s.Landmarks
	if len(landmarks) > 0 {
		n = len(landmarks)
	} else {
		hosts := plan.FirstHosts(f, landmarkCandidates, measure.ProbeLandmark)
		if len(hosts) > n {
			if err := s.Ask(ctx, plan.ToLandmarks(f, measure.ProbeLandmark, hosts, plan.HostLandmarks(hosts))); err != nil {
				return rtt.Measured{}, nil, err
			}
			hosts = medians(f, hosts, n)
		}
		landmarks = plan.HostLandmarks(hosts)
	}
	if err := s.Ask(ctx, plan.ToLandmarks(f, measure.ProbeLandmark, f.All(), landmarks)); err != nil {
		return rtt.Measured{}, nil, err
	}
	m := rtt.NewMeasured(f)
	return m, bestKnown(f, m, n), nil
}

// medians picks n of hosts one by one, each time the one that most shortens the
// way from all of them to their nearest pick.
func medians(f *evidence.Fleet, hosts []evidence.HostID, n int) (picks []evidence.HostID) {
	nearest := slices.Repeat([]evidence.Millis{evidence.Millis(measure.MaxRTT.Milliseconds())}, len(hosts))
	with := func(pick evidence.HostID, i int) evidence.Millis {
		if pick == hosts[i] {
			return 0
		}
		least := nearest[i]
		for _, o := range f.Hosts[hosts[i]].Observations {
			if o.Peer == pick {
				least = min(least, o.RTT)
			}
		}
		return least
	}
	total := func(pick evidence.HostID) (sum float64) {
		for i := range hosts {
			sum += float64(with(pick, i))
		}
		return sum
	}
	for left := slices.Clone(hosts); len(picks) < n; {
		best := slices.MinFunc(left, func(a, b evidence.HostID) int { return cmp.Compare(total(a), total(b)) })
		for i := range hosts {
			nearest[i] = with(best, i)
		}
		picks = append(picks, best)
		left = slices.DeleteFunc(left, func(h evidence.HostID) bool { return h == best })
	}
	return picks
}

// bestKnown returns the n endpoints that the most hosts have an RTT to.
func bestKnown(f *evidence.Fleet, m rtt.Measured, n int) []int32 {
	counts := rtt.Users(m.Vectors, m.Endpoints)
	others := index.UpTo(m.Endpoints)[len(f.Hosts):]
	known := slices.DeleteFunc(slices.Concat(others, f.Shuffled), func(i int32) bool { return counts[i] == 0 })
	slices.SortStableFunc(known, func(a, b int32) int { return cmp.Compare(counts[b], counts[a]) })
	return index.Head(known, n)
}

// rttsTo returns a host's RTTs to some endpoints, NaN where it has none, and
// the number that it has.
func rttsTo(m rtt.Measured, h evidence.HostID, landmarks []int32) (rtts []float64, known int) {
	rtts = make([]float64, len(landmarks))
	for i, l := range landmarks {
		ms := m.Vectors[h].RTTTo(l)
		if l == h {
			ms = 0
		}
		if rtts[i] = math.NaN(); ms < evidence.Unknown {
			rtts[i] = float64(ms)
			known++
		}
	}
	return rtts, known
}
