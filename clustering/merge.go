package clustering

import (
	"context"
	"slices"

	"github.com/tracecluster/tracecluster/internal/addrscope"
	"github.com/tracecluster/tracecluster/internal/compute/minheap"
	"github.com/tracecluster/tracecluster/internal/compute/parallel"
)

const (
	// linksPerBranch is the number of neighbours that a branch may merge with.
	linksPerBranch = 6
	// The RTT between two branches is a mean over sampled pairs of hosts: at
	// least minPairs, or pairBudget shared among the hosts of a small fleet.
	minPairs, pairBudget = 128, 2_000_000
)

// A merger runs average linkage on a sparse graph of near neighbours.
type merger struct {
	*survey
	*chart
	dendrogram
	// current is a union-find forest that leads from a branch to the one it is
	// now part of.
	current []int32
	samples [][]hostID // by branch: the hosts with the lowest lots
	pairs   int        // to sample; a branch keeps a quarter as many hosts
	links   minheap.Heap[link]
	linked  map[[2]int32]bool
}

// A link joins two branches that may merge. It is stale once either has merged
// with another.
type link struct {
	a, b int32
	// bridge is the RTT from some host of one to some host of the other, by way
	// of a witness.
	bridge millis
	span
}

// merge joins hosts, the nearest first, until nothing links what is left.
//
// It works in phases. Each finds the neighbours of every branch and merges
// until half are left, before a branch can run out of neighbours.
func (s *survey) merge(ctx context.Context, c *chart) (*dendrogram, error) {
	m := &merger{survey: s, chart: c}
	hosts, gateways := c.behindGateways()
	m.siteSize = max(1, float64(hosts)/float64(max(1, gateways)))
	m.pairs = max(minPairs, pairBudget/max(1, len(s.hosts)))
	chains := m.plant()
	for {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		links, linked := m.neighbours()
		m.offer(append(links, chains...))
		if m.links.Len() == 0 {
			return &m.dendrogram, nil
		}
		m.mergeNearest(linked / 2)
	}
}

// plant makes a branch of every host with usable measurements, and returns
// links that chain the hosts of each site. Within a site the nearest host is
// always the one with the shortest access link, so a chain is enough.
func (m *merger) plant() (chains []link) {
	users := usersOf(m.sketches, m.witnesses())
	telling := func(seen sighting) bool {
		return users[seen.witness] > 1 || seen.witness < m.firstSite && addrscope.IsPublic(m.routers.addrOf(seen.witness))
	}
	arrived := func(sd sounding) bool { return sd.rtt < unknown }
	for i, site := range m.sites {
		if len(site.hosts) == 1 && !slices.ContainsFunc(m.sketches[i], telling) &&
			!slices.ContainsFunc(m.hosts[site.hosts[0]].soundings, arrived) {
			continue
		}
		for n, h := range m.byAccess(int32(i)) {
			id := m.add(branch{
				children: [2]int32{none, none}, host: h, size: 1, site: int32(i), heads: n == 0,
				floor: unknown, access: float64(m.access[h]), tallest: m.access[h],
			}, []hostID{h})
			if n > 0 {
				chains = append(chains, link{a: id - 1, b: id, bridge: unknown})
			}
		}
	}
	return chains
}

func (m *merger) add(b branch, sample []hostID) int32 {
	id := int32(len(m.branches))
	m.branches, m.samples, m.current = append(m.branches, b), append(m.samples, sample), append(m.current, id)
	return id
}

// neighbours links each branch that heads a site to those nearest to it, and
// counts the branches that have any.
func (m *merger) neighbours() (links []link, linked int) {
	var heads interner[int32]
	var parts [][]hostID
	for id, b := range m.branches {
		if b.host != none && b.heads {
			i := heads.intern(rootOf(m.current, int32(id)))
			if int(i) == len(parts) {
				parts = append(parts, nil)
			}
			parts[i] = append(parts[i], b.host)
		}
	}
	sketches := sketchAll(len(parts), m.witnesses(), func(k *sketcher, i int32) {
		for _, h := range parts[i] {
			for _, seen := range m.sketches[m.siteOf[h]] {
				k.see(seen.witness, seen.rtt+m.access[h])
			}
		}
	})
	lists := newDirectory(sketches, upTo(len(sketches)), m.witnesses(), linksPerBranch+1).
		neighbours(sketches, func(int32) int { return linksPerBranch }, nil)
	for i, near := range lists {
		linked += min(1, len(near))
		for _, other := range near {
			links = append(links, link{a: heads.values[i], b: heads.values[other.witness], bridge: other.rtt})
		}
	}
	return links, linked
}

