package clustering

import (
	"context"
	"slices"
)

// What tr-refined asks of a host, traces and pings together.
const (
	probeBudget   = 60
	exploreBudget = 20
)

// refined is the default algorithm. docs/clustering.md gives the reasoning.
func (s *survey) refined(ctx context.Context) (outcome, error) {
	if err := s.explore(ctx); err != nil {
		return outcome{}, err
	}
	o := outcome{lack: "only its own private network answered, and no other host shares that"}
	if s.options.MaxRTT == 0 && s.rttsAreBlind() {
		counted := s.inHops()
		d, err := counted.merge(ctx, counted.chart())
		if err != nil {
			return outcome{}, err
		}
		o.root, o.estimate = d.tree(s.options), s.lazyEstimate()
		o.root.forgetRTTs()
		return o, nil
	}
	c, err := s.verify(ctx)
	if err != nil {
		return outcome{}, err
	}
	d, err := s.merge(ctx, c)
	if err != nil {
		return outcome{}, err
	}
	o.root, o.estimate = d.tree(s.options), c.betweenHosts
	return o, nil
}

// explore runs TR-Clustering's rounds for the traces that they aim at the
// routers which tell hosts apart, and discards its clusters. After the first
// landmarks, one scout traces for its whole site.
func (s *survey) explore(ctx context.Context) error {
	first, err := s.traceFirstLandmarks(ctx)
	if err != nil {
		return err
	}
	// Only the first traces may choose the scouts, or each call of Run on the
	// growing evidence would choose others.
	isFirst := func(sd *sounding) bool {
		return slices.ContainsFunc(first, func(l landmark) bool {
			return l.host != none && l.host == sd.peer || l.addr == s.evidence.addrs.values[sd.target]
		})
	}
	// A host whose paths are hidden keeps its budget for pings.
	seesRouters := func(h hostID) bool {
		return s.hosts[h].Live && slices.ContainsFunc(s.pathsTo(h, first), func(sd *sounding) bool {
			return len(sd.steps) > 0 && sd.steps[len(sd.steps)-1].ttl > 1
		})
	}
	var scouts []hostID
	for _, site := range s.findSites(isFirst, func(routerID) bool { return true }).sites {
		if i := slices.IndexFunc(site.hosts, seesRouters); i >= 0 {
			scouts = append(scouts, site.hosts[i])
		}
	}
	t := splitter{
		survey: s, first: first, maxSize: 4, rounds: exploreBudget/lambda - 1, voters: 128,
		mayTrace: func(h hostID) bool {
			m := &s.hosts[h]
			return m.traces()+lambda <= exploreBudget && len(m.soundings)+lambda <= probeBudget
		},
	}
	_, err = t.run(ctx, scouts)
	return err
}

func (m *member) traces() (n int) {
	for _, sd := range m.soundings {
		if sd.traced {
			n++
		}
	}
	return n
}
