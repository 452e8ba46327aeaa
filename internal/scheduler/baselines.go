package scheduler

import (
	"context"
	"maps"
	"slices"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/clustering"
	"github.com/tracecluster/tracecluster/internal/scheduler/fleet"
	"github.com/tracecluster/tracecluster/internal/scheduler/tree"
	"github.com/tracecluster/tracecluster/internal/server/database"
)

// A baseline costs each host ten times the probes of the served algorithm. So in a fleet of
// more than mostCompared live hosts, they are compared on sampleHosts, which is as many as the
// default budget pings all pairs of. A leaf gives at least hostsPerLeaf, so that hosts have fellows.
const mostCompared, sampleHosts, hostsPerLeaf = 500, 200, 8

// sampleIfLarge narrows an audit that has baselines to some leaves that follow each other in
// the tree. Those are as hard to tell apart as in the whole fleet, and random ones would not be.
func (state *auditState) sampleIfLarge() {
	live := make(map[string]bool)
	for _, host := range state.Hosts {
		if host.Live {
			live[host.ID] = true
		}
	}
	served := &state.Contenders[0]
	if len(state.Pending) == 0 || len(live) <= mostCompared || served.Tree.Placed() == 0 {
		return
	}
	lookup := served.Tree.Lookup()
	leaves, sample := lookup.Cluster(served.Tree.Clusters[0].ID).Leaves(), make(map[string]bool)
	start, perLeaf := int(state.Seed%uint64(len(leaves))), max(hostsPerLeaf, sampleHosts/len(leaves))
	for _, leaf := range slices.Concat(leaves[start:], leaves[:start]) {
		hosts := slices.DeleteFunc(slices.Clone(leaf.Hosts), func(id string) bool { return !live[id] })
		n := min(len(hosts), perLeaf, sampleHosts-len(sample))
		for i := range n {
			sample[hosts[i*len(hosts)/n]] = true
		}
	}
	maps.DeleteFunc(served.Probes, func(id string, _ int) bool { return !sample[id] })
	served.Tree = lookup.Restricted(slices.Collect(maps.Keys(sample)))
	state.Hosts, state.OfSample = slices.DeleteFunc(state.Hosts, func(h clustering.Host) bool { return !sample[h.ID] }), true
}

// openAfterSample goes on to judge the served tree on the whole fleet.
func (s *Scheduler) openAfterSample(ctx context.Context, step *fleet.AuditStep, ofSample api.Report) error {
	var version tree.Version
	err := s.Store.DB.Snapshot(ctx, func(t *database.Tx) { version = t.LatestVersion() })
	if err != nil {
		return err
	}
	state, err := s.open(ctx, version, step.Hosts, step.Began)
	if err != nil {
		return err
	}
	state.Pending, state.Compared = nil, append([]api.Score{ofSample.Served}, ofSample.Baselines...)
	for i := range state.Compared {
		state.Compared[i].SampleHosts = ofSample.Hosts
	}
	return s.save(ctx, step, state, nil)
}