// offer measures links, and makes them the only ones.
func (m *merger) offer(offered []link) {
	m.links, m.linked = minheap.Heap[link]{}, map[[2]int32]bool{}
	var links []link
	for _, l := range offered {
		if l, ok := m.relink(l); ok {
			links = append(links, l)
		}
	}
	parallel.For(len(links), func(i int) { links[i].span = m.spanOf(links[i]) })
	for _, l := range links {
		m.links.Push(float64(l.gap), l)
	}
}

// relink returns the link between the branches that now hold l's ends, unless
// they are one branch or are linked already.
func (m *merger) relink(l link) (link, bool) {
	a, b := rootOf(m.current, l.a), rootOf(m.current, l.b)
	pair := [2]int32{min(a, b), max(a, b)}
	if a == b || m.linked[pair] {
		return link{}, false
	}
	m.linked[pair] = true
	return link{a: pair[0], b: pair[1], bridge: l.bridge}, true
}

// mergeNearest follows the shortest links until it has joined sites so many times.
//
// A merge leaves the links of its two halves in the heap. A mean is never less
// than the least of its parts, so it is soon enough to measure a stale link
// again when it comes up.
func (m *merger) mergeNearest(joins int) {
	for joins = max(1, joins); joins > 0 && m.links.Len() > 0; {
		_, l := m.links.Pop()
		delete(m.linked, [2]int32{l.a, l.b})
		if m.current[l.a] == l.a && m.current[l.b] == l.b {
			if m.branches[l.a].heads && m.branches[l.b].heads {
				joins--
			}
			m.join(l)
		} else if fresh, ok := m.relink(l); ok {
			fresh.span = m.spanOf(fresh)
			m.links.Push(float64(fresh.gap), fresh)
		}
	}
}

func (m *merger) join(l link) {
	sample := head(m.byLot(slices.Concat(m.samples[l.a], m.samples[l.b])), m.pairs/4)
	id := m.add(m.joined(l.a, l.b, l.span), sample)
	m.current[l.a], m.current[l.b] = id, id
	m.samples[l.a], m.samples[l.b] = nil, nil
}

// spanOf estimates the RTTs between two branches. Access links are summed
// exactly; only the way between the gateways is sampled.
func (m *merger) spanOf(l link) span {
	x, y := m.branches[l.a], m.branches[l.b]
	// Two hosts may share no near witness although their branches do.
	overBridge := x.diameter + l.bridge + y.diameter
	many, few := m.samples[l.a], m.samples[l.b]
	if len(many) < len(few) {
		many, few = few, many
	}
	var sum span
	var known millis
	for turn := range min(len(few), m.pairs/len(many)) {
		for i, h := range many {
			from, to := m.siteOf[h], m.siteOf[few[(i+turn)%len(few)]]
			b := m.bounds(from, to)
			if b.most == unknown {
				continue
			}
			if b.least < b.most {
				b = bounds{min(b.least, overBridge), min(b.most, overBridge)}
			}
			rtt, gap := b.at(likely), b.at(neutral)
			if m.hasPeers(from) && m.hasPeers(to) {
				gap = rtt
			}
			sum, known = span{sum.gap + gap, sum.mean + rtt, max(sum.longest, rtt)}, known+1
		}
	}
	if known == 0 {
		return span{farApart, farApart, farApart}
	}
	access := millis(x.access/float64(x.size) + y.access/float64(y.size))
	return span{gap: access + sum.gap/known, mean: access + sum.mean/known, longest: x.tallest + sum.longest + y.tallest}
}
