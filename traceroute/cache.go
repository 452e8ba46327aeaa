package traceroute

import (
	"net/netip"
	"slices"
	"time"
)

const (
	// maxPaths bounds the cache.
	// More would fill in more hops, but each reply is compared with every path.
	maxPaths = 512
	// maxHopAge is how long after it was probed a hop may be filled in.
	// Longer saves packets, and keeps a changed path wrong for longer.
	maxHopAge = 30 * time.Minute
)

// A pathCache holds the latest path to each target, the oldest first.
type pathCache struct {
	paths []*path
}

// A path is an ended trace, up to the last router that answered.
type path struct {
	target netip.Addr
	hops   []hop // by TTL, less one
}

func (c *pathCache) add(p *path) {
	c.paths = slices.DeleteFunc(c.paths, func(old *path) bool { return old.target == p.target })
	if len(c.paths) == maxPaths {
		c.paths = slices.Delete(c.paths, 0, 1)
	}
	c.paths = append(c.paths, p)
}

// forget drops the paths that have a router at a TTL where it was found wanting.
func (c *pathCache) forget(wrong hopObservation) {
	c.paths = slices.DeleteFunc(c.paths, func(p *path) bool { return p.router(wrong.ttl) == wrong.router })
}

// A hopObservation is a router at a distance.
type hopObservation struct {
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
