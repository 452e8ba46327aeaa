package traceroute

import (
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
