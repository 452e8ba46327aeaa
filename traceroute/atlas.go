package traceroute

import (
	"math/bits"
	"net/netip"
	"slices"
	"time"
)

const (
	// maxPaths bounds the atlas.
	maxPaths = 512
	// shelfLife is how long after it was probed a hop may be filled in.
	shelfLife = 30 * time.Minute
)

// An atlas holds the latest path to each target, the oldest first.
type atlas struct {
	paths []*path
}

// A path is an ended trace, up to the last router that answered.
type path struct {
	target netip.Addr
	hops   []hop // by TTL, less one
}

func (a *atlas) add(p *path) {
	a.paths = slices.DeleteFunc(a.paths, func(old *path) bool { return old.target == p.target })
	if len(a.paths) == maxPaths {
		a.paths = slices.Delete(a.paths, 0, 1)
	}
	a.paths = append(a.paths, p)
}

// forget drops the paths that have a router at a TTL where it was found wanting.
func (a *atlas) forget(wrong sighting) {
	a.paths = slices.DeleteFunc(a.paths, func(p *path) bool { return p.router(wrong.ttl) == wrong.router })
}

// A sighting is a router at a distance.
type sighting struct {
	router netip.Addr
	ttl    int
}

// router returns the address at ttl, if the path has one.
func (p *path) router(ttl int) netip.Addr {
	if p == nil || ttl > len(p.hops) {
		return netip.Addr{}
	}
	return p.hops[ttl-1].addr()
}

func (t *trace) path() *path {
	last, _ := t.end()
	for last > 0 && !t.hops[last].isRouter() {
		last--
	}
	return &path{target: t.target, hops: slices.Clone(t.hops[1 : last+1])}
}

// expected returns the router that the guide has at ttl, if any.
func (t *trace) expected(ttl int) netip.Addr { return t.guide.router(ttl) }

// consider takes known as the guide, unless the present one is more alike. A
// trace that has yet to begin will do so at the guide's last router.
func (t *trace) consider(known *path) {
	if len(known.hops) == 0 || known.target.Is4() != t.target.Is4() {
		return
	}
	if t.guide != nil && commonBits(t.guide.target, t.target) > commonBits(known.target, t.target) {
		return
	}
	t.guide = known
	if t.options.Full || slices.ContainsFunc(t.hops, func(h hop) bool { return h.probes > 0 }) {
		return
	}
	t.pivot, t.slowest = len(known.hops), 0
	if ms, ok := known.hops[t.pivot-1].replies[0].RTT.Millis(); ok {
		t.slowest = time.Duration(ms * float64(time.Millisecond))
	}
}

// join fills in the hops before ttl from a known path that has the same router
// there, and reports whether it did. The packets to two targets that meet at a
// router are taken to have got there the same way.
func (t *trace) join(known *path, ttl int, now time.Time) bool {
	if t.options.Full || t.wrong.router.IsValid() || ttl > len(known.hops) {
		return false
	}
	meeting := &t.hops[ttl]
	if !meeting.isRouter() || meeting.inferred || meeting.addr() != known.router(ttl) {
		return false
	}
	before := known.hops[:ttl-1]
	for i, h := range before {
		own, theirs := t.hops[i+1].addr(), h.addr()
		stale := now.Sub(h.seen) > shelfLife
		differs := own.IsValid() && theirs.IsValid() && own != theirs
		// Beyond a public address, a private one may be anybody's.
		ambiguous := known.target != t.target && isPrivate(meeting.addr()) && theirs.IsValid() && !isPrivate(theirs)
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
	if known.target == t.target && t.audit == 0 {
		t.audit = t.stalestInferred()
	}
	return true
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

// unfill takes back what was filled in, after a probe showed some of it wrong.
func (t *trace) unfill(wrong sighting) {
	t.wrong, t.audit = wrong, 0
	for ttl := range t.hops {
		if h := &t.hops[ttl]; h.inferred {
			h.replies, h.inferred = nil, false
		}
	}
}

func commonBits(a, b netip.Addr) int {
	x, y := a.As16(), b.As16()
	for i := range x {
		if x[i] != y[i] {
			return 8*i + bits.LeadingZeros8(x[i]^y[i])
		}
	}
	return 8 * len(x)
}

var carrierGradeNAT = netip.MustParsePrefix("100.64.0.0/10")

func isPrivate(addr netip.Addr) bool {
	return addr.IsPrivate() || addr.IsLinkLocalUnicast() || carrierGradeNAT.Contains(addr)
}
