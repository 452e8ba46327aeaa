package rtt

import (
	"github.com/tracecluster/tracecluster/clustering/internal/evidence"
	"github.com/tracecluster/tracecluster/clustering/internal/index"
	"github.com/tracecluster/tracecluster/internal/compute/parallel"
)

// Measured holds the RTTs between endpoints, and no estimate. An endpoint is a
// host, by its id, or some other target, numbered from the last host on.
type Measured struct {
	Endpoints int
	// Vectors has each host's least RTTs, whichever side measured. Fresh has those
	// that are not stale.
	Vectors, Fresh []Vector
}

// NewMeasured collects the RTTs that a fleet has measured.
func NewMeasured(f *evidence.Fleet) (m Measured) {
	var targets index.Interner[evidence.RouterID]
	m.Fresh, m.Vectors = freshFirst(f, func(stale bool) []Vector {
		vectors := make([]Vector, len(f.Hosts))
		for h, host := range f.Hosts {
			for _, o := range host.Observations {
				switch {
				case o.RTT == evidence.Unknown || o.Peer == evidence.HostID(h) || o.Stale != stale:
				case o.Peer != index.None:
					vectors[h] = append(vectors[h], Entry{o.Peer, o.RTT})
					vectors[o.Peer] = append(vectors[o.Peer], Entry{evidence.HostID(h), o.RTT})
				case o.End != index.None:
					vectors[h] = append(vectors[h], Entry{int32(len(f.Hosts)) + targets.Intern(f.Routers.Find(o.End)), o.RTT})
				}
			}
		}
		parallel.For(len(vectors), func(h int) { vectors[h] = vectors[h].Sorted() })
		return vectors
	})
	m.Endpoints = len(f.Hosts) + len(targets.Values)
	return m
}
