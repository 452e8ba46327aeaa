package scheduler

import (
	"context"
	"slices"

	"github.com/tracecluster/tracecluster/clustering"
	"github.com/tracecluster/tracecluster/internal/scheduler/fleet"
	"github.com/tracecluster/tracecluster/internal/scheduler/tree"
	"github.com/tracecluster/tracecluster/measure"
)

// place takes each newcomer one round further, and publishes those that have
// arrived. It reads no other host's measurements, so it is quick in any fleet.
func (s *Scheduler) place(ctx context.Context, step fleet.Step) error {
	var agents []clustering.Host
	var measurements []measure.Measurement
	p, err := s.Store.BeginPlacing(ctx, step, fleet.Loader{
		Host:        func(h fleet.Host) error { agents = append(agents, h.ForClustering(step.Began)); return nil },
		Measurement: func(m measure.Measurement) error { measurements = append(measurements, m); return nil },
	})
	if err != nil {
		return err
	}
	known, walking := p.Base.Lookup(), make(map[string]bool)
	for _, host := range p.Newcomers {
		if known.Leaf(host) == nil {
			walking[host] = true
		}
	}
	// Too many would outgrow the tree, and the next run starts afresh anyway.
	if placed := p.Base.Placed(); len(walking) == 0 || hasOutgrown(placed+p.Waiting, placed) {
		return s.Store.FinishPlacing(ctx, p, p.Base.Tree, p.Newcomers, nil, s.Now())
	}
	agents = slices.DeleteFunc(agents, func(h clustering.Host) bool { return !walking[h.ID] && known.Leaf(h.ID) == nil })
	evidence, err := evidenceOf(agents, measurements)
	if err != nil {
		return err
	}
	next := round{skip: givenUp(p.Step), waitsFor: nobody}
	result, err := clustering.Place(ctx, evidence, s.optionsAt(p.Began, p.Base), next.collect)
	if err != nil {
		return err
	}
	arrived := slices.DeleteFunc(slices.Clone(p.Newcomers), func(host string) bool { return next.asked[host] })
	return s.Store.FinishPlacing(ctx, p, p.Base.With(arrived, tree.Of(result).Lookup()), arrived, next.probes, s.Now())
}

func evidenceOf(hosts []clustering.Host, measurements []measure.Measurement) (*clustering.Evidence, error) {
	evidence := clustering.NewEvidence()
	for _, host := range hosts {
		if err := evidence.AddHost(host); err != nil {
			return nil, err
		}
	}
	for _, m := range measurements {
		if err := evidence.Add(m); err != nil {
			return nil, err
		}
	}
	return evidence, nil
}
