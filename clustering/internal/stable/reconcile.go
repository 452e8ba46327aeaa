package stable

import (
	"cmp"
	"math"
	"slices"

	"github.com/tracecluster/tracecluster/clustering/internal/evidence"
	"github.com/tracecluster/tracecluster/clustering/internal/index"
	"github.com/tracecluster/tracecluster/clustering/internal/rtt"
	"github.com/tracecluster/tracecluster/clustering/internal/tree"
)

// Less lets jitter move hosts, and more leaves them in worse clusters
// (TestAPartMovesOnlyForAClearGain, TestAPartSplitsOffOnlyIfItStandsOut, BenchmarkChurn).
const (
	// clearGain is how many times nearer hosts must get by changing cluster.
	clearGain = 1.5
	// slackPerNoise times the noise of the distances comes on top.
	slackPerNoise = 2
	// A part stands out if it is splitContrast times as far as its cluster is wide.
	splitContrast = 2
)

// IsClearlyLess reports whether jitter cannot explain how much less a is than b.
func IsClearlyLess(a, b evidence.Millis) bool { return clearGain*a < b }

func (r *reconciler) isClearlyLess(a, b evidence.Millis) bool { return IsClearlyLess(a, b-r.slack) }

// A reconciler brings the previous clusters of one level as far towards those that the
// algorithm proposes as there is clear reason to.
//
// Each of its changes either joins two parts or gives a part a cluster of its own,
// so it comes to an end. It ends where no change applies, so a second run on the
// same evidence changes nothing.
type reconciler struct {
	Proposal
	hostSets
	slack evidence.Millis
	// The clusters of the level, as leaves, and each host's previous one.
	leaves, previous, before []*tree.Node
	clusters                 []*cluster
	partsOf                  map[*tree.Node][]*part // by proposed leaf, the largest first
	// wanted is the number of clusters that the granularity calls for, or 0 for any.
	wanted int
}

// reconcileLevel returns the clusters of a level as leaves. It is given them so too.
func reconcileLevel(sets hostSets, p Proposal, proposed, previous []*tree.Node) (level []*tree.Node) {
	r := &reconciler{
		Proposal: p, hostSets: sets, slack: slackPerNoise * p.Noise, partsOf: map[*tree.Node][]*part{},
		leaves: proposed, previous: previous, before: tree.ClusterOf(previous, len(sets.fleet.Hosts)),
	}
	if g := p.Granularity; len(r.leaves) <= g.Clusters || !p.Linked && g.MaxSize == 0 && g.Clusters > 0 {
		r.wanted = len(r.leaves)
	}
	if !p.Linked {
		r.guessThreshold()
	}
	r.assignPrevious()
	r.assignNewcomers()
	for changed := true; changed; {
		changed = r.applyChanges() || r.meetCount()
	}
	for _, c := range r.clusters {
		leaf := &tree.Node{Level: proposed[0].Level}
		for _, p := range c.parts {
			leaf.Hosts = append(leaf.Hosts, p.hosts...)
		}
		level = append(level, leaf)
	}
	return level
}

// guessThreshold stands in for an algorithm that has no merge threshold. What
// is no wider than its widest leaf may be one cluster.
func (r *reconciler) guessThreshold() {
	var widest evidence.Millis
	for _, leaf := range r.leaves {
		if width := r.within(r.fleet.Shuffle(slices.Clone(leaf.Hosts))); width < evidence.Unknown {
			widest = max(widest, width)
		}
	}
	for _, leaf := range r.leaves {
		leaf.Threshold = widest
	}
}

// applyChanges makes every change that has a clear reason, and reports whether there was any.
func (r *reconciler) applyChanges() (changed bool) {
	for _, c := range slices.Clone(r.clusters) {
		// The smallest go first, so that a dense cluster loses as few as it must.
		for i := len(c.parts) - 1; i > 0; i-- {
			if to := r.betterCluster(c.parts[i]); to != nil {
				r.move(to, c.parts[i])
				changed = true
			}
		}
		if to := r.sameCluster(c); to != nil {
			r.move(to, c.parts...)
			changed = true
		}
	}
	r.clusters = slices.DeleteFunc(r.clusters, func(c *cluster) bool { return c.size == 0 })
	return changed
}

// betterCluster returns the cluster, perhaps a new one, that a part other than a core
// should move to, or nil.
func (r *reconciler) betterCluster(p *part) *cluster {
	core := p.cluster.core()
	dense := r.Granularity.MaxSize > 0 && p.cluster.size > r.Granularity.MaxSize
	apart := (p.proposed.Clear || core.proposed.Clear) && r.hasAnswered(p.hosts)
	if !dense && !apart && (!r.isSettled(p.hosts) || !r.isSettled(core.hosts)) {
		return nil
	}
	stay := r.toCluster(p.hosts, p.cluster, p)
	mustLeave := dense || apart || r.standsOut(p) || r.isTooWide(p, p.cluster)

	var best *cluster
	least := evidence.Unknown
	for _, other := range index.Head(r.partsOf[p.proposed], maxRivals) {
		if other != p && r.hasRoom(other.cluster, p) {
			if apart := r.toCluster(p.hosts, other.cluster, nil); apart < least {
				best, least = other.cluster, apart
			}
		}
	}
	switch {
	case best != nil && (r.isClearlyLess(least, stay) || mustLeave && best.core().proposed == p.proposed):
		return best
	case mustLeave:
		return r.newCluster()
	default:
		return nil
	}
}

