// Package cost is the model of chapter 4 of the TR-Clustering thesis: the traffic
// of two ways to build a Chord of two tiers. In the homogeneous design, Whirl,
// every peer has links to other clusters. In the superpeer design, one peer of
// each cluster has them all.
//
// The model takes every ID to have a live node. A look-up on a ring of 2^k nodes
// then takes a hop for each one bit of its distance: k/2 on average. Traffic counts
// against the peer that sends it. docs/internals/cost-model.md derives the formulas, and says where
// they differ from the printed ones.
package cost

import (
	"math"
	"time"
)

// A Workload is a fleet and what is asked of it. The figures are exact if the
// sizes are powers of two.
type Workload struct {
	// Nodes is at least twice ClusterSize, which is at least 1.
	Nodes, ClusterSize float64
	// Locality is the share of look-ups for a node of the sender's cluster, which
	// may be the sender. The rest are for any node of any other.
	Locality float64
	// QueryRate is the look-ups that a node starts in a second.
	QueryRate float64
	// Lifetime is how long a peer stays, on average. Superpeers stay for ever.
	Lifetime time.Duration
	// Heartbeat and Stabilise are the times between two checks of a finger, and
	// of a successor.
	Heartbeat, Stabilise time.Duration
	MessageBytes         float64
}

// IDBits is the thesis's D.
func (w Workload) IDBits() float64 { return math.Log2(w.Nodes) }

// ClusterBits is the thesis's d.
func (w Workload) ClusterBits() float64 { return math.Log2(w.ClusterSize) }

// Figures are what a design costs. Traffic is in bytes a second.
type Figures struct {
	MeanHops float64 `json:"mean_hops"`
	// Maintenance and Routing are the means for a peer, and Total is the whole
	// fleet's traffic of both kinds.
	Maintenance float64 `json:"maintenance_bytes_per_s"`
	Routing     float64 `json:"routing_bytes_per_s"`
	Total       float64 `json:"total_bytes_per_s"`
	// Busiest is the traffic of the most loaded peer, and BusiestRegular that of
	// the most loaded one that is no superpeer.
	Busiest        float64 `json:"busiest_peer_bytes_per_s"`
	BusiestRegular float64 `json:"busiest_regular_peer_bytes_per_s"`
}

// Homogeneous returns the figures of Whirl, in which all peers bear the same load.
func (w Workload) Homogeneous() Figures {
	idBits, clusterBits, local := w.IDBits(), w.ClusterBits(), w.ClusterSize/w.Nodes
	// Over all nodes the mean is idBits/2; take the sender's cluster out of that.
	remoteHops := (idBits - local*clusterBits) / 2 / (1 - local)
	f := w.figures(w.mix(clusterBits/2, remoteHops), w.upkeep(idBits)+w.repairs(idBits))
	f.Busiest = f.Maintenance + f.Routing
	f.BusiestRegular = f.Busiest
	return f
}

// Superpeer returns the figures of the design in which a look-up for another
// cluster goes to the sender's superpeer, round the ring of superpeers, and down
// from the last of them.
func (w Workload) Superpeer() Figures {
	n, clusterBits := w.ClusterSize, w.ClusterBits()
	superBits := w.IDBits() - clusterBits
	localHops, superHops := clusterBits/2, superBits/2/(1-n/w.Nodes)
	regular, superRing := w.upkeep(clusterBits)+w.repairs(clusterBits), w.upkeep(superBits)

	f := w.figures(w.mix(localHops, 2*localHops+superHops), regular+superRing/n)
	// A superpeer makes its cluster's share of the hops between superpeers, and
	// the first hop down to each of its n-1 peers.
	f.Busiest = regular + superRing + w.routing(w.mix(localHops, n*superHops+n-1))
	if n >= 2 {
		// Half of what leaves a cluster passes the peer just before the superpeer.
		f.BusiestRegular = regular + w.routing(w.mix(localHops, n/2))
	}
	return f
}

func (w Workload) figures(hops, maintenance float64) Figures {
	routing := w.routing(hops)
	return Figures{MeanHops: hops, Maintenance: maintenance, Routing: routing, Total: w.Nodes * (maintenance + routing)}
}

// mix weighs a figure for local look-ups and one for the others.
func (w Workload) mix(local, remote float64) float64 { return w.Locality*local + (1-w.Locality)*remote }

// The sizes of things, in messages.
const (
	// HopSize includes the acknowledgement.
	HopSize           = 1.5
	heartbeatSize     = 0.5
	stabilisationSize = 3
)

// routing is the traffic of a peer that makes so many hops for each look-up that it starts.
func (w Workload) routing(hops float64) float64 { return w.QueryRate * hops * HopSize * w.MessageBytes }

// upkeep is what a peer spends on checking one ring, on which it has so many fingers.
func (w Workload) upkeep(fingers float64) float64 {
	if fingers == 0 {
		return 0
	}
	return (fingers*heartbeatSize/w.Heartbeat.Seconds() + stabilisationSize/w.Stabilise.Seconds()) * w.MessageBytes
}

// repairs is a peer's share of the look-ups that churn causes on a ring. In one
// life, a peer finds its own fingers, and as many others are fixed when it comes
// and again when it goes.
func (w Workload) repairs(fingers float64) float64 {
	lookups, hops := 3*fingers, fingers/2
	return lookups * hops * HopSize * w.MessageBytes / w.Lifetime.Seconds()
}
