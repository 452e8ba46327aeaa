package multicast

import "github.com/tracecluster/tracecluster/overlay/internal/routing/zone"

// An action is something that a node does once for a transmission.
type action struct {
	transmission uint64
	kind         actionKind
	part         zone.Zone // that was divided
}

type actionKind uint8

const (
	received actionKind = iota
	delivered
	flooded
	divided
)

// remembered is the number of actions that a node is sure to recall. A message
// takes three or so.
const remembered = 1 << 15

// recent is a set that forgets its older half when it is full.
type recent struct{ newer, older map[action]bool }

// add reports whether an action is new.
func (r *recent) add(d action) bool {
	if r.newer[d] || r.older[d] {
		return false
	}
	if r.newer == nil || len(r.newer) == remembered {
		r.newer, r.older = make(map[action]bool), r.newer
	}
	r.newer[d] = true
	return true
}
