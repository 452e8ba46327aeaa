package live

import "time"

const (
	// renewal is the time between applications to the server, each of which
	// brings a new certificate and fresh contacts.
	renewal = 20 * time.Second
	// freshness is how much older than a node's own certificate a peer's may be. Less
	// puts a refused node out sooner, but a released node renews only once a minute.
	freshness = 3 * time.Minute
)

// renewals is an unbroken series of a node's certificates, by their starts.
//
// A certificate lasts for days, so that an overlay outlives its server. But once a
// node has had one after another for a while, it knows that the server was up, and
// that a peer which has no new one was refused or has lost touch with it.
type renewals struct{ first, last time.Time }

// add returns the start of the oldest certificate that a peer may have, or zero if
// the series is too short to tell.
func (r *renewals) add(start time.Time) (cutoff time.Time) {
	if start.Sub(r.last) > 3*renewal {
		r.first = start
	}
	if r.last = start; start.Sub(r.first) < freshness {
		return time.Time{}
	}
	return start.Add(-freshness)
}
