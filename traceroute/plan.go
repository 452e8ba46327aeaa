package traceroute

import (
	"time"

	"github.com/tracecluster/tracecluster/measure"
)

const (
	// minPatience is the least wait for a reply before probing on without it.
	minPatience = 125 * time.Millisecond
	// maxQueueing is how long a trace waits for its turns at resting routers.
	maxQueueing = time.Minute
	// finish stands in for the TTL in a trace's last step.
	finish = 0
)

// A step is what a trace does next, unless an answer comes first: it sends a
// probe with some TTL, or it finishes.
type step struct {
	ttl int
	at  time.Time
}

// plan returns the trace's next step. Of probes that are due together, the
// farthest goes first, since its answer may make the nearer ones needless.
func (t *trace) plan(resting rests) step {
	next := step{ttl: finish, at: t.began}
	if t.err != nil {
		return next
	}
	end, stop := t.end()
	settled := t.began
	weigh := func(ttl int) {
		at, wanted := t.due(ttl, end, resting)
		switch {
		case wanted && (next.ttl == finish || at.Before(next.at)):
			next = step{ttl, at}
		case !wanted:
			settled = later(settled, at)
		}
	}
	for ttl := end; ttl >= 1; ttl-- {
		weigh(ttl)
	}
	if stop == measure.StopGap && t.hops[end].probes > 0 {
		weigh(closingTTL)
	}
	if next.ttl == finish {
		next.at = settled
	}
	return next
}

// due returns when the hop wants its next probe or, if it wants no more, when
// its last one can be given up.
func (t *trace) due(ttl, end int, resting rests) (at time.Time, wanted bool) {
	h := t.hop(ttl)
	switch {
	case h.inferred && ttl != t.audit, len(h.replies) >= t.options.Queries && !h.inferred:
		return t.began, false
	case h.inferred && h.probes > 0:
		return h.last.Add(t.patience()), false
	case h.probes == 0:
		return t.opening(ttl, end)
	case len(h.replies) == h.probes:
		return t.began, true
	case h.probes-len(h.replies) >= t.attempts(ttl):
		if ttl < end && len(t.hops[end].replies) > 0 {
			return h.last.Add(t.patience()), false // a farther hop has answered faster
		}
		return h.last.Add(t.options.Timeout), false
	}
	doublings := min(h.probes-len(h.replies)-1, 8)
	wait := min(t.patience()<<doublings, t.options.Timeout)
	at = h.last.Add(wait + time.Duration(h.slowdown*float64(wait)/4))
	if turn := resting[t.expected(ttl)]; turn.Before(t.began.Add(maxQueueing)) {
		at = later(at, turn)
	}
	return at, true
}

// opening returns when a hop gets its first probe: once its neighbour on the
// pivot's side has answered, or has been waited for.
func (t *trace) opening(ttl, end int) (at time.Time, wanted bool) {
	var before *hop
	switch pivot := min(t.pivot, end); {
	case ttl == pivot || ttl == t.audit:
		return t.began.Add(t.hold), true
	case ttl == closingTTL:
		before = &t.hops[end]
	case ttl > pivot:
		before = &t.hops[ttl-1]
	default:
		before = &t.hops[ttl+1]
	}
	if len(before.replies) > 0 || before.inferred {
		return t.began, true
	}
	// While the neighbour has no probe, its own step keeps the trace going.
	if before.probes == 0 {
		return t.began, false
	}
	return before.first.Add(t.patience()), true
}

// attempts returns how many probes a hop may leave unanswered. One in the
// middle of a silent stretch gets few, until a neighbour answers.
func (t *trace) attempts(ttl int) int {
	for _, neighbour := range []int{ttl - 1, ttl + 1} {
		if neighbour == 0 || neighbour < len(t.hops) && len(t.hops[neighbour].replies) > 0 {
			return t.options.Attempts
		}
	}
	return min(2, t.options.Attempts)
}

// patience is the time in which a reply would most likely have come.
func (t *trace) patience() time.Duration {
	return min(max(minPatience, 2*t.slowest), t.options.Timeout)
}

func later(a, b time.Time) time.Time {
	if b.After(a) {
		return b
	}
	return a
}
