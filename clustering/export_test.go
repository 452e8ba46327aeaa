package clustering

import (
	"context"

	"github.com/tracecluster/tracecluster/clustering/internal/plan"
)

// ObservationsInUse counts the measurements that a run would go by.
func ObservationsInUse(evidence *Evidence, options Options) (n int) {
	session, _ := newSession(evidence, options, nil)
	for _, host := range session.Fleet.Hosts {
		n += len(host.Observations)
	}
	return n
}

// RunWithoutRounds is the default algorithm without TR-Clustering's rounds, and
// so without betweenness.
func RunWithoutRounds(ctx context.Context, evidence *Evidence, options Options, prober Prober) (*Result, error) {
	session, err := newSession(evidence, options, prober)
	if err != nil {
		return nil, err
	}
	if _, err := plan.TraceFirstLandmarks(ctx, session); err != nil {
		return nil, err
	}
	p, err := verifyAndLink(ctx, session, options)
	if err != nil {
		return nil, err
	}
	return conclude(session, options, p), nil
}
