package traceroute

import (
	"time"

	"github.com/tracecluster/tracecluster/measure"
)

const (
	// minReplyWait is the least wait for a reply before probing on without it.
	// Less gets past silent hops sooner, but wastes probes on slow ones.
	minReplyWait = 125 * time.Millisecond
	// maxQueueing is how long a trace waits for its turns at rate-limited routers.
	// Less ends sooner, with false silent hops (TestTracesTakeTurnsAtRoutersThatLimitTheirAnswers).
	maxQueueing = time.Minute
	// finish stands in for the TTL in a trace's last action.
	finish = 0
)

// An action is what a trace does next, unless an answer comes first: it sends a
// probe with some TTL, or it finishes.
type action struct {
	ttl int
	at  time.Time
}

// plan returns the trace's next action. Of probes that are due together, the
// farthest goes first, since its answer may make the nearer ones needless.
func (t *trace) plan(backoffs routerBackoffs) action {
	next := action{ttl: finish, at: t.began}
	if t.err != nil {
		return next
	}
	end, stop := t.end()
	settled := t.began
	weigh := func(ttl int) {
		at, wanted := t.due(ttl, end, backoffs)
		switch {
		case wanted && (next.ttl == finish || at.Before(next.at)):
			next = action{ttl, at}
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
func (t *trace) due(ttl, end int, backoffs routerBackoffs) (at time.Time, wanted bool) {
	h := t.hop(ttl)
	switch {
	case h.inferred && !t.checks(ttl, end, backoffs), len(h.replies) >= t.options.Queries && !h.inferred:
		return t.began, false
	case h.inferred && h.probes > 0:
		return h.last.Add(t.replyWait()), false
	case h.probes == 0:
		return t.firstProbeAt(ttl, end)
	case len(h.replies) == h.probes:
		return t.began, true
	case h.probes-len(h.replies) >= t.attempts(ttl):
		if ttl < end && len(t.hops[end].replies) > 0 {
			return h.last.Add(t.replyWait()), false // a farther hop has answered faster
		}
		return h.last.Add(t.options.Timeout), false
	}
	doublings := min(h.probes-len(h.replies)-1, 8)
	wait := min(t.replyWait()<<doublings, t.options.Timeout)
	at = h.last.Add(wait + time.Duration(h.jitter*float64(wait)/4))
	if turn := backoffs[t.expected(ttl)]; turn.Before(t.began.Add(maxQueueing)) {
		at = later(at, turn)
	}
	return at, true
}

// firstProbeAt returns when a hop gets its first probe: once its neighbour on the
// start TTL's side has answered, or has been waited for.
func (t *trace) firstProbeAt(ttl, end int) (at time.Time, wanted bool) {
	var before *hop
	switch startTTL := min(t.startTTL, end); {
	case ttl == startTTL || t.hop(ttl).inferred:
		return t.began.Add(t.hold), true
	case ttl == closingTTL:
		before = &t.hops[end]
	case ttl > startTTL:
		before = &t.hops[ttl-1]
	default:
		before = &t.hops[ttl+1]
	}
	if len(before.replies) > 0 || before.inferred {
		return t.began, true
	}
	// While the neighbour has no probe, its own action keeps the trace going.
	if before.probes == 0 {
		return t.began, false
	}
	return before.first.Add(t.replyWait()), true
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

// replyWait is the time in which a reply would most likely have come.
func (t *trace) replyWait() time.Duration {
	return min(max(minReplyWait, 2*t.slowest), t.options.Timeout)
}

func later(a, b time.Time) time.Time {
	if b.After(a) {
		return b
	}
	return a
}
