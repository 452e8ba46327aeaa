// Package superpeer is the two-tier Chord of Garcés-Erice and others (2003), as
// the cost model has it: every ID has a live node, each cluster is a Chord ring,
// and the first node of each is on the ring of superpeers too.
//
// It is for the simulator. Since nobody joins or fails, a node works its fingers
// out from its number, and maintains nothing.
package superpeer

import (
	"math/bits"
	"strconv"

	"github.com/tracecluster/tracecluster/overlay"
)

// A Space has 2^IDBits nodes, in clusters of 2^ClusterBits.
type Space struct {
	IDBits, ClusterBits int
}

// Nodes returns the size of the space.
func (s Space) Nodes() int { return 1 << s.IDBits }

// Place returns an [overlay.Design.Place] for one simulation, whose hosts must
// start in order. It spaces them evenly round the circle.
func (s Space) Place() func(overlay.ID, []overlay.Tier) overlay.ID {
	host := -1
	return func(overlay.ID, []overlay.Tier) overlay.ID {
		host++
		return s.peer(host).ID
	}
}

// peer adds one to each ID, since no node may have zero.
func (s Space) peer(host int) overlay.Peer {
	return overlay.Peer{ID: overlay.ID(host)<<(64-s.IDBits) + 1, Addr: strconv.Itoa(host)}
}

func (s Space) host(id overlay.ID) int { return int(id >> (64 - s.IDBits)) }

// Design returns the superpeer design for one simulation. The high bits of a
// host's number are its cluster.
func (s Space) Design() overlay.Design {
	return overlay.Design{Name: "superpeer", Place: s.Place(), New: func(n *overlay.Node) overlay.Protocol {
		host := s.host(n.Self().ID)
		return &node{space: s, cluster: host >> s.ClusterBits, rank: host % (1 << s.ClusterBits)}
	}}
}

// A node is at some rank on its cluster's ring. The superpeer has rank zero.
type node struct {
	space         Space
	cluster, rank int
}

// NextHop implements [overlay.Protocol].
func (n *node) NextHop(q *overlay.Query) overlay.Peer {
	owner, size := n.space.host(q.Key), 1<<n.space.ClusterBits
	switch cluster, rank := owner/size, owner%size; {
	case cluster == n.cluster:
		return n.inCluster(finger(rank-n.rank, size))
	case n.rank != 0:
		return n.inCluster(finger(-n.rank, size))
	default:
		return n.amongSuperpeers(finger(cluster-n.cluster, n.space.Nodes()/size))
	}
}

// finger returns the longest power of two within a clockwise distance on a ring
// of some size, or zero if there is no way left to go.
func finger(distance, size int) int {
	return 1 << bits.Len(uint((distance+size)%size)) >> 1
}

func (n *node) inCluster(ahead int) overlay.Peer {
	size := 1 << n.space.ClusterBits
	return n.space.peer(n.cluster*size + (n.rank+ahead)%size)
}

func (n *node) amongSuperpeers(ahead int) overlay.Peer {
	return n.space.peer((n.cluster + ahead) << n.space.ClusterBits % n.space.Nodes())
}

// Links implements [overlay.Protocol].
func (n *node) Links() (links []overlay.Link) {
	for bit := range n.space.IDBits {
		if bit < n.space.ClusterBits {
			links = append(links, overlay.Link{Peer: n.inCluster(1 << bit)})
		} else if n.rank == 0 {
			links = append(links, overlay.Link{Peer: n.amongSuperpeers(1 << (bit - n.space.ClusterBits))})
		}
	}
	return links
}

// The rest of [overlay.Protocol] is about changes, of which there are none.

func (*node) Join()                                            {}
func (*node) Ready() bool                                      { return true }
func (*node) Heirs(overlay.Cluster, overlay.ID) []overlay.Peer { return nil }
func (*node) Forget(overlay.Peer)                              {}
func (*node) Leave()                                           {}