// standsOut reports whether a part is clearly beyond both the merge threshold and the
// width of its cluster. The threshold alone can jump, where the network has two levels
// of domains that are about as distinct.
func (r *reconciler) standsOut(p *part) bool {
	core := p.cluster.core()
	apart := r.between(p.hosts, core.hosts)
	if !r.isClearlyLess(max(p.proposed.Threshold, core.proposed.Threshold), apart) {
		return false
	}
	width := r.within(r.sampleOfCluster(p.cluster, p))
	return width == evidence.Unknown || r.hasMoved(p.hosts) || apart > splitContrast*width+r.slack
}

// sameCluster returns a cluster that is clearly one with c, or nil. They must be
// well within the merge threshold and, since that can jump, be hard to tell apart. Less is
// asked of hosts that have only just arrived.
func (r *reconciler) sameCluster(c *cluster) *cluster {
	if c.size == 0 || !r.Linked {
		return nil
	}
	own := c.core().hosts
	if first := r.partsOf[c.core().proposed][0]; first.proposed.Clear && first != c.core() && first == first.cluster.core() &&
		len(c.parts) == 1 && r.hasAnswered(own) && r.hasRoom(first.cluster, c.parts...) {
		return first.cluster
	}
	for _, m := range r.mergers(c) {
		switch others := m.to.core().hosts; {
		case !r.isClearlyLess(m.apart, c.core().proposed.Threshold):
		case r.hasMoved(own), r.hasMoved(others),
			r.isNew(own) && (m.to.size == 1 || r.liesIn(own, m.to)),
			r.liesIn(own, m.to) && r.liesIn(others, c):
			return m.to
		}
	}
	return nil
}

// A change is a move of parts to a cluster, or to a new one if that is nil.
type change struct {
	parts []*part
	to    *cluster
	apart evidence.Millis
}

// mergers lists the larger clusters whose cores are proposed with c's.
func (r *reconciler) mergers(c *cluster) (changes []change) {
	core := c.core()
	for _, other := range index.Head(r.partsOf[core.proposed], maxRivals) {
		if other == core {
			break
		}
		if other == other.cluster.core() && r.isSettled(core.hosts) && r.isSettled(other.hosts) && r.hasRoom(other.cluster, c.parts...) {
			changes = append(changes, change{slices.Clone(c.parts), other.cluster, r.toCluster(core.hosts, other.cluster, nil)})
		}
	}
	return changes
}

// meetCount merges or splits a cluster if there are not as many as wanted, and
// reports whether it did. Among the changes that are proposed, it weighs the
// distance against the number of hosts that would change cluster.
func (r *reconciler) meetCount() bool {
	surplus := len(r.clusters) - r.wanted
	if r.wanted == 0 {
		surplus = min(0, len(r.clusters)-min(r.Granularity.Clusters, len(r.leaves)))
	}
	var changes []change
	for _, c := range r.clusters {
		if surplus > 0 {
			changes = append(changes, r.mergers(c)...)
		} else if surplus < 0 {
			changes = append(changes, r.splits(c)...)
		}
	}
	slices.SortStableFunc(changes, func(a, b change) int { return cmp.Compare(r.cost(a), r.cost(b)) })
	touched, made := map[*cluster]bool{}, 0
	for _, c := range changes {
		if made == max(surplus, -surplus) {
			break
		}
		if from := c.parts[0]; !touched[from.cluster] && !touched[c.to] {
			if c.to == nil {
				c.to = r.newCluster()
			}
			touched[from.cluster], touched[c.to], made = true, true, made+1
			r.move(c.to, c.parts...)
		}
	}
	r.clusters = slices.DeleteFunc(r.clusters, func(c *cluster) bool { return c.size == 0 })
	return made > 0
}

// splits lists the parts of a cluster that are the most of a proposed leaf.
func (r *reconciler) splits(c *cluster) (changes []change) {
	isCore := func(p *part) bool { return p == p.cluster.core() }
	for _, p := range c.parts[1:] {
		if mates := r.partsOf[p.proposed]; mates[0] == p && !slices.ContainsFunc(mates, isCore) && r.isSettled(p.hosts) {
			changes = append(changes, change{parts: []*part{p}, apart: r.toCluster(p.hosts, c, p)})
		}
	}
	return changes
}

func (r *reconciler) cost(c change) float64 {
	placed := 0.0
	for _, p := range c.parts {
		for _, h := range p.hosts {
			if r.before[h] != nil {
				placed++
			}
		}
	}
	apart := float64(min(c.apart, rtt.FarApart)+r.slack) + math.SmallestNonzeroFloat32
	if c.to == nil {
		apart = 1 / apart
	}
	return apart * math.Sqrt(1+placed)
}
