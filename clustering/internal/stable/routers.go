package stable

import (
	"cmp"
	"net/netip"
	"slices"

	"github.com/tracecluster/tracecluster/clustering/internal/evidence"
	"github.com/tracecluster/tracecluster/clustering/internal/index"
	"github.com/tracecluster/tracecluster/clustering/internal/tree"
	"github.com/tracecluster/tracecluster/internal/addrscope"
	"github.com/tracecluster/tracecluster/internal/compute/parallel"
)

// These trade lists that flicker or mislead against empty and outdated ones
// (TestARouterIsListedWhileItIsMostlyOneClustersOwn).
const (
	// maxRouters is the most that a cluster lists.
	maxRouters = 5
	// Of the hosts that pass a router, this share must be in a cluster for it
	// to be listed there, and half as many for it to stay listed.
	exclusive = 0.7
	// A listed router gives way only to one whose score is so many times its own.
	listedBonus = 2
)

// A passCounter counts the hosts that pass each address.
type passCounter struct {
	hosts  []int32           // by address
	last   []evidence.HostID // by address: the host counted last, plus one
	passed []int32           // the addresses with any
	// first is the router that an address meant to its first host, and others
	// counts the hosts to which it meant another.
	first  []evidence.RouterID
	others []int32
}

// count starts over with the hosts of a cluster.
func (c *passCounter) count(f *evidence.Fleet, cluster *tree.Node) {
	for _, addr := range c.passed {
		c.hosts[addr], c.last[addr], c.others[addr] = 0, 0, 0
	}
	c.passed = c.passed[:0]
	cluster.Walk(func(n *tree.Node) {
		for _, h := range n.Hosts {
			for i := range f.Hosts[h].Observations {
				for _, hop := range f.Hosts[h].Observations[i].Hops {
					c.pass(h, f.Routers.AddrNumber(hop.At), f.Routers.Find(hop.At))
				}
			}
		}
	})
}

func (c *passCounter) pass(h evidence.HostID, addr int32, router evidence.RouterID) {
	if c.hosts[addr] == 0 {
		c.passed, c.first[addr] = append(c.passed, addr), router
	}
	if c.last[addr] != h+1 {
		c.hosts[addr], c.last[addr] = c.hosts[addr]+1, h+1
		if router != c.first[addr] {
			c.others[addr]++
		}
	}
}

// A candidate is a router that tells a cluster from the others.
type candidate struct {
	addr netip.Addr
	// score is the number of the cluster's hosts that pass it, times their share of all that do.
	score float64
	// place is its position in the previous list, or maxRouters.
	place int
}

func (c candidate) weight() float64 {
	if c.place < maxRouters {
		return listedBonus * c.score
	}
	return c.score
}

// findRouters sets the routers of every cluster below the root. It goes by
// addresses, since a list that holds everyone's 192.168.1.1 tells nothing.
func findRouters(f *evidence.Fleet, root *tree.Node, previous map[string]*tree.Node) {
	addrs := f.Routers.Addrs()
	newCounter := func() *passCounter {
		n := len(addrs)
		return &passCounter{hosts: make([]int32, n), last: make([]evidence.HostID, n), first: make([]evidence.RouterID, n), others: make([]int32, n)}
	}
	all := newCounter()
	all.count(f, root)
	var clusters []*tree.Node
	root.Walk(func(n *tree.Node) { clusters = append(clusters, n) })
	clusters = clusters[1:]
	parallel.ForWith(len(clusters), newCounter, func(c *passCounter, i int) {
		var listed []netip.Addr
		if before := previous[clusters[i].ID]; before != nil {
			listed = index.Head(before.Routers, maxRouters)
		}
		c.count(f, clusters[i])
		clusters[i].Routers = bestRouters(c.candidates(all, addrs, listed))
	})
}

func (c *passCounter) candidates(all *passCounter, addrs, listed []netip.Addr) (candidates []candidate) {
	for _, number := range c.passed {
		if 2*c.others[number] >= c.hosts[number] {
			continue // a private address that is many routers
		}
		hosts := float64(c.hosts[number])
		addr, share := addrs[number], hosts/float64(all.hosts[number])
		if place := slices.Index(listed, addr); place >= 0 && share >= exclusive/2 {
			candidates = append(candidates, candidate{addr, hosts * share, place})
		} else if share >= exclusive && (hosts > 1 || addrscope.IsPublic(addr)) {
			candidates = append(candidates, candidate{addr, hosts * share, maxRouters})
		}
	}
	return candidates
}

// bestRouters keeps the best candidates in their previous order, as far as that is not clearly wrong.
func bestRouters(best []candidate) (routers []netip.Addr) {
	slices.SortFunc(best, func(a, b candidate) int { return cmp.Or(cmp.Compare(b.weight(), a.weight()), a.addr.Compare(b.addr)) })
	best = index.Head(best, maxRouters)
	slices.SortStableFunc(best, func(a, b candidate) int { return cmp.Compare(a.place, b.place) })
	for i := range best {
		for j := i; j > 0 && best[j].score > listedBonus*best[j-1].score; j-- {
			best[j], best[j-1] = best[j-1], best[j]
		}
	}
	for _, c := range best {
		routers = append(routers, c.addr)
	}
	return routers
}
