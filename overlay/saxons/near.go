package saxons

import (
	"cmp"
	"slices"
	"time"

	"github.com/tracecluster/tracecluster/overlay"
	"github.com/tracecluster/tracecluster/overlay/internal/routing/peers"
)

// The number of members probed in one search for a shorter link. More find one
// sooner, for more pings, which "simulate saxons" counts.
const (
	probesByCluster = 4
	probesAtRandom  = shuffleSize
)

// unlinked returns the members of a subset that the node has no link to, in
// random order.
func (m *Mesh) unlinked(s subset) []member {
	return slices.DeleteFunc(s.sample(m.node.Rand(), len(s)), func(other member) bool { return m.knows(other.Peer) })
}

// candidates returns the unlinked members that are not to be skipped, first those that
// seem nearest without a probe.
func (m *Mesh) candidates(skip map[overlay.ID]bool) []member {
	skipped := func(other member) bool { return skip[other.Peer.ID] }
	candidates := slices.DeleteFunc(m.unlinked(m.everyone), skipped)
	switch m.settings.Near {
	case ByCluster:
		candidates = slices.DeleteFunc(candidates, func(other member) bool { return m.fellows.index(other.Peer.Addr) >= 0 })
		slices.SortStableFunc(candidates, func(a, b member) int { return m.sharedTiers(b) - m.sharedTiers(a) })
		// Links within the leaf are the shortest, but only those that leave it lead anywhere.
		fellows := slices.DeleteFunc(m.unlinked(m.fellows), skipped)
		return append(fellows[:min(len(fellows), probesByCluster/2)], candidates...)
	case ByLandmarks:
		slices.SortStableFunc(candidates, func(a, b member) int {
			return cmp.Compare(m.vector.distance(a.Vector), m.vector.distance(b.Vector))
		})
	case ByProbe:
	}
	return candidates
}

// findNear passes found the members that are nearer than limit, if it comes upon
// any. It has samples of those that it probed.
func (m *Mesh) findNear(limit time.Duration, found func(member, samples)) {
	candidates, probes := m.candidates(m.probed), probesAtRandom
	switch m.settings.Near {
	case ByLandmarks:
		if len(candidates) > 0 && m.vector.distance(candidates[0].Vector) < limit {
			found(candidates[0], samples{})
		}
		return
	case ByCluster:
		probes = probesByCluster
	case ByProbe:
	}
	if m.probed == nil {
		m.probed = make(map[overlay.ID]bool)
	}
	for _, other := range candidates[:min(probes, len(candidates))] {
		m.probed[other.Peer.ID] = true
		m.measure(other.Peer, limit, func(s samples) { found(other, s) })
	}
}

// distance is what links and candidates are compared by.
func (m *Mesh) distance(other member, s samples) time.Duration {
	if m.settings.Near == ByLandmarks {
		return m.vector.distance(other.Vector)
	}
	return s.rtt
}

func (m *Mesh) sharedTiers(other member) int { return peers.SharedTiers(m.clusters, other.Clusters) }

// followClusters starts the search anew when the node has moved to another leaf.
func (m *Mesh) followClusters() {
	tiers := m.node.Tiers()[1:]
	if slices.EqualFunc(tiers, m.clusters, func(t overlay.Tier, c overlay.Cluster) bool { return t.Cluster == c }) {
		return
	}
	former := leaf(m.clusters)
	m.clusters = peers.Clusters(tiers)
	if m.settings.Near == ByCluster && leaf(m.clusters) != former {
		m.fellows, m.tuneUntil = nil, m.rounds+m.settings.Tuning
	}
}

func leaf(clusters []overlay.Cluster) overlay.Cluster {
	if len(clusters) == 0 {
		return overlay.Root
	}
	return clusters[len(clusters)-1]
}
