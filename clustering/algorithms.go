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
	// estimator is that of the default algorithm.
	estimator *rtt.Estimator
	// model returns what predicts RTTs. It may take time, so it is put off.
	model func() rtt.Model
}

func propose(ctx context.Context, s *plan.Session, o Options) (proposal, error) {
	const noLandmark, noTarget = "it has no RTT to a landmark", "it has no RTT to a target"
	switch o.Algorithm {
	case TR:
		root, err := baseline.TR(ctx, s, o.granularity())
		return ofBaseline(root, lazyEstimator(s.Fleet), "no router answered its traces"), err
	case Binning:
		root, err := baseline.Binning(ctx, s, o.Clusters)
		return ofBaseline(root, lazyEstimator(s.Fleet), noLandmark), err
	case GNP:
		points, err := baseline.GNP(ctx, s, o.Dimensions)
		if err != nil {
			return proposal{}, err
		}
		return byKMeans(ctx, points, o, noLandmark)
	case Vivaldi, Vivaldi2D:
		dimensions, height := o.Dimensions, true
		if o.Algorithm == Vivaldi2D {
			dimensions, height = 2, false
		}
		points, err := baseline.Vivaldi(ctx, s, dimensions, height)
		if err != nil {
			return proposal{}, err
		}
		return byKMeans(ctx, points, o, noTarget)
	default:
		return refined(ctx, s, o)
	}
}

func byKMeans(ctx context.Context, points rtt.Coordinates, o Options, lack string) (proposal, error) {
	root, err := baseline.KMeans(ctx, points, o.Clusters, o.Seed)
	return ofBaseline(root, func() rtt.Model { return points }, lack), err
}

// ofBaseline proposes a tree that was not built on distances, so its model stands in for them.
func ofBaseline(root *tree.Node, model func() rtt.Model, lack string) proposal {
	distance := func(a, b evidence.HostID) evidence.Millis { return model().Between(a, b) }
	return proposal{Proposal: stable.Proposal{Root: root, Distance: distance}, lack: lack, model: model}
}

// lazyEstimator estimates by shared waypoints, for algorithms that predict no RTTs themselves.
func lazyEstimator(f *evidence.Fleet) func() rtt.Model {
	return sync.OnceValue(func() rtt.Model { return rtt.NewEstimator(f, nil) })
}

// refined is the default algorithm. docs/internals/clustering.md gives the reasoning.
func refined(ctx context.Context, s *plan.Session, o Options) (proposal, error) {
	first, err := plan.TraceFirstLandmarks(ctx, s)
	if err == nil {
		err = plan.Survey(ctx, s)
	}
	if err == nil {
		err = plan.Explore(ctx, s, first)
	}
	if err != nil {
		return proposal{}, err
	}
	return verifyAndLink(ctx, s, o)
}

// verifyAndLink links hosts by their fabrics and by their RTTs, once pings have verified
// those. Where a file has no RTTs at all, hops stand in for them.
func verifyAndLink(ctx context.Context, s *plan.Session, o Options) (p proposal, err error) {
	// Pings may find buildings that no router gave away.
	if err = plan.Verify(ctx, s); err == nil {
		err = plan.Survey(ctx, s)
	}
	if err != nil {
		return p, err
	}
	f, timed, x := s.Screened(), o.MaxRTT > 0 || s.Fleet.HasRTTs(), s.Estimator()
	x.Refine(f)
	model := x
	if !timed {
		f = f.InHops()
		x = rtt.NewEstimator(f, x.Fabrics())
	}
	dendrogram, err := linkage.Merge(ctx, f, x, o.granularity())
	if err != nil {
		return p, err
	}
	cut := func(previous *tree.Node) *tree.Node {
		root := dendrogram.Tree(o.granularity(), previous)
		if !timed {
			root.Walk(func(n *tree.Node) { n.RTT = evidence.Unknown })
		}
		return root
	}
	return proposal{
		Proposal:  stable.Proposal{Root: cut(nil), Recut: cut, Distance: x.Between, Noise: x.Noise, Linked: true, Timed: timed, Sites: x.Sites},
		lack:      "only its own private network answered, and no other host shares that",
		estimator: x, model: func() rtt.Model { return model },
	}, nil
}
