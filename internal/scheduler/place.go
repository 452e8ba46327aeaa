package scheduler

import (
	"context"
	"slices"

	"github.com/tracecluster/tracecluster/clustering"
	"github.com/tracecluster/tracecluster/internal/storage"
	"github.com/tracecluster/tracecluster/internal/tree"
	"github.com/tracecluster/tracecluster/measure"
)

// A placer walks the newcomers of one step down the tree.
type placer struct {
	*storage.Placing
	agents       []storage.Host
	measurements []measure.Measurement
}

// place takes each newcomer one round further, and publishes those that have
// arrived. It reads no other host's measurements, so it is quick in any fleet.
func (q *Queue) place(ctx context.Context, number int64) (err error) {
	var p placer
	p.Placing, err = q.Store.BeginPlacing(ctx, number, storage.Loader{
		Host:        func(h storage.Host) error { p.agents = append(p.agents, h); return nil },
		Measurement: func(m measure.Measurement) error { p.measurements = append(p.measurements, m); return nil },
	}, q.Now())
	if err != nil {
		return err
	}
	known := p.Base.Lookup()
	walking := slices.DeleteFunc(slices.Clone(p.Newcomers), func(host string) bool { return known.Leaf(host) != nil })
	// Too many would outgrow the tree, and the next run starts afresh anyway.
	if placed := p.Base.Placed(); len(walking) == 0 || float64(placed+p.Waiting) > maxGrowth*float64(placed) {
		return q.Store.FinishPlacing(ctx, p.Placing, p.Base.Tree, p.Newcomers, nil, q.Now())
	}
	evidence, err := p.evidence(known, walking)
	if err != nil {
		return err
	}
	next := round{skip: p.GaveUp, waitsFor: nobody}
	result, err := clustering.Place(ctx, evidence, q.optionsAt(p.Began, p.Base), next.collect)
	if err != nil {
		return err
	}
	arrived := slices.DeleteFunc(slices.Clone(p.Newcomers), func(host string) bool { return next.asked[host] })
	return q.Store.FinishPlacing(ctx, p.Placing, p.Base.With(arrived, tree.Of(result).Lookup()), arrived, next.probes, q.Now())
}

// evidence lists the agents that are in the tree, and the newcomers with their measurements.
func (p *placer) evidence(known *tree.Lookup, newcomers []string) (*clustering.Evidence, error) {
	walking := make(map[string]bool, len(newcomers))
	for _, host := range newcomers {
		walking[host] = true
	}
	evidence := clustering.NewEvidence()
	for _, agent := range p.agents {
		if !walking[agent.ID] && known.Leaf(agent.ID) == nil {
			continue
		}
		if err := evidence.AddHost(agent.Member(p.Began)); err != nil {
			return nil, err
		}
	}
	for _, m := range p.measurements {
		if err := evidence.Add(m); err != nil {
			return nil, err
		}
	}
	return evidence, nil
}
