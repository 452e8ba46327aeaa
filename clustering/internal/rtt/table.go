package rtt

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/tracecluster/tracecluster/clustering/internal/evidence"
	"github.com/tracecluster/tracecluster/clustering/internal/index"
	"github.com/tracecluster/tracecluster/measure"
)

// A Model predicts the RTTs that were not measured.
type Model interface {
	// Between returns Unknown if nothing links the two.
	Between(a, b evidence.HostID) evidence.Millis
	// indexed returns the model in the form that a table keeps.
	indexed() searchable
}

// A searchable model holds no more than a table needs.
type searchable interface {
	Between(a, b evidence.HostID) evidence.Millis
	// isLinked reports whether there is an estimate from a to any other host.
	isLinked(a evidence.HostID) bool
	// search offers every host that is within a limit of a. Offer may lower the limit.
	search(a evidence.HostID, limit *evidence.Millis, offer func(b evidence.HostID, rtt evidence.Millis))
}

// A Table answers questions about hosts by their ids, and needs no evidence.
type Table struct {
	ids      []string // by HostID
	measured []Vector // by host: the RTTs to others, whichever side measured
	model    searchable
	// sitePoints has each site's coordinates, unless the model has each host's.
	sitePoints Coordinates
	order      fabricOrder
}

// An Estimate is a clustering.Estimate.
type Estimate struct {
	Host     string
	RTT      measure.RTT
	Measured bool
}

// NewTable answers with what the fleet has measured, and else with the model.
func NewTable(f *evidence.Fleet, model Model) *Table {
	t := &Table{ids: make([]string, len(f.Hosts)), measured: NewMeasured(f).Vectors, model: model.indexed()}
	for h, v := range t.measured {
		t.ids[h], t.measured[h] = f.Hosts[h].ID, v.below(evidence.HostID(len(f.Hosts)))
	}
	if x, ok := model.(*Estimator); ok {
		t.order = orderOf(x.Fabrics(), len(f.Hosts))
		t.dropShortCuts(x)
	}
	return t
}

func (t *Table) dropShortCuts(x *Estimator) {
	for h, v := range t.measured {
		t.measured[h] = slices.DeleteFunc(v, func(e Entry) bool {
			return x.isShortCut(evidence.HostID(h), e.To, e.RTT)
		})
	}
}

func (t *Table) find(id string) (evidence.HostID, error) {
	h, ok := slices.BinarySearch(t.ids, id)
	if !ok {
		return index.None, fmt.Errorf("there is no host %q in the measurements", id)
	}
	return evidence.HostID(h), nil
}

// RTT returns the RTT between two hosts.
func (t *Table) RTT(from, to string) (Estimate, error) {
	a, errFrom := t.find(from)
	b, errTo := t.find(to)
	if err := cmp.Or(errFrom, errTo); err != nil {
		return Estimate{}, err
	}
	ms, measured := t.between(a, b)
	if ms == evidence.Unknown {
		ms = t.throughThirdHost(a, b)
	}
	return Estimate{Host: to, RTT: evidence.RTTOf(ms), Measured: measured}, nil
}

func (t *Table) between(a, b evidence.HostID) (ms evidence.Millis, measured bool) {
	if a == b {
		return 0, false
	}
	if ms = t.measured[a].RTTTo(b); ms < evidence.Unknown {
		return ms, true
	}
	return t.model.Between(a, b), false
}

// throughThirdHost bounds the RTT between two hosts that share no waypoint.
func (t *Table) throughThirdHost(a, b evidence.HostID) evidence.Millis {
	least := evidence.Unknown
	if isLinked := func(h evidence.HostID) bool { return len(t.measured[h]) > 0 || t.model.isLinked(h) }; isLinked(a) && isLinked(b) {
		t.around(a, &least, func(third evidence.HostID, first evidence.Millis) {
			second, _ := t.between(third, b)
			least = min(least, first+second)
		})
	}
	return least
}

// around offers the other hosts within a limit of a, each once.
func (t *Table) around(a evidence.HostID, limit *evidence.Millis, offer func(b evidence.HostID, rtt evidence.Millis)) {
	for _, e := range t.measured[a] {
		if e.RTT <= *limit {
			offer(e.To, e.RTT)
		}
	}
	t.model.search(a, limit, func(b evidence.HostID, rtt evidence.Millis) {
		if b != a && rtt < evidence.Unknown && t.measured[a].RTTTo(b) == evidence.Unknown {
			offer(b, rtt)
		}
	})
}

// microsecond is what RTTs are rounded to.
const microsecond evidence.Millis = 0.001

// Nearest returns up to n hosts, the nearest to the given one first. That goes by
// their RTTs, but in the host's own fabric by their levels first.
func (t *Table) Nearest(host string, n int) ([]Estimate, error) {
	a, err := t.find(host)
	if err != nil || n <= 0 {
		return nil, err
	}
	var near []Entry
	t.order.rings(a, func(ring []evidence.HostID) bool {
		before := len(near)
		for _, b := range ring {
			rtt, _ := t.between(a, b)
			near = append(near, shown(b, rtt))
		}
		slices.SortFunc(near[before:], ByRTT)
		return len(near) < n
	})
	if len(near) < n {
		near = append(near, t.nearestBut(a, near, n-len(near))...)
	}
	var estimates []Estimate
	for _, e := range index.Head(near, n) {
		ms, measured := t.between(a, e.To)
		estimates = append(estimates, Estimate{Host: t.ids[e.To], RTT: evidence.RTTOf(ms), Measured: measured})
	}
	return estimates, nil
}

// shown rounds an RTT, so that hosts that are shown as equally far go by id.
func shown(h evidence.HostID, rtt evidence.Millis) Entry {
	return Entry{h, evidence.MillisOf(evidence.RTTOf(rtt))}
}

// nearestBut returns up to n hosts by rising RTT from a, leaving some out.
func (t *Table) nearestBut(a evidence.HostID, but []Entry, n int) (near []Entry) {
	listed, limit := slices.Clone(Vector(but)).Sorted(), evidence.Unknown
	trim := func() {
		slices.SortFunc(near, ByRTT)
		if near = index.Head(near, n); len(near) == n {
			limit = near[n-1].RTT + microsecond
		}
	}
	t.around(a, &limit, func(b evidence.HostID, rtt evidence.Millis) {
		if listed.RTTTo(b) < evidence.Unknown {
			return
		}
		if near = append(near, shown(b, rtt)); len(near)/2 >= n || len(near) == n {
			trim()
		}
	})
	trim()
	return near
}
