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

// RTT returns the least RTT measured between two hosts or, failing that, the
// algorithm's estimate. It fails if either is not in the evidence.
//
// RTT and [Result.Nearest] may be called from several goroutines at once, but
// not while the evidence is being added to.
func (r *Result) RTT(from, to string) (Estimate, error) {
	a, errFrom := r.estimator.find(from)
	b, errTo := r.estimator.find(to)
	if err := cmp.Or(errFrom, errTo); err != nil {
		return Estimate{}, err
	}
	estimate := r.estimator.between(a, b)
	if estimate.RTT.IsZero() {
		estimate.RTT = rttOf(r.estimator.throughThirdHost(a, b))
	}
	return estimate, nil
}

// Nearest returns up to n hosts by rising RTT from the given one. It takes time
// in proportion to the size of the fleet.
func (r *Result) Nearest(host string, n int) ([]Estimate, error) {
	a, err := r.estimator.find(host)
	if err != nil {
		return nil, err
	}
	var near []Estimate
	for b := range hostID(len(r.estimator.hosts)) {
		if estimate := r.estimator.between(a, b); a != b && !estimate.RTT.IsZero() {
			near = append(near, estimate)
		}
	}
	slices.SortStableFunc(near, func(x, y Estimate) int { return cmp.Compare(millisOf(x.RTT), millisOf(y.RTT)) })
	return head(near, max(0, n)), nil
}

type estimator struct {
	*survey
	estimate func(a, b hostID) millis
}

func (e *estimator) find(id string) (hostID, error) {
	if e == nil {
		return none, errors.New("the result does not come from Run")
	}
	h, ok := slices.BinarySearchFunc(e.hosts, id, func(m member, id string) int { return cmp.Compare(m.ID, id) })
	if !ok {
		return none, fmt.Errorf("there is no host %q in the measurements", id)
	}
	return hostID(h), nil
}

func (e *estimator) between(a, b hostID) Estimate {
	ms, measured := e.rtt(a, b)
	return Estimate{Host: e.hosts[b].ID, RTT: rttOf(ms), Measured: measured}
}

func (e *estimator) rtt(a, b hostID) (ms millis, measured bool) {
	if a == b {
		return 0, false
	}
	if ms = min(e.hosts[a].rttTo(b), e.hosts[b].rttTo(a)); ms < unknown {
		return ms, true
	}
	return e.estimate(a, b), false
}

// throughThirdHost bounds the RTT between two hosts that share no witness.
func (e *estimator) throughThirdHost(a, b hostID) millis {
	least := unknown
	for third := range hostID(len(e.hosts)) {
		if first, _ := e.rtt(a, third); first < least {
			second, _ := e.rtt(third, b)
			least = min(least, first+second)
		}
	}
	return least
}

// rttTo returns the least RTT that the host itself has measured to a peer.
func (m *member) rttTo(peer hostID) millis {
	least := unknown
	for i := range m.soundings {
		if m.soundings[i].peer == peer {
			least = min(least, m.soundings[i].rtt)
		}
	}
	return least
}

// lazyEstimate estimates by shared witnesses, for algorithms that predict no
// RTTs themselves. It draws the chart when it is first called.
func (s *survey) lazyEstimate() func(a, b hostID) millis {
	chart := sync.OnceValue(s.chart)
	return func(a, b hostID) millis { return chart().betweenHosts(a, b) }
}
