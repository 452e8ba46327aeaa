// Package cyclone makes a flat overlay and a clustered one of the same DHT.
//
// In the Cyclone framework (§3.4 of the TR-Clustering thesis) a node applies its
// DHT's linking rule in its leaf cluster, and then adds in each tier above only
// the links that it still lacks. The flat DHT is the case of a single tier.
package cyclone

import "github.com/tracecluster/tracecluster/overlay"

// A DHT is a family of overlays.
type DHT struct {
	Name string
	// Place writes the clusters into the part of an ID where the DHT falls apart
	// into smaller copies of itself.
	Place func(random overlay.ID, tiers []overlay.Tier) overlay.ID
	// New makes a protocol that runs in each of some tiers, the root first.
	New func(n *overlay.Node, tiers []overlay.Tier) overlay.Protocol
}

// Flat returns the DHT as its authors made it, with no regard to clusters.
func (d DHT) Flat() overlay.Design {
	return overlay.Design{
		Name: d.Name,
		New:  func(n *overlay.Node) overlay.Protocol { return d.New(n, n.Tiers()[:1]) },
	}
}

// Clustered returns the DHT with a copy of itself in each cluster.
func (d DHT) Clustered() overlay.Design {
	return overlay.Design{
		Name: "cyclone-" + d.Name, Shape: overlay.Tiered, Place: d.Place,
		New: func(n *overlay.Node) overlay.Protocol { return d.New(n, n.Tiers()) },
	}
}
