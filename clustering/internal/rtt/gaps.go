package rtt

import (
	"cmp"
	"slices"

	"github.com/tracecluster/tracecluster/clustering/internal/evidence"
	"github.com/tracecluster/tracecluster/clustering/internal/fabric"
	"github.com/tracecluster/tracecluster/clustering/internal/index"
)

// An Embedding fills in the RTTs of which waypoints say little. Those are the rule among
// a few random pings: the way by some third host is long, however near two hosts are.
type Embedding struct {
	// Points has one for each site. Those of different Islands say nothing of each other.
	Points  Coordinates
	Islands []int32
	// Sites with the same number in Buildings are joined by short RTTs, and are taken
	// to be no farther apart than their Ceilings. The points are too rough to tell.
	Buildings []int32
	Ceilings  []evidence.Millis
}

func (e *Embedding) between(i, j int32) evidence.Millis {
	if e.Islands[i] != e.Islands[j] {
		return evidence.Unknown
	}
	rtt := e.Points.Between(i, j)
	if e.Buildings[i] == e.Buildings[j] {
		return min(rtt, e.Ceilings[i])
	}
	return rtt
}

// These trade the time of a fit against the gaps that it fills (TestGapsAreFilledOnlyWhereWaypointsLeaveThem).
const (
	// sampledHosts show how well the waypoints serve.
	sampledHosts = 200
	// There is a fit if, for over one of them in gapsIn, nothing direct is known between its
	// two nearest peers. They must have minPeers on average, without which points are not held in place.
	gapsIn, minPeers = 3, 6
	// Bounds are tight if the least is this share of the most.
	tight = 0.8
)

// Refine takes out the RTTs between sites that the others refute, gives the estimator an embedding
// if the evidence is thin, and finds its noise. Only the final estimator needs that.
func (x *Estimator) Refine(f *evidence.Fleet) {
	x.Noise = repeatNoise(f)
	if f.HasFalseRTTs() {
		x.drop(shortCuts(x.peers()))
	}
	if peers := x.peers(); x.isThin(x.sampleOfSites(f), peers) {
		x.embed(f, peers)
	}
}

// Below half of what the points predict, an RTT is false if neither their error, twice over, nor a
// tenth of the median RTT explains it. Less parts hosts in one place (TestFalseRTTsLeaveTheTreeOfTheRest).
const shortCutFactor, shortCutErrors, shortCutShare = 2, 2, 0.1

func (x *Estimator) embed(f *evidence.Fleet, peers []Vector) {
	ranks := make([]uint64, len(x.Sites))
	var all []evidence.Millis
	for i, site := range x.Sites {
		ranks[i] = f.Hosts[site.Hosts[0]].Rank
		for _, e := range peers[i] {
			all = append(all, e.RTT)
		}
	}
	unit := max(evidence.Median(all), microsecond)
	x.Embedding = &Embedding{Points: fit(peers, ranks, float64(unit))}
	x.Noise = max(x.Noise, fitError(peers, ranks, float64(unit)))
	refuted := make([]Vector, len(peers))
	for i, v := range peers {
		refuted[i] = slices.DeleteFunc(slices.Clone(v), func(e Entry) bool {
			return shortCutFactor*e.RTT+max(shortCutErrors*x.Noise, shortCutShare*unit) >= x.Embedding.Points.Between(int32(i), e.To)
		})
	}
	x.drop(refuted)
	x.Embedding.group(x.peers())
}

// isShortCut reports whether an RTT between two hosts is far less than what is believed of their sites.
func (x *Estimator) isShortCut(a, b evidence.HostID, rtt evidence.Millis) bool {
	if x.ShortCuts == 0 || x.SiteOf[a] == x.SiteOf[b] {
		return false
	}
	estimate := x.Between(a, b)
	return estimate < evidence.Unknown && shortCutFactor*rtt+detourSlack < estimate
}

func (x *Estimator) sampleOfSites(f *evidence.Fleet) (sites []int32) {
	for _, h := range index.Head(f.Shuffled, sampledHosts) {
		sites = append(sites, x.SiteOf[h])
	}
	return sites
}

