package watch

import (
	"cmp"
	"maps"
	"math"
	"net/netip"
	"slices"
	"time"

	"github.com/tracecluster/tracecluster/internal/scheduler/tree"
	"github.com/tracecluster/tracecluster/measure"
)

// A Tally sums the samples of some watches.
type Tally struct {
	Sent, Lost int64
	// RTTs counts the samples that had one. The others sum the least RTT of each, and how far that was above normal.
	RTTs, RTTMicros, RiseMicros int64
}

func (t Tally) plus(u Tally) Tally {
	return Tally{t.Sent + u.Sent, t.Lost + u.Lost, t.RTTs + u.RTTs, t.RTTMicros + u.RTTMicros, t.RiseMicros + u.RiseMicros}
}

// Loss returns the share of the echoes that were lost.
func (t Tally) Loss() float64 { return float64(t.Lost) / float64(max(1, t.Sent)) }

// RTT returns the mean, if anything answered.
func (t Tally) RTT() measure.RTT {
	if t.RTTs == 0 {
		return measure.RTT{}
	}
	return measure.Millis(float64(t.RTTMicros/t.RTTs) / 1000)
}

// RiseMS returns how far the mean RTT is above the normal.
func (t Tally) RiseMS() float64 { return float64(t.RiseMicros/max(1, t.RTTs)) / 1000 }

// A recentTally is one watch's, since the health was last published and for the time before that.
type recentTally struct{ current, before Tally }

func (a *agentState) tallyOf(target string) *recentTally {
	if a.tallies[target] == nil {
		if a.tallies == nil {
			a.tallies = map[string]*recentTally{}
		}
		a.tallies[target] = &recentTally{}
	}
	return a.tallies[target]
}

func (r *recentTally) add(s sample, normal measure.RTT) {
	t := Tally{Sent: int64(s.Sent), Lost: int64(s.Sent - s.Received)}
	if s.Received > 0 {
		t.RTTs, t.RTTMicros = 1, int64(math.Round(1000*s.MinMS))
		if ms, known := normal.Millis(); known {
			t.RiseMicros = int64(math.Round(1000 * (s.MinMS - ms)))
		}
	}
	r.current = r.current.plus(t)
}

// A Link is two clusters, with their ids in order.
type Link struct{ A, B string }

func linkOf(a, b *tree.Node) Link { return Link{min(a.ID, b.ID), max(a.ID, b.ID)} }

// Health is what the watches have found in the last six rounds. It leaves out those
// of hosts whose agents are silent, which say nothing of the network unless an incident does.
type Health struct {
	Time    time.Time
	Watches int
	// Clusters has the watches that enter or leave each. The root has all.
	Clusters map[string]Tally
	// Links has the watches between sibling clusters, between a leaf and a sibling of
	// any cluster that it is in, and within each leaf.
	Links map[Link]Tally
	// Routers has a gateway of each leaf, and for any other cluster a router at which the paths between its parts turn.
	Routers map[string]netip.Addr
}

// sides returns the largest clusters that hold one of two leaves and not the other, or twice the leaf.
func sides(a, b *tree.Node) (*tree.Node, *tree.Node) {
	for a.Up != b.Up {
		if a.Tier >= b.Tier {
			a = a.Up
		} else {
			b = b.Up
		}
	}
	return a, b
}

// Between returns the watches that say most of the way between two leaves: the worse of
// those from each to the other's side of the tree. It is zero if there are none.
func (h *Health) Between(a, b *tree.Node) Tally {
	if a == nil || b == nil {
		return Tally{}
	}
	sideA, sideB := sides(a, b)
	worse := slices.MaxFunc([]Tally{h.Links[linkOf(a, sideB)], h.Links[linkOf(sideA, b)]}, func(x, y Tally) int {
		return cmp.Or(cmp.Compare(x.Loss(), y.Loss()), cmp.Compare(min(1, x.Sent), min(1, y.Sent)), cmp.Compare(x.RiseMS(), y.RiseMS()))
	})
	return cmp.Or(worse, h.Links[linkOf(sideA, sideB)])
}

// publish sums the watches up the tree.
func (j *judge) publish(now time.Time) {
	type leaves struct{ from, to *tree.Node }
	served, byLeaves := j.Tree(), map[leaves]recentTally{}
	health := &Health{Time: now, Clusters: map[string]Tally{}, Links: map[Link]Tally{}, Routers: j.routersOfClusters(served.Lookup)}
	excused := j.excusedHosts()
	for id, agent := range j.agents {
		from := served.Lookup.Leaf(id)
		for target, tally := range agent.tallies {
			if to := served.Lookup.Leaf(target); from != nil && to != nil && !excused[target] {
				sum := byLeaves[leaves{from, to}]
				byLeaves[leaves{from, to}] = recentTally{sum.current.plus(tally.current), sum.before.plus(tally.before)}
				health.Watches++
			}
			*tally = recentTally{before: tally.current}
		}
		maps.DeleteFunc(agent.tallies, func(_ string, tally *recentTally) bool { return tally.before.Sent == 0 })
	}
	current := map[*tree.Node]Tally{}
	for pair, tally := range byLeaves {
		both := tally.current.plus(tally.before)
		sideFrom, sideTo := sides(pair.from, pair.to)
		links := []Link{linkOf(pair.from, sideTo), linkOf(sideFrom, sideTo), linkOf(sideFrom, pair.to)}
		for _, link := range slices.Compact(links) {
			health.Links[link] = health.Links[link].plus(both)
		}
		for _, n := range crossed(pair.from, pair.to) {
			health.Clusters[n.ID], current[n] = health.Clusters[n.ID].plus(both), current[n].plus(tally.current)
		}
	}
	j.health.set(health)
	j.noteHistory(current, now)
}

// routersOfClusters takes the lowest of equal addresses, so that the choice lasts.
func (j *judge) routersOfClusters(lookup *tree.Lookup) map[string]netip.Addr {
	routers := map[string]netip.Addr{}
	note := func(cluster *tree.Node, addr netip.Addr) {
		if known, has := routers[cluster.ID]; addr.IsValid() && (!has || addr.Less(known)) {
			routers[cluster.ID] = addr
		}
	}
	for source, watches := range *j.plan.get() {
		for _, w := range watches {
			from, to, hops := lookup.Leaf(source), lookup.Leaf(w.Target), j.detector.get().Hops(pairOf(source, w))
			if from != nil && to != nil && from != to && len(hops) > 0 {
				side, _ := sides(from, to)
				note(from, hops[0])
				note(side.Up, hops[(len(hops)-1)/2])
			}
		}
	}
	return routers
}

// excusedHosts returns those that are silent, and in no open incident.
func (j *judge) excusedHosts() map[string]bool {
	excused := map[string]bool{}
	for id, agent := range j.agents {
		if !agent.live {
			excused[id] = true
		}
	}
	for _, in := range j.incidents {
		for _, id := range in.Hosts {
			delete(excused, id)
		}
	}
	return excused
}

// crossed returns the clusters that hold one of two leaves and not the other, and the root.
func crossed(a, b *tree.Node) (clusters []*tree.Node) {
	for a != b {
		if a.Tier < b.Tier {
			a, b = b, a
		}
		clusters, a = append(clusters, a), a.Up
	}
	for a.Up != nil {
		a = a.Up
	}
	return append(clusters, a)
}
