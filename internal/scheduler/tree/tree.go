// Package tree holds a clustering as the server stores and serves it, and works
// out how one version follows from another.
package tree

import (
	"net/netip"
	"time"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/clustering"
	"github.com/tracecluster/tracecluster/measure"
)

// A Version is a published tree. It never changes.
type Version struct {
	Number    int64
	CreatedAt time.Time
	Tree
}

// A Tree is the result of a clustering. Its JSON form is part of the database's
// schema: members may be added, and any other change needs a migration.
type Tree struct {
	Algorithm string     `json:"algorithm"`
	Clusters  []Cluster  `json:"clusters,omitempty"` // the root first, parents before children
	Unplaced  []Unplaced `json:"unplaced,omitempty"`
	IDsIssued int        `json:"ids_issued,omitempty"`
	Levels    []Level    `json:"levels,omitempty"`
	Warnings  []Warning  `json:"warnings,omitempty"`
}

// A Cluster is the stored form of a [clustering.Cluster], with its index among its siblings.
type Cluster struct {
	Hosts     []string     `json:"hosts,omitempty"`
	ID        string       `json:"id"`
	Index     int          `json:"index"`
	Landmarks []netip.Addr `json:"landmarks,omitempty"`
	Parent    string       `json:"parent,omitempty"`
	Routers   []netip.Addr `json:"routers,omitempty"`
	RTT       measure.RTT  `json:"rtt_ms,omitzero"`
	Size      int          `json:"size"`
	Tier      int          `json:"tier"`
}

// Served returns the cluster as the API has it, but for its names.
func (c Cluster) Served() api.Cluster {
	return api.Cluster{
		ID: c.ID, Index: c.Index, Parent: c.Parent, Tier: c.Tier, Size: c.Size,
		Hosts: c.Hosts, Landmarks: c.Landmarks, Routers: c.Routers, RTT: c.RTT,
	}
}

// Unplaced is the stored form of a [clustering.Unplaced].
type Unplaced struct {
	Host   string `json:"host"`
	Reason string `json:"reason"`
}

// A Level is the stored form of a [clustering.Level].
type Level struct {
	Tier        int         `json:"tier"`
	Clusters    int         `json:"clusters"`
	ByStructure int         `json:"by_structure"`
	ByDelay     int         `json:"by_delay"`
	MaxRouters  int         `json:"max_routers"`
	MaxRTT      measure.RTT `json:"max_rtt_ms,omitzero"`
	Certainty   float64     `json:"certainty"`
}

// A Warning is the stored form of a [clustering.Warning].
type Warning struct {
	Kind    clustering.WarningKind `json:"kind"`
	Message string                 `json:"message"`
}

// Of returns the tree of a result. Its clusters have no indexes until [Tree.After] gives them.
func Of(result *clustering.Result) Tree {
	t := Tree{Algorithm: string(result.Algorithm), IDsIssued: result.IDsIssued}
	for _, c := range result.Clusters {
		t.Clusters = append(t.Clusters, Cluster{
			ID: c.ID, Parent: c.Parent, Tier: c.Tier, Size: c.Size,
			Hosts: c.Hosts, Landmarks: c.Landmarks, Routers: c.Routers, RTT: c.RTT,
		})
	}
	for _, u := range result.Unplaced {
		t.Unplaced = append(t.Unplaced, Unplaced(u))
	}
	for _, l := range result.Levels {
		t.Levels = append(t.Levels, Level(l))
	}
	for _, w := range result.Warnings {
		t.Warnings = append(t.Warnings, Warning(w))
	}
	return t
}

// Result undoes [Of], but for the estimates.
func (t Tree) Result() *clustering.Result {
	result := &clustering.Result{Algorithm: clustering.Algorithm(t.Algorithm), IDsIssued: t.IDsIssued}
	for _, c := range t.Clusters {
		result.Clusters = append(result.Clusters, clustering.Cluster{
			ID: c.ID, Parent: c.Parent, Tier: c.Tier, Size: c.Size,
			Hosts: c.Hosts, Landmarks: c.Landmarks, Routers: c.Routers, RTT: c.RTT,
		})
	}
	for _, u := range t.Unplaced {
		result.Unplaced = append(result.Unplaced, clustering.Unplaced(u))
	}
	for _, l := range t.Levels {
		result.Levels = append(result.Levels, clustering.Level(l))
	}
	for _, w := range t.Warnings {
		result.Warnings = append(result.Warnings, clustering.Warning(w))
	}
	return result
}

// Placed counts the hosts that are in a cluster.
func (t Tree) Placed() int {
	if len(t.Clusters) == 0 {
		return 0
	}
	return t.Clusters[0].Size
}

// Hosts counts the hosts, placed or not.
func (t Tree) Hosts() int { return t.Placed() + len(t.Unplaced) }
