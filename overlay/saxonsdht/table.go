package saxonsdht

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/tracecluster/tracecluster/overlay"
)

// An advertisement is what a landmark says of itself. It is never changed once made.
type advertisement struct {
	Peer    overlay.Peer
	Version uint64
	// Children has a circle for each level below the landmark's own.
	Children []circle
	// Contested means that the landmark has peers and no parent.
	Contested bool
	// Established means that the landmark has had its level for a while, and is some
	// parent's child. Released nodes never say so.
	Established bool `cbor:",omitempty"`
}

func (a *advertisement) level() int { return len(a.Children) }

// A route is an advertisement with the way to its landmark.
type route struct {
	Advertisement *advertisement
	Hops          int
	RTT           time.Duration
}

// An offer is a route as a neighbour has it.
type offer struct {
	route
	from *neighbour
}

// rtt is that of the whole way, through the neighbour.
func (o offer) rtt() time.Duration { return o.RTT + o.from.RTT }

func byHops(a, b offer) int {
	return cmp.Or(cmp.Compare(a.Hops, b.Hops), cmp.Compare(a.rtt(), b.rtt()))
}

func byRTT(a, b offer) int { return cmp.Or(cmp.Compare(a.rtt(), b.rtt()), cmp.Compare(a.Hops, b.Hops)) }

// An entry is all that a node has heard of one landmark. Its route has the newest
// advertisement, and the quickest of the ways with the fewest hops.
type entry struct {
	id    overlay.ID
	level int
	route
	offers []offer
}

// inRange reports whether the node is within the landmark's routing radius.
func (e *entry) inRange() bool { return e.Hops <= routingRadius(e.level) }

// relayed reports whether the node's neighbours are sure to be, too.
func (e *entry) relayed() bool { return e.Advertisement != nil && e.Hops < routingRadius(e.level) }

// nextHop returns the neighbour with the quickest offer, of those that the query
// has passed least often. While routes are being mended the quickest offers may
// form a loop, which the query thus leaves.
func (e *entry) nextHop(passed overlay.Path) overlay.Peer {
	var best offer
	var fewest int
	for _, o := range e.offers {
		if n := visits(passed, o.from.Peer); best.from == nil || cmp.Or(cmp.Compare(n, fewest), byRTT(o, best)) < 0 {
			best, fewest = o, n
		}
	}
	if best.from == nil {
		return overlay.Peer{}
	}
	return best.from.Peer
}

// A table is a node's routing table, with an entry for the node itself.
type table struct {
	self    overlay.ID
	entries []entry // by ID
	// changed lists the landmarks of which the neighbours need news.
	changed  []overlay.ID
	failures map[overlay.ID]standingFailure
}

func (t *table) search(id overlay.ID) (int, bool) {
	return slices.BinarySearchFunc(t.entries, id, func(e entry, id overlay.ID) int { return cmp.Compare(e.id, id) })
}

// find returns the entry for a landmark of at least some level, or nil.
func (t *table) find(id overlay.ID, level int) *entry {
	if i, ok := t.search(id); ok && t.entries[i].level >= level && t.entries[i].inRange() {
		return &t.entries[i]
	}
	return nil
}

// all yields the entries that are in range, by ID.
func (t *table) all(yield func(*entry) bool) {
	for i := range t.entries {
		if e := &t.entries[i]; e.inRange() && !yield(e) {
			return
		}
	}
}

func (t *table) entry(id overlay.ID) *entry {
	i, ok := t.search(id)
	if !ok {
		t.entries = slices.Insert(t.entries, i, entry{id: id})
	}
	return &t.entries[i]
}

// advertise sets the node's own entry.
func (t *table) advertise(a *advertisement) { t.set(t.entry(t.self), route{Advertisement: a}) }

// hear stores a neighbour's route, in place of its last to that landmark.
func (t *table) hear(o offer) {
	a := o.Advertisement
	if a == nil || a.Peer.ID == t.self || a.level() > maxLevel || o.Hops < 0 || o.Hops >= routingRadius(a.level()) {
		return
	}
	e := t.entry(a.Peer.ID)
	e.drop(o.from)
	e.offers = append(e.offers, o)
	t.choose(e)
}

// withdraw forgets a neighbour's route to a landmark.
func (t *table) withdraw(from *neighbour, id overlay.ID) {
	if i, ok := t.search(id); ok && t.entries[i].drop(from) {
		if t.choose(&t.entries[i]); len(t.entries[i].offers) == 0 {
			t.entries = slices.Delete(t.entries, i, i+1)
		}
	}
}

// withdrawAll forgets every route of a neighbour.
func (t *table) withdrawAll(from *neighbour) {
	for i := range t.entries {
		if e := &t.entries[i]; e.drop(from) {
			t.choose(e)
		}
	}
	t.entries = slices.DeleteFunc(t.entries, func(e entry) bool { return e.Advertisement == nil })
}

// chooseAll follows a change in the RTT of a link.
func (t *table) chooseAll() {
	for i := range t.entries {
		if e := &t.entries[i]; e.id != t.self {
			t.choose(e)
		}
	}
}

func (e *entry) drop(from *neighbour) (had bool) {
	before := len(e.offers)
	e.offers = slices.DeleteFunc(e.offers, func(o offer) bool { return o.from == from })
	return len(e.offers) < before
}

func (t *table) choose(e *entry) {
	if len(e.offers) == 0 {
		t.set(e, route{})
		return
	}
	best := slices.MinFunc(e.offers, byHops)
	newest := slices.MaxFunc(e.offers, func(a, b offer) int { return cmp.Compare(a.Advertisement.Version, b.Advertisement.Version) })
	chosen := route{newest.Advertisement, best.Hops + 1, best.rtt()}
	if f, stands := t.failures[e.id]; stands && f.version >= chosen.Advertisement.Version {
		chosen.Hops = math.MaxInt
	} else {
		delete(t.failures, e.id)
	}
	t.set(e, chosen)
}

func (t *table) set(e *entry, r route) {
	old, wasRelayed := e.route, e.relayed()
	if e.route = r; r.Advertisement != nil {
		e.level = r.Advertisement.level()
	}
	// Off the wire, equal advertisements are different values.
	same := wasRelayed && e.relayed() && old.Hops == r.Hops && old.RTT == r.RTT && old.Advertisement.Version == r.Advertisement.Version
	if !same && (wasRelayed || e.relayed()) {
		t.changed = append(t.changed, e.id)
	}
}

// takeChanges returns the news since it was last called.
func (t *table) takeChanges() (routes []route, withdrawn []overlay.ID) {
	slices.Sort(t.changed)
	for _, id := range slices.Compact(t.changed) {
		if e := t.find(id, 0); e != nil && e.relayed() {
			routes = append(routes, e.route)
		} else {
			withdrawn = append(withdrawn, id)
		}
	}
	t.changed = t.changed[:0]
	return routes, withdrawn
}

// relayed returns every route that the neighbours should have.
func (t *table) relayed() (routes []route) {
	for e := range t.all {
		if e.relayed() {
			routes = append(routes, e.route)
		}
	}
	return routes
}
