// Package rtt is the second stage: it estimates the RTTs that were not measured.
// It groups a fleet into sites, and bounds the RTT between two sites by their RTTs
// to waypoints, which are the routers and sites that both have an RTT to. An
// [Estimator] does that for the other stages, and a [Table] for a result's users.
package rtt

import (
	"net/netip"
	"slices"

	"github.com/tracecluster/tracecluster/clustering/internal/evidence"
	"github.com/tracecluster/tracecluster/clustering/internal/fabric"
	"github.com/tracecluster/tracecluster/clustering/internal/index"
	"github.com/tracecluster/tracecluster/internal/compute/parallel"
)

// An Estimator estimates the RTT between any two hosts. Its waypoints are the
// routers, by their ids, and then the sites.
type Estimator struct {
	Layout
	// Vectors has each site's RTTs from its gateway on, and fresh those that are
	// not stale.
	Vectors, fresh []Vector
	FirstSite      int32 // the waypoint that is site 0
	// PresumedAnycast are the targets that are no waypoints only because of their many entrances.
	PresumedAnycast []netip.Addr

	// The rest is set by [Estimator.Refine]. Embedding is nil unless the evidence is thin.
	Embedding *Embedding
	// ShortCuts counts the RTTs between sites that have been refuted.
	ShortCuts int
	// Noise is how far off a short RTT or its estimate typically is.
	Noise evidence.Millis
}

// FarApart stands in for an unknown RTT in sums. It is longer than any real one.
const FarApart evidence.Millis = 10_000

// maxInbound bounds the RTTs that a site takes from others' probes, since the whole
// fleet may have probed it. More cost time (BenchmarkSimulateGrowingFleets).
const maxInbound = 128

// NewEstimator takes the fleet as it is now, and keeps no reference to it.
// Each of the fabrics is one site.
func NewEstimator(f *evidence.Fleet, fabrics []fabric.Building) *Estimator {
	everything := func(*evidence.Observation) bool { return true }
	x := &Estimator{FirstSite: int32(f.Routers.Count())}
	var many []bool
	many, x.PresumedAnycast = anycast(f)
	x.Layout = FindSites(f, fabrics, everything, func(r evidence.RouterID) bool { return !many[r] })

	doubted := map[evidence.RouterID]bool{}
	for i, check := range x.checkGateways(f) {
		if gateway := x.Sites[i].gateway; gateway != index.None && (check.refuted() || check.bypassed()) {
			doubted[gateway], many[gateway] = true, check.refuted()
		}
	}
	if len(doubted) > 0 {
		x.Layout = FindSites(f, fabrics, everything, func(r evidence.RouterID) bool { return !many[r] && !doubted[r] })
	}

	current := x.sinceLastMove(f)
	x.fresh, x.Vectors = freshFirst(f, func(stale bool) []Vector {
		use := func(h evidence.HostID, o *evidence.Observation) bool {
			return o.Stale == stale && (!stale || current(h, o))
		}
		peers := x.betweenSites(f, use)
		return Build(len(x.Sites), x.Waypoints(), func(b *Builder, i int32) {
			b.Add(x.FirstSite+i, 0)
			var pooled Vector
			keep := b.Add
			if f.HasFalseRTTs() { // the least would be one of them
				keep = func(to int32, rtt evidence.Millis) { pooled = append(pooled, Entry{to, rtt}) }
			}
			for _, h := range x.Sites[i].Hosts {
				x.outbound(f, keep, h, many, use)
			}
			for _, e := range append(pooled.quantiles(median), peers[i]...) {
				b.Add(e.To, e.RTT)
			}
		})
	})
	return x
}

// A filter says whether to use one of a host's observations.
type filter func(evidence.HostID, *evidence.Observation) bool

// sinceLastMove accepts what is from after the last move of any host in the sites
// at its ends. A site is rerouted as a whole, but some of its hosts may be slow to
// find out, or down.
func (l Layout) sinceLastMove(f *evidence.Fleet) filter {
	movedAt := slices.Repeat([]int64{evidence.Never}, len(l.Sites))
	for h, i := range l.SiteOf {
		movedAt[i] = max(movedAt[i], f.Hosts[h].MovedAt)
	}
	return func(h evidence.HostID, o *evidence.Observation) bool {
		return !o.Predates(movedAt[l.SiteOf[h]]) && (o.Peer == index.None || !o.Predates(movedAt[l.SiteOf[o.Peer]]))
	}
}

// Waypoints counts the routers and the sites.
func (x *Estimator) Waypoints() int { return int(x.FirstSite) + len(x.Sites) }

// median is the quantile that counts where some RTTs are false. Of two, it is the longer.
const median = 0.5

// outbound keeps a host's RTTs from its gateway on to routers, but for those that
// are many machines.
func (x *Estimator) outbound(f *evidence.Fleet, keep func(int32, evidence.Millis), h evidence.HostID, many []bool, use filter) {
	add := func(router evidence.RouterID, rtt evidence.Millis) {
		if router = f.Routers.Find(router); rtt >= x.Access[h] && !many[router] {
			keep(router, rtt-x.Access[h])
		}
	}
	for i := range f.Hosts[h].Observations {
		o := &f.Hosts[h].Observations[i]
		if !use(h, o) {
			continue
		}
		for _, hop := range o.Hops {
			add(hop.At, hop.RTT)
		}
		if o.End != index.None {
			add(o.End, o.RTT)
		}
	}
}

