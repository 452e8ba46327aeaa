package clustering

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/tracecluster/tracecluster/clustering/internal/evidence"
	"github.com/tracecluster/tracecluster/clustering/internal/place"
)

// Place adds to options.Previous the hosts of the evidence that are in none of
// its clusters, each by a walk down the tree. It moves and drops no one, and
// makes no cluster: a host that is near none is left unplaced, and a cluster
// that grows too large is left so, for the next [Run].
//
// The evidence must list the fleet, but need hold only the newcomers' own
// measurements. Place can be replayed as Run can, and what it asks of one
// newcomer does not depend on another's answers. The result has no estimates.
func Place(ctx context.Context, evidence *Evidence, options Options, prober Prober) (*Result, error) {
	if options.Previous == nil {
		return nil, errors.New("there is no previous result to place hosts in")
	}
	s, err := newSession(evidence, options, prober)
	if err != nil {
		return nil, err
	}
	placements, err := place.Newcomers(ctx, s, options.Previous.version(s.Fleet).Root, options.granularity().MaxMillis())
	if err != nil {
		return nil, err
	}
	return withNewcomers(options.Previous, s.Fleet, placements), ctx.Err()
}

// withNewcomers returns a copy of a result with each newcomer in its place.
func withNewcomers(previous *Result, f *evidence.Fleet, placements []place.Placement) *Result {
	r := &Result{Algorithm: previous.Algorithm, IDsIssued: previous.IDsIssued, FreshHosts: previous.freshHosts()}
	r.Levels, r.Warnings = slices.Clone(previous.Levels), slices.Clone(previous.Warnings)
	joining, growth, reasons := map[string][]string{}, map[string]int{}, map[string]string{}
	for _, u := range previous.Unplaced {
		reasons[u.Host] = u.Reason
	}
	for _, p := range placements {
		m, leaf := &f.Hosts[p.Host], p.Leaf
		if leaf == nil {
			if _, known := reasons[m.ID]; !known || len(m.Observations) > 0 {
				reasons[m.ID] = whyUnplaced(m.Observations, "no cluster has been found near it yet")
			}
			continue
		}
		delete(reasons, m.ID)
		joining[leaf.ID] = append(joining[leaf.ID], m.ID)
		for n := leaf; n != nil; n = n.Parent {
			growth[n.ID]++
		}
	}
	for host, reason := range reasons {
		r.Unplaced = append(r.Unplaced, Unplaced{Host: host, Reason: reason})
	}
	slices.SortFunc(r.Unplaced, func(a, b Unplaced) int { return cmp.Compare(a.Host, b.Host) })

	children := map[string][]Cluster{}
	for _, c := range previous.Clusters {
		c.Size, c.Hosts = c.Size+growth[c.ID], slices.Concat(c.Hosts, joining[c.ID])
		c.Landmarks, c.Routers = slices.Clone(c.Landmarks), slices.Clone(c.Routers)
		slices.Sort(c.Hosts)
		children[c.Parent] = append(children[c.Parent], c)
	}
	var list func(parent string)
	list = func(parent string) {
		slices.SortStableFunc(children[parent], func(a, b Cluster) int { return cmp.Compare(b.Size, a.Size) })
		for _, c := range children[parent] {
			r.Clusters = append(r.Clusters, c)
			list(c.ID)
		}
	}
	list("")
	return r
}
