package naming

import (
	"github.com/tracecluster/tracecluster/clustering"
	"github.com/tracecluster/tracecluster/coords"
	"github.com/tracecluster/tracecluster/internal/topology/treeapi"
	"github.com/tracecluster/tracecluster/measure"
)

// Describe returns the named tree as a document that stands on its own. Hosts gives the
// addresses of the result's hosts where they are known, and coordinates, which may be nil, their positions.
func (n *Names) Describe(hosts []clustering.Host, coordinates func(host string) (coords.Point, bool)) treeapi.Topology {
	known := make(map[string]clustering.Host, len(hosts))
	for _, h := range hosts {
		known[h.ID] = h
	}
	doc := treeapi.Topology{Levels: n.Levels, Clusters: []treeapi.TopologyCluster{}, Hosts: make([]treeapi.TopologyHost, 0, len(hosts))}
	add := func(id, cluster string) {
		h := known[id]
		doc.Hosts = append(doc.Hosts, treeapi.TopologyHost{
			ID: id, Cluster: cluster, Labels: n.labels[id],
			Addr: measure.Canonical(h.Addr), PublicAddr: measure.Canonical(h.PublicAddr), Network: h.Network,
		})
	}
	for _, c := range n.result.Clusters {
		described := treeapi.TopologyCluster{ID: c.ID, Parent: c.Parent, Name: n.Clusters[c.ID], RTT: c.RTT}
		for _, id := range c.Hosts {
			if add(id, c.ID); described.Vector == nil && coordinates != nil {
				point, _ := coordinates(id)
				described.Vector, described.HeightMS = point.Vector, point.Height
			}
		}
		doc.Clusters = append(doc.Clusters, described)
	}
	for _, u := range n.result.Unplaced {
		add(u.Host, "")
	}
	return doc
}

// RTTs adapts the estimates of a result to a named tree.
func RTTs(estimate func(from, to string) (clustering.Estimate, error)) func(from, to string) measure.RTT {
	return func(from, to string) measure.RTT {
		found, _ := estimate(from, to) // a newcomer has none yet, and its RTTs are unknown
		return found.RTT
	}
}
