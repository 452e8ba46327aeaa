// Package quality scores a clustering against the true distances between hosts.
//
// For a host with m fellow members, a fellow is false if it is farther away
// than the host's m-th nearest host. The false clustering rate (fcr) is the
// share of false fellows, averaged over the hosts that have fellows. One giant
// cluster has an fcr of 0, so a [Report] gives the number of clusters, the
// share of hosts alone and the mean RTT to a fellow beside it.
package quality

import (
	"math"
	"slices"

	"github.com/tracecluster/tracecluster/internal/compute/parallel"
)

// tie is the difference in milliseconds below which two distances are equal.
const tie = 1e-9

// A Distance returns the RTT in milliseconds between two hosts, which are
// numbered from 0, or NaN if it is not known. Pairs that are not known count
// for nothing. It is called from several goroutines at once.
type Distance func(a, b int) float64

// A Report holds the measures of one clustering. A mean over nothing is 0.
type Report struct {
	Clusters int `json:"clusters"`
	// Alone is the share of all hosts that have no fellow member.
	Alone float64 `json:"alone"`
	// FCR is the mean of HostFCRs.
	FCR float64 `json:"fcr"`
	// HostFCRs has the share of false fellows of each scored host that has
	// fellows, in rising order.
	HostFCRs []float64 `json:"-"`
	// IntraMS is the mean RTT from a host to its fellows, averaged over hosts.
	IntraMS float64 `json:"intra_ms"`
	// GainRatio is a host's mean RTT to other clusters over that to its
	// fellows, averaged over hosts. Higher is better.
	GainRatio float64 `json:"gain_ratio"`
	// DaviesBouldin is the Davies-Bouldin index with medoids as centres.
	// Lower is better.
	DaviesBouldin float64 `json:"davies_bouldin"`
}

// Score measures the clustering in which host i is in cluster labels[i].
// A negative label means no cluster: the host counts as alone.
func Score(labels []int, distance Distance) Report {
	everyone := make([]int, len(labels))
	for i := range everyone {
		everyone[i] = i
	}
	return ScoreSample(labels, distance, everyone)
}

// ScoreSample is [Score] with the means taken over the hosts in sample. Each
// is still compared with every host, so a random sample estimates FCR, IntraMS
// and GainRatio without bias, in time linear in the number of hosts.
func ScoreSample(labels []int, distance Distance, sample []int) Report {
	clusters := membersOf(labels)
	views := make([]view, len(sample))
	parallel.ForWith(len(sample), func() *rows { return new(rows) }, func(r *rows, i int) {
		views[i] = r.viewFrom(sample[i], labels, distance)
	})

	report := Report{Clusters: len(clusters), DaviesBouldin: daviesBouldin(clusters, labels, sample, distance)}
	var intras, gains []float64
	for _, v := range views {
		if v.fellows == 0 {
			continue
		}
		report.HostFCRs = append(report.HostFCRs, v.fcr)
		intras = append(intras, v.intra)
		if v.inter > 0 && v.intra > 0 {
			gains = append(gains, v.inter/v.intra)
		}
	}
	slices.Sort(report.HostFCRs)
	report.FCR, report.IntraMS, report.GainRatio = mean(report.HostFCRs), mean(intras), mean(gains)
	for _, label := range labels {
		if len(clusters[label]) < 2 {
			report.Alone++
		}
	}
	report.Alone /= float64(max(1, len(labels)))
	return report
}

// RelativeError returns the error of an estimated RTT as GNP defines it: the
// difference over the smaller of the two, which is floored at a microsecond.
func RelativeError(estimatedMS, trueMS float64) float64 {
	const floorMS = 0.001
	return math.Abs(estimatedMS-trueMS) / max(min(estimatedMS, trueMS), floorMS)
}

// A view is the clustering as one host sees it.
type view struct {
	fellows           int
	fcr, intra, inter float64
}

// rows holds the distances from one host.
type rows struct {
	fellows, others, nearest []float64
}

func (r *rows) viewFrom(host int, labels []int, distance Distance) view {
	if labels[host] < 0 {
		return view{}
	}
	r.fellows, r.others = r.fellows[:0], r.others[:0]
	for other, label := range labels {
		if other == host {
			continue
		}
		switch d := distance(host, other); {
		case math.IsNaN(d):
		case label == labels[host]:
			r.fellows = append(r.fellows, d)
		default:
			r.others = append(r.others, d)
		}
	}
	if len(r.fellows) == 0 {
		return view{}
	}
	return view{fellows: len(r.fellows), fcr: r.falseShare(), intra: mean(r.fellows), inter: mean(r.others)}
}

func (r *rows) falseShare() float64 {
	farthest := slices.Max(r.fellows)
	r.nearest = append(r.nearest[:0], r.fellows...)
	for _, d := range r.others {
		if d < farthest {
			r.nearest = append(r.nearest, d)
		}
	}
	slices.Sort(r.nearest)
	radius := r.nearest[len(r.fellows)-1]
	beyond := 0
	for _, d := range r.fellows {
		if d > radius+tie {
			beyond++
		}
	}
	return float64(beyond) / float64(len(r.fellows))
}

// members lists the hosts of each cluster, by label.
type members map[int][]int

func membersOf(labels []int) members {
	clusters := members{}
	for host, label := range labels {
		if label >= 0 {
			clusters[label] = append(clusters[label], host)
		}
	}
	return clusters
}

func mean(values []float64) float64 {
	sum := 0.0
	for _, v := range values {
		sum += v
	}
	return sum / float64(max(1, len(values)))
}
