package incident

import (
	"cmp"
	"fmt"
	"maps"
	"net/netip"
	"slices"
)

// A route is what a path's traces have shown. Its fields are exported to be stored.
type route struct {
	// Hops is nil until there is a trace.
	Hops            []netip.Addr
	Repeats, Strays int // traces that agreed with the one before, and that did not
	// Former has the hops from before a reroute, until they are back or it is accepted.
	Former []netip.Addr
	// Changed is the round of the last change, and Filed says that an incident has it.
	Changed int
	Filed   bool
	// Clustered and ClusteredMS are the hops and the RTT before a change that has yet to last.
	Clustered   []netip.Addr
	ClusteredMS float32
}

func (r route) isWhole() bool { return r.Hops != nil && !slices.Contains(r.Hops, netip.Addr{}) }

// agree reports whether two traces may be of one route. A router that limits its
// answers is silent now and then, which changes nothing.
func agree(a, b []netip.Addr) bool {
	return slices.EqualFunc(a, b, func(x, y netip.Addr) bool { return x == y || !x.IsValid() || !y.IsValid() })
}

// routeCounts tell whether a fleet's traces keep to one flow.
type routeCounts struct{ Repeats, Strays int }

func (d *Detector) addRoute(p *path, hops []netip.Addr) {
	r := &p.route
	switch {
	case r.Hops == nil:
		r.Hops = slices.Clone(hops)
	case agree(r.Hops, hops):
		r.Repeats, d.routes.Repeats = r.Repeats+1, d.routes.Repeats+1
		merged := slices.Clone(r.Hops)
		for i := range merged {
			merged[i] = cmp.Or(merged[i], hops[i])
		}
		if slices.Equal(merged, r.Hops) {
			return
		}
		r.Hops = merged
	default:
		if d.isReroute(p, hops) {
			p.reroute(hops, d.round())
		} else {
			d.routes.Strays++
		}
		r.Hops, r.Strays = slices.Clone(hops), r.Strays+1
	}
	d.changed++
}

// isReroute tells a change of route from traces that take another flow each time.
func (d *Detector) isReroute(p *path, hops []netip.Addr) bool {
	// A path is steady if at most one trace in so many has strayed.
	const steadyIn = 10
	r := p.route
	switch {
	case r.Former != nil:
		return true
	case r.Strays > 2*min(1, int(p.flow))+r.Repeats/steadyIn:
		return false
	default:
		return p.flow != 0 || len(hops) != len(r.Hops) || r.Repeats > 0 && steadyIn*d.routes.Strays <= d.routes.Repeats
	}
}

// reroute starts the path's RTTs afresh, and keeps its losses from being blamed on the new routers.
func (p *path) reroute(hops []netip.Addr, round int) {
	r := &p.route
	if r.Clustered == nil {
		r.Clustered, r.ClusteredMS = r.Hops, cmp.Or(p.heldMS, p.normalMS)
	}
	if r.Former != nil && agree(r.Former, hops) {
		r.Former = nil
	} else if r.Former == nil || round-r.Changed > window {
		r.Former, r.Filed = r.Hops, false
	}
	r.Changed = round
	p.heldMS = cmp.Or(p.heldMS, p.normalMS)
	p.relearnRTT(round, round)
	p.series[lossSignal].forget(0, round-1)
}

// departure returns the routers that a path has left, and those on either side of them.
func (r route) departure() (left, around []netip.Addr) {
	first, last := 0, len(r.Former)
	for first < min(last, len(r.Hops)) && agree(r.Former[first:first+1], r.Hops[first:first+1]) {
		first++
	}
	for end := len(r.Hops); last > first && end > first && agree(r.Former[last-1:last], r.Hops[end-1:end]); end-- {
		last--
	}
	known := func(hops []netip.Addr) []netip.Addr {
		return slices.DeleteFunc(slices.Clone(hops), func(addr netip.Addr) bool { return !addr.IsValid() })
	}
	return known(r.Former[first:last]), known(r.Former[max(0, first-1):min(last+1, len(r.Former))])
}

// followReroutes gives each path that has left its route to a track. It returns the
// paths that may have left too, and have not been traced since.
func (d *Detector) followReroutes() (doubts []Pair) {
	var recent, fresh []*track
	for _, r := range d.records {
		for _, t := range r.Tracks {
			if t.Signal == routeSignal && t.isOpen() && d.round()-t.Onset <= window {
				recent = append(recent, t)
			}
		}
	}
	grown := map[*track]bool{}
	for _, p := range d.sorted {
		if p.route.Former == nil || p.route.Filed {
			continue
		}
		_, around := p.route.departure()
		i := slices.IndexFunc(recent, func(t *track) bool { return len(around) == 0 || shareAddr(around, t.Around) })
		if i < 0 {
			t := &track{Signal: routeSignal, Onset: d.round(), Start: d.starts[d.round()%window], Members: map[Pair]member{}}
			i, recent, fresh = len(recent), append(recent, t), append(fresh, t)
		}
		t := recent[i]
		t.Members[p.Pair], t.Around = member{p.heldMS}, distinctAddrs(append(t.Around, around...))
		p.route.Filed, grown[t] = true, true
	}
	for _, t := range recent {
		if grown[t] {
			d.describeReroute(t)
		}
	}
	for _, t := range joinNeighbours(fresh, d.describeReroute) {
		d.recall(t)
		d.file(t)
		doubts = append(doubts, d.crossing(t.Finding.Suspects)...)
	}
	return doubts
}

