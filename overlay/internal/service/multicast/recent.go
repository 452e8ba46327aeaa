package multicast

import "github.com/tracecluster/tracecluster/overlay/internal/routing/zone"

// A deed is something that a node does once for a post.
type deed struct {
	post uint64
	kind deedKind
	part zone.Zone // that was divided
}

type deedKind uint8

const (
	received deedKind = iota
	delivered
	flooded
	divided
)

// remembered is the number of deeds that a node is sure to recall. A message
// takes three or so.
const remembered = 1 << 15

// recent is a set that forgets its older half when it is full.
type recent struct{ newer, older map[deed]bool }

// add reports whether a deed is new.
func (r *recent) add(d deed) bool {
	if r.newer[d] || r.older[d] {
		return false
	}
	if r.newer == nil || len(r.newer) == remembered {
		r.newer, r.older = make(map[deed]bool), r.newer
	}
	r.newer[d] = true
	return true
}
