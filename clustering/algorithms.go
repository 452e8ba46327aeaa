package clustering

import (
	"context"
	"sync"

	"github.com/tracecluster/tracecluster/clustering/internal/baseline"
	"github.com/tracecluster/tracecluster/clustering/internal/evidence"
	"github.com/tracecluster/tracecluster/clustering/internal/linkage"
	"github.com/tracecluster/tracecluster/clustering/internal/plan"
	"github.com/tracecluster/tracecluster/clustering/internal/rtt"
	"github.com/tracecluster/tracecluster/clustering/internal/stable"
	"github.com/tracecluster/tracecluster/clustering/internal/tree"
)

// A proposal is what an algorithm makes of the hosts.
type proposal struct {
	stable.Proposal
	// lack says why a host whose probes were answered may still be unplaced.
	lack string
	// model returns what predicts RTTs. It may take time, so it is put off.
	model func() rtt.Model
}

func propose(ctx context.Context, s *plan.Session, o Options) (p proposal, err error) {
	var points rtt.Coordinates
	switch o.Algorithm {
	case TR:
		p.lack = "no router answered its traces"
		p.Root, err = baseline.TR(ctx, s, o.granularity())
	case Binning:
		p.lack = "it has no RTT to a landmark"
		p.Root, err = baseline.Binning(ctx, s, o.Clusters)
	case GNP:
		p.lack = "it has no RTT to a landmark"
		points, err = baseline.GNP(ctx, s, o.Dimensions)
	case Vivaldi:
		p.lack = "it has no RTT to a target"
		points, err = baseline.Vivaldi(ctx, s, o.Dimensions, true)
	case Vivaldi2D:
		p.lack = "it has no RTT to a target"
		points, err = baseline.Vivaldi(ctx, s, 2, false)
	default:
		return refined(ctx, s, o)
	}
	if p.model = lazyEstimator(s.Fleet); p.Root == nil && err == nil {
		p.model = func() rtt.Model { return points }
		p.Root, err = baseline.KMeans(ctx, points, o.Clusters, o.Seed)
	}
	p.Distance = func(a, b evidence.HostID) evidence.Millis { return p.model().Between(a, b) }
	return p, err
}

// lazyEstimator estimates by shared waypoints, for algorithms that predict no RTTs themselves.
func lazyEstimator(f *evidence.Fleet) func() rtt.Model {
	return sync.OnceValue(func() rtt.Model { return rtt.NewEstimator(f) })
}

// refined is the default algorithm. docs/internals/clustering.md gives the reasoning.
func refined(ctx context.Context, s *plan.Session, o Options) (proposal, error) {
	first, err := plan.TraceFirstLandmarks(ctx, s)
	if err == nil {
		err = plan.Explore(ctx, s, first)
	}
	if err != nil {
		return proposal{}, err
	}
	return verifyAndLink(ctx, s, o)
}

// verifyAndLink links hosts by their RTTs, once pings have verified those, or by
// their hops where RTTs say nothing.
func verifyAndLink(ctx context.Context, s *plan.Session, o Options) (p proposal, err error) {
	p.lack = "only its own private network answered, and no other host shares that"
	f, timed := s.Fleet, o.MaxRTT > 0 || s.Fleet.HasUsefulRTTs()
	var estimator *rtt.Estimator
	if timed {
		if estimator, err = plan.Verify(ctx, s); err != nil {
			return p, err
		}
		p.model = func() rtt.Model { return estimator }
	} else {
		p.model, f = lazyEstimator(f), f.InHops()
		estimator = rtt.NewEstimator(f)
	}
	dendrogram, err := linkage.Merge(ctx, f, estimator)
	if err != nil {
		return p, err
	}
	cut := func(leafOf []*tree.Node) *tree.Node {
		root := dendrogram.Tree(o.granularity(), leafOf)
		if !timed {
			root.Walk(func(n *tree.Node) { n.RTT = evidence.Unknown })
		}
		return root
	}
	p.Proposal = stable.Proposal{Root: cut(nil), Distance: estimator.Between, Linked: true, Timed: timed, Sites: estimator.Sites}
	if !o.granularity().IsSet() {
		p.Recut = cut
	}
	return p, nil
}
