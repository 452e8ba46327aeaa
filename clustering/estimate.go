package clustering

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/tracecluster/tracecluster/measure"
)

// An Estimate is the RTT from one host to another.
type Estimate struct {
	// Host is the other host.
	Host string
	// RTT is unknown if nothing links the two.
	RTT measure.RTT
	// Measured says that one of the two probed the other.
	Measured bool
}

var errNotFromRun = errors.New("the result does not come from Run")

// RTT returns the least RTT measured between two hosts or, failing that, the
// algorithm's estimate. It fails if either is not in the evidence.
//
// RTT and [Result.Nearest] may be called from several goroutines at once, but
// not while the evidence is being added to.
func (r *Result) RTT(from, to string) (Estimate, error) {
	if r.source == nil {
		return Estimate{}, errNotFromRun
	}
	return r.source.estimator().estimate(from, to)
}

// Nearest returns up to n hosts by rising RTT from the given one.
func (r *Result) Nearest(host string, n int) ([]Estimate, error) {
	if r.source == nil {
		return nil, errNotFromRun
	}
	return r.source.estimator().nearest(host, n)
}

// A source puts off the work for estimates until someone wants them.
type source struct {
	estimator func() *estimator
}

func newSource(s *survey, model func() model) *source {
	return &source{sync.OnceValue(func() *estimator {
		e := &estimator{ids: make([]string, len(s.hosts)), measured: s.endpoints().rows, model: model().detached()}
		for h, row := range e.measured {
			e.ids[h], e.measured[h] = s.hosts[h].ID, row.below(hostID(len(s.hosts)))
		}
		return e
	})}
}

// A model predicts the RTTs that were not measured.
type model interface {
	// betweenHosts returns unknown if nothing links the two.
	betweenHosts(a, b hostID) millis
	// detached returns the model in the form that answers questions.
	detached() searchable
}

// A searchable model holds no more than estimates need.
type searchable interface {
	betweenHosts(a, b hostID) millis
	// isLinked reports whether there is an estimate from a to any other host.
	isLinked(a hostID) bool
	// search offers every host that is within the horizon of a. The horizon
	// draws in as hosts are offered.
	search(a hostID, horizon *millis, offer func(b hostID, rtt millis))
}

// lazyChart estimates by shared witnesses, for algorithms that predict no RTTs
// themselves. It draws the chart when it is first called.
func (s *survey) lazyChart() func() model {
	return sync.OnceValue(func() model { return s.chart() })
}

// An estimator answers for both a [Result] and an [Estimates].
type estimator struct {
	ids      []string // by hostID
	measured []sketch // by host: the RTTs to others, whichever side measured
	model    searchable
}

func (e *estimator) find(id string) (hostID, error) {
	h, ok := slices.BinarySearch(e.ids, id)
	if !ok {
		return none, fmt.Errorf("there is no host %q in the measurements", id)
	}
	return hostID(h), nil
}

func (e *estimator) estimate(from, to string) (Estimate, error) {
	a, errFrom := e.find(from)
	b, errTo := e.find(to)
	if err := cmp.Or(errFrom, errTo); err != nil {
		return Estimate{}, err
	}
	ms, measured := e.rtt(a, b)
	if ms == unknown {
		ms = e.throughThirdHost(a, b)
	}
	return Estimate{Host: to, RTT: rttOf(ms), Measured: measured}, nil
}

func (e *estimator) rtt(a, b hostID) (ms millis, measured bool) {
	if a == b {
		return 0, false
	}
	if ms = e.measured[a].rttTo(b); ms < unknown {
		return ms, true
	}
	return e.model.betweenHosts(a, b), false
}

// throughThirdHost bounds the RTT between two hosts that share no witness.
func (e *estimator) throughThirdHost(a, b hostID) millis {
	least := unknown
	if isLinked := func(h hostID) bool { return len(e.measured[h]) > 0 || e.model.isLinked(h) }; isLinked(a) && isLinked(b) {
		e.around(a, &least, func(third hostID, first millis) {
			second, _ := e.rtt(third, b)
			least = min(least, first+second)
		})
	}
	return least
}

// around offers the other hosts within the horizon of a, each once.
func (e *estimator) around(a hostID, horizon *millis, offer func(b hostID, rtt millis)) {
	for _, seen := range e.measured[a] {
		if seen.rtt <= *horizon {
			offer(seen.witness, seen.rtt)
		}
	}
	e.model.search(a, horizon, func(b hostID, rtt millis) {
		if b != a && rtt < unknown && e.measured[a].rttTo(b) == unknown {
			offer(b, rtt)
		}
	})
}

func (e *estimator) nearest(host string, n int) ([]Estimate, error) {
	a, err := e.find(host)
	if err != nil || n <= 0 {
		return nil, err
	}
	var near []sighting
	horizon := unknown
	trim := func() {
		slices.SortFunc(near, byRTT)
		if near = head(near, n); len(near) == n {
			horizon = near[n-1].rtt + microsecond
		}
	}
	e.around(a, &horizon, func(b hostID, rtt millis) {
		// Hosts that are shown as equally far go by id.
		if near = append(near, sighting{b, millisOf(rttOf(rtt))}); len(near)/2 >= n || len(near) == n {
			trim()
		}
	})
	trim()
	var estimates []Estimate
	for _, seen := range near {
		ms, measured := e.rtt(a, seen.witness)
		estimates = append(estimates, Estimate{Host: e.ids[seen.witness], RTT: rttOf(ms), Measured: measured})
	}
	return estimates, nil
}

const microsecond millis = 0.001