// betweenGateways takes both access links off an RTT to a peer.
func (x *Estimator) betweenGateways(h evidence.HostID, o *evidence.Observation) evidence.Millis {
	return max(0, o.RTT-x.Access[h]-x.Access[o.Peer])
}

// trimmed is the share of the RTTs between two sites that is passed over for the least of
// the rest. Among the many of two large sites, some are false (TestTheLeastOfManyRTTsIsPassedOver).
const trimmed = 0.25

// betweenSites returns each site's RTTs to the others, whichever side measured.
func (x *Estimator) betweenSites(f *evidence.Fleet, use filter) []Vector {
	out, in := make([]Vector, len(x.Sites)), make([]Vector, len(x.Sites))
	for h := range evidence.HostID(len(f.Hosts)) {
		for i := range f.Hosts[h].Observations {
			o := &f.Hosts[h].Observations[i]
			if o.Peer == index.None || o.RTT == evidence.Unknown || !use(h, o) {
				continue
			}
			if from, to, rtt := x.SiteOf[h], x.SiteOf[o.Peer], x.betweenGateways(h, o); from != to {
				out[from], in[to] = append(out[from], Entry{x.FirstSite + to, rtt}), append(in[to], Entry{x.FirstSite + from, rtt})
			}
		}
	}
	share := trimmed
	if f.HasFalseRTTs() {
		share = median
	}
	parallel.For(len(out), func(i int) {
		own := len(out[i])
		all := slices.Concat(out[i], in[i])
		if len(in[i]) <= maxInbound {
			out[i] = all.quantiles(share)
			return
		}
		probed := slices.Clone(all[:own]).Sorted()
		all = all.quantiles(share)
		farthest := evidence.Unknown
		if near := all.Nearest(maxInbound); len(near) == maxInbound {
			farthest = near[maxInbound-1].RTT
		}
		out[i] = slices.DeleteFunc(all, func(e Entry) bool { return e.RTT >= farthest && probed.RTTTo(e.To) == evidence.Unknown })
	})
	return out
}

// Between implements [Model].
func (x *Estimator) Between(a, b evidence.HostID) evidence.Millis {
	return x.Access[a] + x.Bounds(x.SiteOf[a], x.SiteOf[b]).At(Likely) + x.Access[b]
}

// HasPeers reports whether a probe has spanned a site and any other.
func (x *Estimator) HasPeers(i int32) bool {
	own := x.Vectors[i] // ends with the sites, itself among them
	return len(own) > 1 && own[len(own)-2].To >= x.FirstSite
}

// NearestPeers returns up to n sites that one has measured RTTs to, the nearest first.
func (x *Estimator) NearestPeers(i int32, n int) (near Shortlist) {
	near = make(Shortlist, 0, n)
	for _, e := range x.Vectors[i][len(x.Vectors[i].below(x.FirstSite)):] {
		if j := e.To - x.FirstSite; j != i {
			near.Offer(j, e.RTT)
		}
	}
	return near
}

// IsFresh reports whether site i has a measured RTT to site j that is not stale.
func (x *Estimator) IsFresh(i, j int32) bool {
	return x.fresh[i].RTTTo(x.FirstSite+j) < evidence.Unknown
}

// Bounds are the least and the most that an RTT can plausibly be.
type Bounds struct {
	Least, Most evidence.Millis
}

// Both trade estimates that are too low, where routes are direct, against those that are
// too high, where they are not (TestSharedWaypointsBoundAnRTT).
const (
	// Likely is where between its bounds an RTT is estimated to lie. Packets tend to
	// pass close to the best waypoint.
	Likely = 0.85
	// directShare is how much of the longer way to a waypoint counts: it may be a detour.
	directShare = 0.9
)

// At returns the RTT a share of the way from Least to Most.
func (b Bounds) At(share evidence.Millis) evidence.Millis {
	if b.Most == evidence.Unknown {
		return evidence.Unknown
	}
	return b.Least + share*(b.Most-b.Least)
}

// Bounds returns those of the RTT between two sites' gateways. They are equal for an RTT
// that was measured, or that comes from the embedding.
func (x *Estimator) Bounds(i, j int32) Bounds {
	b, direct := x.byWaypoints(i, j)
	if x.Embedding != nil && !direct && b.Least < tight*b.Most {
		rtt := min(b.Most, x.Embedding.between(i, j))
		return Bounds{rtt, rtt}
	}
	return b
}

// byWaypoints applies the triangle inequality to every waypoint that two sites share. It reports
// whether the most is direct: packets pass close to the best router, but not to some third host.
func (x *Estimator) byWaypoints(i, j int32) (_ Bounds, direct bool) {
	if i == j {
		return Bounds{}, true
	}
	a, b := x.Vectors[i], x.Vectors[j]
	if rtt := min(a.RTTTo(x.FirstSite+j), b.RTTTo(x.FirstSite+i)); rtt < evidence.Unknown {
		return Bounds{rtt, rtt}, true
	}
	least, most, byRouter := evidence.Millis(0), evidence.Unknown, evidence.Unknown
	for len(a) > 0 && len(b) > 0 {
		switch p, q := a[0], b[0]; {
		case p.To < q.To:
			a = a[1:]
		case p.To > q.To:
			b = b[1:]
		default:
			if most = min(most, p.RTT+q.RTT); p.To < x.FirstSite {
				byRouter = most
			}
			least = max(least, directShare*p.RTT-q.RTT, directShare*q.RTT-p.RTT)
			a, b = a[1:], b[1:]
		}
	}
	return Bounds{min(least, most), most}, byRouter < evidence.Unknown && tight*byRouter <= most
}
