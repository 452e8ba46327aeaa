package scheduler

import (
	"cmp"
	"context"
	"maps"
	"math"
	"net/netip"
	"slices"

	"github.com/tracecluster/tracecluster/clustering"
	"github.com/tracecluster/tracecluster/internal/addrscope"
	"github.com/tracecluster/tracecluster/internal/scheduler/fleet"
	"github.com/tracecluster/tracecluster/internal/scheduler/tree"
	"github.com/tracecluster/tracecluster/internal/server/database"
	"github.com/tracecluster/tracecluster/measure"
)

// The first landmarks of a fleet are the firstLandmarks targets that most of landmarkVoters
// hosts have traced. More voters cost time, and fewer take a neighbour for a landmark.
const firstLandmarks, landmarkVoters = 4, 32

// relinking is a series of runs on one building, which finds the place of hosts that fit none
// of its racks. It is not stored: a worker that does not know of it clusters the whole fleet.
type relinking struct {
	building string
	strays   []string
	// step is the last run of the series.
	step int64
}

// relink takes a run on one building alone, if that is all that has changed. It reports
// false if the whole fleet must be clustered after all.
func (s *Scheduler) relink(ctx context.Context, run *fleet.Run) (done bool, err error) {
	series, ok := s.relinkingFor(run)
	if !ok {
		return false, nil
	}
	building := run.Base.Cluster(series.building)
	hosts, evidence := slices.Concat(building.Members(), series.strays), clustering.NewEvidence()
	options := s.optionsAt(run.Began, run.Base.Within(building))
	if len(options.Landmarks) == 0 {
		options.Landmarks = s.landmarksOf(building)
	}
	if len(options.Landmarks) == 0 || !s.shareOneSpace(hosts) {
		return false, nil
	}
	if err := s.Store.Mirror.Load(hosts, hosts, evidence); err != nil {
		return false, err
	}
	gaveUp := givenUp(run.Step)
	next := round{waitsFor: punctualOrMany(run.Step, len(hosts)), skip: func(p measure.Probe) bool {
		source, _ := s.Store.Mirror.Host(p.Source)
		return gaveUp(p) || p.Target == source.Addr // it is a landmark itself
	}}
	result, err := clustering.Run(ctx, evidence, options, next.collect)
	if err != nil {
		return false, err
	}
	outcome := fleet.Outcome{Tree: run.Base.Tree(), Partial: true, Round: next.probes, Stability: run.Stability}
	if len(next.probes) == 0 {
		if outcome.Tree, ok = run.Base.Grafted(building, tree.Of(result)); !ok {
			return false, nil
		}
	}
	s.Log.Debug("relinked", "run", run.Number, "building", building.ID, "hosts", len(hosts), "probes", len(next.probes))
	series.step = run.Number
	s.relinking = series
	return true, s.Store.FinishRun(ctx, run, outcome, s.Now())
}

// relinkingFor reports whether all that calls for a run lies within one building.
func (s *Scheduler) relinkingFor(run *fleet.Run) (series relinking, ok bool) {
	if run.Awaiting {
		series = s.relinking
	}
	// A number of clusters, or an fcr, is that of the whole fleet.
	if run.Awaiting && series.step != run.Number-1 || s.Options.Clusters > 0 || s.Options.TargetFCR > 0 ||
		s.startsAfresh(run.Stability, run.Base.Tree().Hosts()) {
		return series, false
	}
	var hosts []string
	for _, change := range run.Changes {
		if change.Kind == database.Relink {
			hosts = append(hosts, change.Hosts...)
		} else if change.Kind != database.Edit {
			return series, false
		}
	}
	for _, id := range hosts {
		if slices.Contains(series.strays, id) {
			continue
		}
		near := run.Base.Leaf(id)
		if near == nil {
			near, series.strays = s.clusterNear(run.Base, id), append(slices.Clip(series.strays), id)
		}
		building := run.Base.BuildingOf(near)
		if building == nil || cmp.Or(series.building, building.ID) != building.ID {
			return series, false
		}
		series.building = building.ID
	}
	return series, run.Base.Cluster(series.building) != nil
}

// clusterNear guesses at a stray's surroundings, by the first of its routers that some
// cluster has, or else by its address. A wrong guess leads to a part that does not fit.
func (s *Scheduler) clusterNear(base *tree.Lookup, stray string) (near *tree.Node) {
	if neighbours := s.Store.Mirror.Neighbours(stray); len(neighbours) > 0 {
		near = base.Leaf(neighbours[0])
	}
	ttls, least := routersOn(s.Store.Mirror.Traces(stray)), math.MaxInt
	for _, c := range base.Tree().Clusters {
		for _, router := range c.Routers {
			if ttl, seen := ttls[router]; seen && ttl < least && base.BuildingOf(base.Cluster(c.ID)) != nil {
				near, least = base.Cluster(c.ID), ttl
			}
		}
	}
	return near
}

// landmarksOf returns the first landmarks that a building's hosts have traced, so that a run
// on it alone does not choose others. One agent's word is not enough.
func (s *Scheduler) landmarksOf(building *tree.Node) []netip.Addr {
	voters, votes := s.liveAmong(building.Members(), landmarkVoters), make(map[netip.Addr]int)
	for _, voter := range voters {
		traced := make(map[netip.Addr]bool)
		for _, trace := range s.Store.Mirror.Traces(voter) {
			if !traced[trace.Target] && trace.Target.IsGlobalUnicast() {
				traced[trace.Target] = true
				votes[trace.Target]++
			}
		}
	}
	maps.DeleteFunc(votes, func(_ netip.Addr, n int) bool { return n < 2 || 2*n <= len(voters) })
	landmarks := slices.SortedFunc(maps.Keys(votes), func(a, b netip.Addr) int { return cmp.Or(cmp.Compare(votes[b], votes[a]), a.Compare(b)) })
	return landmarks[:min(len(landmarks), firstLandmarks)]
}

// shareOneSpace reports whether a landmark's address means the same to all of some hosts.
func (s *Scheduler) shareOneSpace(ids []string) bool {
	spaces := make(map[addrscope.Space]bool)
	for _, id := range ids {
		if host, _ := s.Store.Mirror.Host(id); host.Live {
			spaces[addrscope.Host{PublicAddr: host.PublicAddr, Network: host.Network}.Space()] = true
		}
	}
	return len(spaces) == 1
}
