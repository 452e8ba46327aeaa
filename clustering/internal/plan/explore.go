package plan

import (
	"context"
	"slices"

	"github.com/tracecluster/tracecluster/clustering/internal/evidence"
	"github.com/tracecluster/tracecluster/clustering/internal/fabric"
	"github.com/tracecluster/tracecluster/clustering/internal/index"
	"github.com/tracecluster/tracecluster/clustering/internal/rtt"
	"github.com/tracecluster/tracecluster/clustering/internal/tree"
)

const (
	// probeBudget is the most traces and pings that tr-refined asks of a host: a little
	// under Vivaldi's 64, so that they compare fairly (TestNoHostIsAskedForMoreThanItsBudget).
	probeBudget = 60
	// traceBudget is the part of that for traces, which cost more packets than pings.
	// Exploring stops early at clusters of exploredSites, and its elections read the
	// paths of maxVoters. Each trades cost against waypoints (TestFigureWhatThePublishedRoundsAdd).
	traceBudget, exploredSites, maxVoters = 20, 4, 128
)

// Explore runs TR-Clustering's rounds for the traces that they aim at the routers
// which tell hosts apart, and discards its clusters. One host traces for its whole site.
func Explore(ctx context.Context, s *Session, first []Landmark) error {
	f := s.Fleet
	// Only the first traces may choose those hosts, or each run on the growing
	// evidence would choose others.
	isFirst := func(o *evidence.Observation) bool {
		return slices.ContainsFunc(first, func(l Landmark) bool { return l.Host != index.None && l.Host == o.Peer || l.addr == f.TargetOf(o) })
	}
	// A host whose paths are hidden keeps its budget for pings.
	seesRouters := func(h evidence.HostID) bool {
		return f.Hosts[h].Live && slices.ContainsFunc(pathsTo(f, h, first), func(o *evidence.Observation) bool {
			return len(o.Hops) > 0 && o.Hops[len(o.Hops)-1].TTL > 1
		})
	}
	var tracers []evidence.HostID
	for _, site := range rtt.FindSites(f, fabric.Fabrics(s.Buildings()), isFirst, func(evidence.RouterID) bool { return true }).Sites {
		if i := slices.IndexFunc(site.Hosts, seesRouters); i >= 0 {
			tracers = append(tracers, site.Hosts[i])
		}
	}
	t := splitter{
		Session: s, first: first, until: tree.Granularity{MaxSize: exploredSites}, rounds: traceBudget/lambda - 1, voters: maxVoters,
		mayTrace: func(h evidence.HostID) bool {
			traces, all := f.Hosts[h].Spent()
			return traces+lambda <= traceBudget && all+lambda <= probeBudget
		},
	}
	_, err := t.run(ctx, tracers)
	return err
}
