package traceroute

import (
	"math/bits"
	"net/netip"
	"slices"
	"time"

	"github.com/tracecluster/tracecluster/internal/addrscope"
	"github.com/tracecluster/tracecluster/measure"
)

// path returns what later traces can learn from this one.
func (t *trace) path() *path {
	last, _ := t.end()
	for last > 0 && !t.hops[last].isRouter() {
		last--
	}
	return &path{target: t.target, hops: slices.Clone(t.hops[1 : last+1])}
}

// expected returns the router that the similar path has at ttl, if any.
func (t *trace) expected(ttl int) netip.Addr { return t.similar.router(ttl) }

// consider takes known as the similar path, unless the present one is more alike. A
// trace that has yet to begin will do so at the similar path's last router.
func (t *trace) consider(known *path) {
	if known.target.Is4() != t.target.Is4() || t.similar != nil && t.sharedBits(t.similar.target) > t.sharedBits(known.target) {
		return
	}
	t.similar = known
	if t.options.Full || t.hasBegun() {
		return
	}
	if len(known.hops) == 0 {
		t.startTTL = 1
		return
	}
	t.startTTL, t.slowest = len(known.hops), 0
	if ms, ok := known.hops[t.startTTL-1].replies[0].RTT.Millis(); ok {
		t.slowest = time.Duration(ms * float64(time.Millisecond))
	}
}

// waitForOlder holds the trace back for a while, if an older one is about to give it
// a first similar path or a better one. Side by side, both would probe the same hops.
func (t *trace) waitForOlder(older []*trace) {
	t.hold = 0
	if t.options.Full || t.hasBegun() {
		return
	}
	// Targets with less in common than a provider's prefix say nothing of each other.
	// Fewer bits would share more hops, and hold more traces back (TestTracesStartedTogetherShareAsMuchAsOneAfterAnother).
	const providerBits = 16
	for _, other := range older {
		switch {
		case other.target.Is4() != t.target.Is4():
		case t.similar == nil:
			t.hold = 3 * t.options.Timeout // enough for a silent router
		case t.sharedBits(other.target) > max(providerBits-1, t.sharedBits(t.similar.target)):
			t.hold = t.options.Timeout
		}
	}
}

func (t *trace) hasBegun() bool {
	return slices.ContainsFunc(t.hops, func(h hop) bool { return h.probes > 0 })
}

// join fills in the hops before ttl from a known path that has the same router
// there, and reports whether it did. The packets to two targets that meet at a
// router are taken to have got there the same way.
func (t *trace) join(known *path, ttl int, now time.Time) bool {
	if t.options.Full || t.wrong.router.IsValid() || ttl > len(known.hops) {
		return false
	}
	shared := &t.hops[ttl]
	if !shared.isRouter() || shared.inferred || shared.addr() != known.router(ttl) {
		return false
	}
	before := known.hops[:ttl-1]
	for i, h := range before {
		own, theirs := t.hops[i+1].addr(), h.addr()
		stale := now.Sub(h.seen) > maxHopAge
		differs := own.IsValid() && theirs.IsValid() && own != theirs
		// Beyond a public address, a private one may be anybody's.
		ambiguous := known.target != t.target && !addrscope.IsPublic(shared.addr()) && addrscope.IsPublic(theirs)
		if stale || differs || ambiguous {
			return false
		}
	}
	for i, h := range before {
		// A probe of its own that is under way outweighs another trace's silence.
		if own := &t.hops[i+1]; len(own.replies) == 0 && (len(h.replies) > 0 || own.probes == 0) {
			own.replies, own.seen, own.inferred = h.replies, h.seen, true
		}
	}
	if known.target == t.target && t.recheck == 0 {
		t.recheck = t.stalestInferred()
	}
	return true
}

// maxNearHops is the length of a path across a data centre: five switches and the target.
// More would show more of a load balancer's choices, for more packets (TestNearPathsAreThoseOfTheirOwnFlows).
const maxNearHops = 6

// checks reports whether a hop that was filled in gets a probe all the same. If
// that goes unanswered, as at a router that limits its answers, the copy stands.
//
// Hosts are placed by their first hop, which changes when a host moves, and by the
// equal switches that their flows to near targets take. The first hop is spared only
// while its router has just answered.
func (t *trace) checks(ttl, end int, backoffs routerBackoffs) bool {
	router := t.hop(ttl).addr()
	near := end <= maxNearHops && t.hops[end].ending == measure.StopReached
	return router.IsValid() && (ttl == t.recheck || near || ttl == 1 && !backoffs[router].After(t.began))
}

// stalestInferred picks the hop to check when a path is traced again. Each
// refresh thus checks another, and enough of them check the whole path.
func (t *trace) stalestInferred() int {
	stalest := 0
	for ttl, h := range t.hops {
		if h.inferred && len(h.replies) > 0 && (stalest == 0 || !h.seen.After(t.hops[stalest].seen)) {
			stalest = ttl
		}
	}
	return stalest
}

// dropInferred takes back what was filled in, after a probe showed some of it wrong.
func (t *trace) dropInferred(wrong hopObservation) {
	t.wrong, t.recheck = wrong, 0
	for ttl := range t.hops {
		if h := &t.hops[ttl]; h.inferred {
			h.replies, h.inferred = nil, false
		}
	}
}

// sharedBits counts the leading bits that the target shares with another of its family.
func (t *trace) sharedBits(other netip.Addr) int {
	x, y := t.target.AsSlice(), other.AsSlice()
	for i := range x {
		if x[i] != y[i] {
			return 8*i + bits.LeadingZeros8(x[i]^y[i])
		}
	}
	return 8 * len(x)
}