// joinNeighbours makes one of tracks that later paths have shown to share a router.
func joinNeighbours(tracks []*track, describe func(*track)) (joined []*track) {
	for _, t := range tracks {
		i := slices.IndexFunc(joined, func(other *track) bool { return shareAddr(t.Around, other.Around) })
		if i < 0 {
			joined = append(joined, t)
			continue
		}
		maps.Copy(joined[i].Members, t.Members)
		joined[i].Around = distinctAddrs(append(joined[i].Around, t.Around...))
		describe(joined[i])
	}
	return joined
}

// crossing returns some of the paths that pass the first suspect.
func (d *Detector) crossing(suspects []Suspect) (pairs []Pair) {
	for _, p := range d.sorted {
		if len(suspects) > 0 && shareAddr(p.route.Hops, suspects[0].Addrs) {
			pairs = append(pairs, p.Pair)
		}
	}
	return spread(pairs, maxDoubts)
}

// describeReroute suspects the routers that the most paths have left. Where paths
// have only gained routers, it suspects those at which they turn off.
func (d *Detector) describeReroute(t *track) {
	found, leavers := finding{Kind: Reroute}, map[netip.Addr]int{}
	var pairs []Pair
	for _, pair := range slices.SortedFunc(maps.Keys(t.Members), Pair.compare) {
		p := d.paths[pair]
		if p == nil || p.route.Former == nil {
			continue
		}
		left, around := p.route.departure()
		if len(left) == 0 {
			left = around
		}
		for _, addr := range left {
			leavers[addr]++
		}
		pairs, found.Paths = append(pairs, pair), append(found.Paths, Path{pair, p.route.Former, p.route.Hops})
		found.Hosts = append(found.Hosts, pair.Source, pair.Target)
	}
	found.Suspects, found.Hosts, found.Paths = byLeavers(leavers), distinctHosts(found.Hosts), spread(found.Paths, shownPaths)
	found.Evidence = fmt.Sprintf("The path from %s to %s has changed", pairs[0].Source, pairs[0].Target)
	if len(pairs) > 1 {
		found.Evidence = fmt.Sprintf("%d paths have changed", len(pairs))
	}
	if found.Vague = len(found.Suspects) == 0; !found.Vague {
		found.Evidence += fmt.Sprintf(", %d of them at %s", leavers[found.Suspects[0].Addrs[0]], found.Suspects[0])
	}
	t.Finding, t.Gain = found, float64(len(pairs))
	t.Finding.Evidence += "."
}

// byLeavers makes one suspect of the addresses that equally many paths have left.
func byLeavers(leavers map[netip.Addr]int) (suspects []Suspect) {
	addrs := slices.SortedFunc(maps.Keys(leavers), func(a, b netip.Addr) int { return cmp.Or(leavers[b]-leavers[a], a.Compare(b)) })
	total := 0.0
	for i, addr := range addrs {
		if i == 0 || leavers[addr] < leavers[addrs[i-1]] {
			suspects, total = append(suspects, Suspect{Likelihood: float64(leavers[addr])}), total+float64(leavers[addr])
		}
		suspects[len(suspects)-1].Addrs = append(suspects[len(suspects)-1].Addrs, addr)
	}
	for i := range suspects {
		suspects[i].Likelihood = roundShare(suspects[i].Likelihood / total)
	}
	return suspects[:min(len(suspects), maxSuspects)]
}

// movedHosts returns an end of each path whose new route has lasted, and has another
// length, gateway or RTT. It is the end with more such paths.
func (d *Detector) movedHosts() (moved []string) {
	var pairs []Pair
	paths := map[string]int{}
	for _, p := range d.sorted {
		r := &p.route
		if r.Clustered == nil || d.round()-r.Changed < settleRounds {
			continue
		}
		otherRTT := p.normalMS > 0 && r.ClusteredMS > 0 && max(p.normalMS-r.ClusteredMS, r.ClusteredMS-p.normalMS) > leastRiseMS+loneRise*r.ClusteredMS
		if len(r.Clustered) != len(r.Hops) || len(r.Hops) > 0 && !agree(r.Clustered[:1], r.Hops[:1]) || otherRTT && !agree(r.Clustered, r.Hops) {
			pairs, paths[p.Source], paths[p.Target] = append(pairs, p.Pair), paths[p.Source]+1, paths[p.Target]+1
		}
		r.Clustered, p.heldMS = nil, 0
	}
	for _, pair := range pairs {
		if paths[pair.Target] > paths[pair.Source] {
			moved = append(moved, pair.Target)
		} else {
			moved = append(moved, pair.Source)
		}
	}
	return distinctHosts(moved)
}
