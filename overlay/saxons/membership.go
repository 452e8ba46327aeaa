package saxons

import (
	"cmp"
	"math/rand/v2"
	"slices"

	"github.com/tracecluster/tracecluster/overlay"
)

// Larger sizes give more choice of links, for longer messages and more dead members.
const (
	subsetSize  = 20
	shuffleSize = 8 // members in one message
)

// A member is what one node knows of another.
type member struct {
	Peer overlay.Peer
	// Clusters are those below the root, from the top down.
	Clusters []overlay.Cluster
	Vector   vector
	// Age counts the shuffles since the member itself said this.
	Age int
}

func (m *Mesh) self() member {
	return member{Peer: m.node.Self(), Clusters: m.clusters, Vector: m.vector}
}

// A subset is a random sample of members. It stays random because nodes exchange
// members rather than copy them, and it sheds the dead because a node exchanges
// with its oldest member, which it drops to do so.
type subset []member

func (s subset) index(addr string) int {
	return slices.IndexFunc(s, func(m member) bool { return m.Peer.Addr == addr })
}

func (s *subset) remove(peer overlay.Peer) {
	*s = slices.DeleteFunc(*s, func(m member) bool { return m.Peer == peer })
}

// sample returns a copy of at most n members.
func (s subset) sample(random *rand.Rand, n int) []member {
	n = min(n, len(s))
	for i := range n {
		j := i + random.IntN(len(s)-i)
		s[i], s[j] = s[j], s[i]
	}
	return slices.Clone(s[:n])
}

// takeOldest ages every member, and removes the oldest.
func (s *subset) takeOldest() overlay.Peer {
	for i := range *s {
		(*s)[i].Age++
	}
	oldest := slices.MaxFunc(*s, func(a, b member) int { return cmp.Compare(a.Age, b.Age) }).Peer
	s.remove(oldest)
	return oldest
}

// add takes a member in. A full subset does so only in place of one that it has
// given away, and returns those of them that it may still have.
func (s *subset) add(m member, given []member) []member {
	if i := s.index(m.Peer.Addr); i >= 0 {
		if m.Age <= (*s)[i].Age {
			(*s)[i] = m
		}
		return given
	}
	if len(*s) < subsetSize {
		*s = append(*s, m)
		return given
	}
	for n, old := range given {
		if i := s.index(old.Peer.Addr); i >= 0 {
			(*s)[i] = m
			return given[n+1:]
		}
	}
	return nil
}

// shuffle exchanges members of the whole overlay, or of one leaf cluster.
const shuffle overlay.Call[exchange, exchange] = "saxons.shuffle"

type exchange struct {
	In      overlay.Cluster
	Self    member
	Members []member
	// Core is the sender's core node, or zero if it has only just changed.
	Core overlay.ID
}

func (m *Mesh) refreshSubsets() {
	if len(m.everyone) > 0 {
		m.shuffleWith(m.everyone.takeOldest(), overlay.Root)
	}
	if len(m.fellows) > 0 {
		m.shuffleWith(m.fellows.takeOldest(), leaf(m.clusters))
	}
}

func (m *Mesh) shuffleWith(peer overlay.Peer, in overlay.Cluster) {
	given := m.offer(in)
	shuffle.Ask(m.node, peer, given, func(got exchange, err error) {
		if err != nil || !m.isOther(got.Self) {
			return
		}
		m.accept(got, given.Members)
		if in == overlay.Root {
			m.everyone.add(got.Self, nil) // it was dropped for the exchange, but there may be room
		}
		m.compareCores(got)
		m.fill()
	})
}

func (m *Mesh) onShuffle(_ overlay.Peer, got exchange) exchange {
	given := m.offer(got.In)
	got.Members = append([]member{got.Self}, got.Members...)
	m.accept(got, given.Members)
	return given
}

func (m *Mesh) offer(in overlay.Cluster) exchange {
	t := exchange{In: in, Self: m.self(), Core: m.core.steady()}
	t.Members = m.subsetOf(in).sample(m.node.Rand(), shuffleSize)
	return t
}

func (m *Mesh) accept(got exchange, given []member) {
	for _, other := range got.Members {
		if !m.isOther(other) {
			continue
		}
		if got.In == overlay.Root {
			given = m.everyone.add(other, given)
			m.meet(other, nil)
		} else {
			given = m.meet(other, given)
		}
	}
	m.meet(got.Self, nil)
}

// meet adds a member to the fellows if it is one, and otherwise removes it.
func (m *Mesh) meet(other member, given []member) []member {
	if !m.isOther(other) || m.settings.Near != ByCluster || len(m.clusters) == 0 {
		return given
	}
	if leaf(other.Clusters) != leaf(m.clusters) {
		m.fellows.remove(other.Peer)
		return given
	}
	return m.fellows.add(other, given)
}

func (m *Mesh) subsetOf(in overlay.Cluster) *subset {
	if in == overlay.Root {
		return &m.everyone
	}
	return &m.fellows
}

// isOther reports whether a member is somebody, and not a life of this node.
func (m *Mesh) isOther(other member) bool {
	return other.Peer.ID != 0 && other.Peer.Addr != "" && other.Peer.Addr != m.node.Self().Addr
}
