package place

import (
	"slices"

	"github.com/tracecluster/tracecluster/clustering/internal/evidence"
	"github.com/tracecluster/tracecluster/clustering/internal/plan"
	"github.com/tracecluster/tracecluster/clustering/internal/stable"
	"github.com/tracecluster/tracecluster/clustering/internal/tree"
	"github.com/tracecluster/tracecluster/measure"
)

// A walk is one newcomer's way down the tree.
type walk struct {
	*treeIndex
	host evidence.HostID
	// stops are the leaves that it has been sent to, and their contacts.
	stops []stop
}

type stop struct {
	leaf *tree.Node
	ping plan.Request
}

// next returns the probes of a round: pings to the leaves that the newcomer's
// routers and address point to, and then to the branches around the nearest
// leaf so far.
func (w *walk) next(round int) (requests []plan.Request) {
	m := &w.fleet.Hosts[w.host]
	if !m.Live {
		return nil
	}
	if round == 0 {
		requests = plan.ToLandmarks(w.fleet, measure.ProbeTrace, []evidence.HostID{w.host}, w.first)
	}
	var hints []*tree.Node
	if round > 0 {
		hints = w.hintsFor(w.host)
	} else if neighbours := w.neighboursOf(w.host); len(neighbours) > 0 {
		hints = append(hints, w.leafOf[neighbours[0]])
	}
	best, rtt := w.nearest()
	if best != nil && rtt <= w.width(best) && len(hints) > 0 && hints[0] == best {
		return nil
	}

	before := len(w.stops)
	full := func() bool { return len(w.stops) == before+pings }
	for _, n := range hints {
		if !full() {
			w.visit(n)
		}
	}
	if len(w.stops) == before || round == 0 {
		w.lookAround(hints, full)
	}
	// The tree may change between replays, and must not cost ever more probes.
	room := m.Left(traces + rounds*pings)
	for _, s := range w.stops[before:] {
		if !s.ping.IsAnswered(w.fleet) && room > 0 {
			requests, room = append(requests, s.ping), room-1
		}
	}
	return requests
}

// lookAround visits what is under the hints, and then the tiers around the
// nearest leaf that are wide enough to hold the newcomer.
func (w *walk) lookAround(hints []*tree.Node, full func() bool) {
	best, rtt := w.nearest()
	for _, n := range hints {
		w.spread(n, full)
	}
	for n := best; n != nil && n != w.root; n = n.Parent {
		if rtt <= stretch*n.RTT {
			w.spread(n, full)
		}
	}
	w.spread(w.root, full)
}

// spread visits a tree from the top down, one tier after another.
func (w *walk) spread(top *tree.Node, full func() bool) {
	for queue := []*tree.Node{top}; len(queue) > 0 && !full(); queue = queue[1:] {
		w.visit(queue[0])
		if queue[0] == top || len(queue) < pings {
			queue = append(queue, queue[0].Children...)
		}
	}
}

// visit adds a stop in a cluster, unless it has one.
func (w *walk) visit(n *tree.Node) {
	if slices.ContainsFunc(w.stops, func(s stop) bool { return n.Holds(s.leaf) }) {
		return
	}
	for _, contact := range w.contacts[n] {
		if ping, ok := plan.ToPeer(w.fleet, measure.ProbePing, w.host, contact); ok {
			w.stops = append(w.stops, stop{w.leafOf[contact], ping})
			return
		}
	}
}

// nearest returns the stop with the least RTT, if any has answered.
func (w *walk) nearest() (leaf *tree.Node, rtt evidence.Millis) {
	rtt = evidence.Unknown
	for _, s := range w.stops {
		if o := s.ping.Latest(w.fleet); o != nil && o.RTT < rtt {
			leaf, rtt = s.leaf, o.RTT
		}
	}
	return leaf, rtt
}

// rttTo returns the RTT to a leaf, if it is a stop that has answered.
func (w *walk) rttTo(leaf *tree.Node) evidence.Millis {
	for _, s := range w.stops {
		if o := s.ping.Latest(w.fleet); s.leaf == leaf && o != nil {
			return o.RTT
		}
	}
	return evidence.Unknown
}

// end returns the leaf that the newcomer belongs in, or nil.
func (w *walk) end(waiting bool, maxRTT evidence.Millis) *tree.Node {
	best, rtt := w.nearest()
	if hints := w.hintsFor(w.host); len(hints) > 0 && hints[0].IsLeaf() {
		// Routers know better than one ping, unless that contradicts them.
		switch hinted := w.rttTo(hints[0]); {
		case hinted == evidence.Unknown && !waiting && w.hasGatewayIn(w.host, hints[0]):
			return hints[0]
		case hinted < evidence.Unknown && !stable.IsClearlyLess(rtt, hinted):
			best, rtt = hints[0], hinted
		}
	}
	switch {
	case best == nil, rtt > maxRTT:
		return nil
	case rtt <= w.width(best), !waiting && w.typicalWidth == evidence.Unknown && best.Level == nil:
		return best
	default:
		return nil
	}
}