// peers returns each site's measured RTTs to the others, by their numbers.
func (x *Estimator) peers() []Vector {
	peers := make([]Vector, len(x.Sites))
	for i, v := range x.Vectors {
		for _, e := range v[len(v.below(x.FirstSite)):] {
			if j := e.To - x.FirstSite; int(j) != i {
				peers[i] = append(peers[i], Entry{j, e.RTT})
			}
		}
	}
	return peers
}

// isThin reports whether waypoints say little of the sites that are near each other. Agents are
// told to measure just those, a full table has them anyway, and traces show their routers.
func (x *Estimator) isThin(sample []int32, peers []Vector) bool {
	var links, gaps int
	for _, i := range sample {
		links += len(peers[i])
		if near := peers[i].Nearest(2); len(near) == 2 {
			if _, direct := x.byWaypoints(near[0].To, near[1].To); !direct {
				gaps++
			}
		}
	}
	return gapsIn*gaps > len(sample) && links >= minPeers*len(sample)
}

// group finds the islands and the buildings.
func (e *Embedding) group(peers []Vector) {
	e.Islands, e.Buildings, e.Ceilings = index.UpTo(len(peers)), index.UpTo(len(peers)), make([]evidence.Millis, len(peers))
	for i, v := range peers {
		for _, peer := range v {
			if index.Join(e.Islands, int32(i), peer.To); peer.RTT < fabric.Near {
				index.Join(e.Buildings, int32(i), peer.To)
			}
		}
	}
	index.Flatten(e.Islands)
	index.Flatten(e.Buildings)
	for i, v := range peers {
		for _, peer := range v {
			if building := e.Buildings[i]; building == e.Buildings[peer.To] {
				e.Ceilings[building] = max(e.Ceilings[building], peer.RTT)
			}
		}
	}
	for i, building := range e.Buildings {
		e.Ceilings[i] = e.Ceilings[building]
	}
}

// One in folds of the RTTs is held out at a time, until enoughErrors are known. With fewer, a
// small fleet's noise is itself noisy (TestFigureAFewRandomPingsBeatVivaldi).
const folds, enoughErrors = 10, 800

// fitError returns an error that few short RTTs exceed in a fit. The points are bent to those
// that they are given, so it fits again without some, and tries those.
func fitError(peers []Vector, ranks []uint64, unit float64) evidence.Millis {
	var errors []difference
	for fold := uint64(0); fold < folds && len(errors) < enoughErrors; fold++ {
		kept := make([]Vector, len(peers))
		for i, v := range peers {
			kept[i] = slices.DeleteFunc(slices.Clone(v), func(e Entry) bool { return (ranks[i]^ranks[e.To])%folds == fold })
		}
		points := fit(kept, ranks, unit)
		for i, v := range peers {
			for _, e := range without(v, kept[i]) {
				errors = append(errors, differenceOf(e.RTT, points.Between(int32(i), e.To)))
			}
		}
	}
	return amongShortest(errors, 0.8)
}

// repeatNoise returns the typical difference between the RTTs that two near hosts measure to each other.
func repeatNoise(f *evidence.Fleet) evidence.Millis {
	var differences []difference
	for _, h := range index.Head(f.Shuffled, sampledHosts) {
		for _, o := range f.Hosts[h].Observations {
			if o.Peer == index.None || o.Peer == h || o.RTT == evidence.Unknown {
				continue
			}
			for _, back := range f.Hosts[o.Peer].Observations {
				if back.Peer == h && back.RTT < evidence.Unknown {
					differences = append(differences, differenceOf(o.RTT, back.RTT))
				}
			}
		}
	}
	return amongShortest(differences, 0.5)
}

// A difference is how far two values for one RTT are apart.
type difference struct{ rtt, by evidence.Millis }

func differenceOf(a, b evidence.Millis) difference { return difference{max(a, b), max(a-b, b-a)} }

// amongShortest returns a quantile of the differences for the shortest quarter of the RTTs, or 0.
func amongShortest(differences []difference, share float64) evidence.Millis {
	slices.SortFunc(differences, func(a, b difference) int { return cmp.Or(cmp.Compare(a.rtt, b.rtt), cmp.Compare(a.by, b.by)) })
	by := []evidence.Millis{0}
	for _, d := range differences[:len(differences)/4] {
		by = append(by, d.by)
	}
	return evidence.Quantile(by, share)
}
