package store

import (
	"cmp"
	"math"
	"slices"

	"github.com/tracecluster/tracecluster/overlay"
	"github.com/tracecluster/tracecluster/overlay/internal/routing/peers"
	"github.com/tracecluster/tracecluster/overlay/internal/service/vicinity"
)

// A replicaSet has the nodes that hold the other copies of a key, and then nils.
type replicaSet [Copies - 1]*vicinity.Member

func (set *replicaSet) members() []*vicinity.Member {
	if i := slices.Index(set[:], nil); i >= 0 {
		return set[:i]
	}
	return set[:]
}

// A placement is the replicas of the keys that have certain heirs.
type placement struct {
	in         overlay.Cluster
	heirs      []overlay.Peer
	namespaced bool
	replicas   replicaSet
}

// replicas returns the nodes that should hold the other copies of a key that this
// one owns. Keys that follow each other mostly have the same.
func (s *Store) replicas(key Key, point overlay.ID) replicaSet {
	p := placement{in: key.In, heirs: s.node.Protocol().Heirs(key.In, point), namespaced: key.Namespace != ""}
	if last := s.placed; len(p.heirs) > 0 && p.in == last.in && p.namespaced == last.namespaced && slices.Equal(p.heirs, last.heirs) {
		return last.replicas
	}
	p.heirs, p.replicas = slices.Clone(p.heirs), s.place(p)
	s.placed = p
	return p.replicas
}

// place takes, for each copy, the first heir that shares the fewest tiers with the
// holders so far. On a ring, that is also the key's owner in the heir's own cluster.
// It looks beyond the heirs only if they would put two copies into one leaf.
func (s *Store) place(p placement) (set replicaSet) {
	heirs, others := s.candidates(p)
	// A released node that takes a key over looks for it at the first heirs only.
	if first := heirs[:min(len(heirs), len(set))]; slices.ContainsFunc(first, func(m *vicinity.Member) bool { return m.Released }) {
		copy(set[:], first)
		return set
	}
	holders := [][]overlay.Cluster{peers.Clusters(s.node.Tiers())}
	for i := range set {
		best, shared := farthest(heirs, holders, set)
		if other, less := farthest(others, holders, set); best == nil || shared == sameLeaf && less < shared {
			best = other
		}
		if best == nil {
			break
		}
		set[i], holders = best, append(holders, best.Clusters)
	}
	return set
}

// candidates returns the members of a cluster that are up: the heirs, best first,
// and the others, clockwise from this node.
func (s *Store) candidates(p placement) (heirs, others []*vicinity.Member) {
	suits := func(m *vicinity.Member) bool { return m != nil && m.Up() && (!m.Released || !p.namespaced) }
	for _, heir := range p.heirs {
		if m := s.vicinity.Need(heir.Addr); suits(m) && m.Self == heir {
			heirs = append(heirs, m)
		}
	}
	for _, m := range s.vicinity.Members() {
		if suits(m) && m.Joined && m.In(p.in) && !m.Released && !slices.Contains(heirs, m) {
			others = append(others, m)
		}
	}
	self := s.node.Self().ID
	slices.SortFunc(others, func(a, b *vicinity.Member) int { return cmp.Compare(a.Self.ID-self, b.Self.ID-self) })
	return heirs, others
}

// sameLeaf is the number of tiers that two nodes share if nothing tells them apart.
const sameLeaf = math.MaxInt

// farthest returns the first candidate, of those not taken, that shares the fewest
// tiers with any holder, and how many that is.
func farthest(candidates []*vicinity.Member, holders [][]overlay.Cluster, taken replicaSet) (best *vicinity.Member, fewest int) {
	fewest = sameLeaf
	for _, m := range candidates {
		most := 0
		for _, clusters := range holders {
			shared := peers.SharedTiers(clusters, m.Clusters)
			if shared == min(len(clusters), len(m.Clusters)) {
				shared = sameLeaf
			}
			most = max(most, shared)
		}
		if !slices.Contains(taken[:], m) && (best == nil || most < fewest) {
			best, fewest = m, most
		}
	}
	return best, fewest
}
