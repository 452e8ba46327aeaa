package saxonsdht

import (
	"maps"
	"slices"
	"time"

	"github.com/tracecluster/tracecluster/overlay"
)

// A distance vector forgets a dead landmark slowly: neighbours offer each other
// ever longer routes to it, and look-ups follow those in circles. So the node that
// finds it dead floods a failure notice, which voids all routes to it at once. A
// landmark that lives after all hears of that too, and answers with a newer
// advertisement.
const failed overlay.Message[failure] = "saxons.failed"

// failurePeriods is how long a notice stands. It must outlast the routes that
// released nodes go on offering, but such a node cannot answer a false one.
const failurePeriods = 16

// A failure voids a landmark's advertisements up to some version.
type failure struct {
	Landmark overlay.ID
	Version  uint64
}

type standingFailure struct {
	version uint64
	until   time.Time
}

// reportFailure starts a notice, if the landmark is in the table.
func (d *DHT) reportFailure(landmark overlay.ID) {
	if e := d.table.find(landmark, 0); e != nil {
		d.onFailure(overlay.Peer{}, failure{landmark, e.Advertisement.Version})
	}
}

// onFailure passes a notice on at once, so that it stays ahead of the look-ups
// that turn back from the landmark.
func (d *DHT) onFailure(from overlay.Peer, f failure) {
	switch e := d.table.find(f.Landmark, 0); {
	case e == nil || e.Advertisement.Version > f.Version:
		return
	case f.Landmark == d.table.self:
		renewed := *e.Advertisement
		renewed.Version = f.Version + 1
		d.table.advertise(&renewed)
	default:
		d.table.failures[f.Landmark] = standingFailure{f.Version, d.node.Now().Add(failurePeriods * d.node.Timing().Period)}
		d.table.choose(e)
		if d.flood(from, f); slices.Contains(d.top, f.Landmark) {
			d.findShare() // at once, for no look-up can start without the top circle
		}
	}
	d.recomputeSoon()
}

func (d *DHT) flood(except overlay.Peer, f failure) {
	for _, l := range d.mesh.Links() {
		if l.Peer != except {
			failed.Send(d.node, l.Peer, f)
		}
	}
}

// hasFailed reports whether a notice stands against a landmark.
func (t *table) hasFailed(landmark overlay.ID) bool {
	_, stands := t.failures[landmark]
	return stands
}

// expireFailures ends the notices that have had their time, and reports whether there were any.
func (t *table) expireFailures(now time.Time) (expired bool) {
	if len(t.failures) == 0 {
		return false
	}
	for _, landmark := range slices.Sorted(maps.Keys(t.failures)) {
		if now.After(t.failures[landmark].until) {
			delete(t.failures, landmark)
			if i, ok := t.search(landmark); ok {
				t.choose(&t.entries[i])
				expired = true
			}
		}
	}
	return expired
}
