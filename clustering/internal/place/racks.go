package place

import (
	"context"
	"slices"

	"github.com/tracecluster/tracecluster/clustering/internal/evidence"
	"github.com/tracecluster/tracecluster/clustering/internal/fabric"
	"github.com/tracecluster/tracecluster/clustering/internal/index"
	"github.com/tracecluster/tracecluster/clustering/internal/plan"
	"github.com/tracecluster/tracecluster/clustering/internal/tree"
	"github.com/tracecluster/tracecluster/measure"
)

// intoRacks places newcomers in a tree whose leaves go by structure. No RTT tells one rack
// from the next, so a newcomer joins only a leaf that it has traced within some length.
// It tries the hosts next to it in its subnet, and then the leaves that its routers point to.
func (x *treeIndex) intoRacks(ctx context.Context, s *plan.Session, length int) ([]Placement, error) {
	f := x.fleet
	newcomers := slices.DeleteFunc(f.All(), func(h evidence.HostID) bool { return x.leafOf[h] != nil })
	rackOf := func(h evidence.HostID) *tree.Node {
		for _, o := range f.Hosts[h].Observations {
			if o.Peer != index.None && x.leafOf[o.Peer] != nil && o.TargetTTL > 0 && int(o.TargetTTL)-1 <= length && o.RTT < fabric.Near {
				return x.leafOf[o.Peer]
			}
		}
		return nil
	}
	hinted := func(h evidence.HostID) (contacts []evidence.HostID) {
		for _, c := range x.hintsFor(h) {
			if c.IsLeaf() && rackOf(h) == nil && f.Hosts[h].Left(traces+rounds*pings) > maxHints {
				contacts = append(contacts, index.Head(x.contacts[c], 1)...)
			}
		}
		return contacts
	}
	// The first traces only show a host's routers, so any that it has made will do.
	untraced := slices.DeleteFunc(slices.Clone(newcomers), func(h evidence.HostID) bool {
		spent, _ := f.Hosts[h].Spent()
		return spent >= traces
	})
	for _, targetsOf := range []func(evidence.HostID) []evidence.HostID{x.neighboursOf, hinted} {
		requests := plan.ToLandmarks(f, measure.ProbeTrace, untraced, x.first)
		for _, h := range newcomers {
			requests = append(requests, plan.ToLandmarks(f, measure.ProbeTrace, []evidence.HostID{h}, plan.HostLandmarks(targetsOf(h)))...)
		}
		if err := s.Ask(ctx, requests); err != nil {
			return nil, err
		}
	}
	placements := make([]Placement, len(newcomers))
	for i, h := range newcomers {
		placements[i] = Placement{h, rackOf(h)}
	}
	return placements, nil
}
