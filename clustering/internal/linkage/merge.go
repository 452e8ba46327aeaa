// Package linkage is the stage that builds the tree. [Merge] joins hosts into a [Dendrogram],
// by their fabrics and then by average linkage. That is then cut into leaves and levels.
package linkage

import (
	"context"
	"slices"

	"github.com/tracecluster/tracecluster/clustering/internal/evidence"
	"github.com/tracecluster/tracecluster/clustering/internal/index"
	"github.com/tracecluster/tracecluster/clustering/internal/rtt"
	"github.com/tracecluster/tracecluster/clustering/internal/tree"
	"github.com/tracecluster/tracecluster/internal/addrscope"
	"github.com/tracecluster/tracecluster/internal/compute/minheap"
	"github.com/tracecluster/tracecluster/internal/compute/parallel"
)

// These trade time against staying close to exact average linkage (BenchmarkSimulateGrowingFleets).
const (
	// linksPerBranch is the number of neighbours that a branch may merge with.
	linksPerBranch = 6
	// The RTT between two branches is a mean over sampled pairs of hosts: at
	// least minPairs, or pairBudget shared among the hosts of a small fleet.
	minPairs, pairBudget = 128, 2_000_000
)

// neutral is where between its bounds an RTT is taken to lie for sites without peers, as
// in most trace files. Higher leaves hosts far from every waypoint alone, and lower joins
// far hosts (TestHostsWithoutPeersMergeHalfwayBetweenTheirBounds).
const neutral = 0.5

// A merger runs average linkage on a sparse graph of near neighbours.
type merger struct {
	*rtt.Estimator
	Dendrogram
	// current is a union-find forest that leads from a branch to the one it is
	// now part of.
	current []int32
	samples [][]evidence.HostID // by branch: the first hosts in the sample order
	pairs   int                 // to sample; a branch keeps a quarter as many hosts
	links   minheap.Heap[float64, link]
	linked  map[[2]int32]bool
}

// A link joins two branches that may merge. It is stale once either has merged
// with another.
type link struct {
	a, b int32
	// bridge is the RTT from some host of one to some host of the other, by way
	// of a waypoint.
	bridge evidence.Millis
	span
}

// Merge joins hosts, the nearest first, until nothing links what is left.
//
// It works in phases. Each finds the neighbours of every branch and merges
// until half are left, before a branch can run out of neighbours.
//
// Where the evidence is thin and only a number of clusters is wanted, it makes those first.
func Merge(ctx context.Context, f *evidence.Fleet, x *rtt.Estimator, g tree.Granularity) (*Dendrogram, error) {
	m := &merger{Estimator: x, pairs: max(minPairs, pairBudget/max(1, len(f.Hosts)))}
	m.Dendrogram = Dendrogram{siteSize: x.MeanSiteSize(), fleet: f, estimator: x}
	sites, chains := m.addSites()
	if x.Embedding != nil && len(m.lengths) == 0 && g.Clusters > 0 && g == (tree.Granularity{Clusters: g.Clusters}) {
		m.joinSets(partition(x, sites, g.Clusters, f.Seed))
	}
	for {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		links, linked := m.neighbours()
		m.offer(append(links, chains...))
		if m.links.Len() == 0 {
			m.finish()
			return &m.Dendrogram, nil
		}
		m.mergeNearest(linked / 2)
	}
}

// addSites makes a branch of every fabric, and of every other host with usable measurements.
// It returns their sites, and links that chain the hosts of each. Within a site the nearest
// host is always the one with the shortest access link, so a chain is enough.
func (m *merger) addSites() (sites []int32, chains []link) {
	users := rtt.Users(m.Vectors, m.Waypoints())
	usable := func(e rtt.Entry) bool {
		return users[e.To] > 1 || e.To < m.FirstSite && addrscope.IsPublic(m.fleet.Routers.Addr(e.To))
	}
	arrived := func(o evidence.Observation) bool { return o.RTT < evidence.Unknown }
	for i, site := range m.Sites {
		if site.Fabric != nil {
			m.addGroup(site.Fabric.Group, int32(i))
			continue
		}
		if len(site.Hosts) == 1 && !slices.ContainsFunc(m.Vectors[i], usable) &&
			!slices.ContainsFunc(m.fleet.Hosts[site.Hosts[0]].Observations, arrived) {
			continue
		}
		sites = append(sites, int32(i))
		for n, h := range m.ByAccess(int32(i)) {
			if id := m.addHost(h, int32(i), n == 0); n > 0 {
				chains = append(chains, link{a: id - 1, b: id, bridge: evidence.Unknown})
			}
		}
	}
	return sites, chains
}

func (m *merger) addHost(h evidence.HostID, site int32, heads bool) int32 {
	return m.add(branch{
		children: [2]int32{index.None, index.None}, host: h, size: 1, site: site, heads: heads,
		floor: evidence.Unknown, access: float64(m.Access[h]), longestAccess: m.Access[h],
	}, []evidence.HostID{h})
}

// joinSets makes one branch of each set of sites, which ranks below all merges between them.
func (m *merger) joinSets(sets [][]int32) {
	bySite := make([][]int32, len(m.Sites))
	for id, b := range m.branches {
		bySite[b.site] = append(bySite[b.site], int32(id))
	}
	for _, sites := range sets {
		var parts []int32
		for _, site := range sites {
			parts = append(parts, bySite[site]...)
		}
		id := m.joinAll(parts, func(a, b int32) int32 {
			l := link{a: a, b: b, bridge: evidence.Unknown}
			l.span = m.spanOf(l)
			id := m.join(l)
			m.branches[id].rank = 0
			return id
		})
		if set := &m.branches[id]; set.size > 1 { // whose halves were arbitrary
			set.height = min(set.height, set.meanRTT())
		}
	}
}

func (m *merger) add(b branch, sample []evidence.HostID) int32 {
	id := int32(len(m.branches))
	m.branches, m.samples, m.current = append(m.branches, b), append(m.samples, sample), append(m.current, id)
	return id
}

// neighbours links each branch that heads a site to those nearest to it, and
// counts the branches that have any.
func (m *merger) neighbours() (links []link, linked int) {
	var heads index.Interner[int32]
	var parts [][]evidence.HostID
	for id, b := range m.branches {
		if b.host != index.None && b.heads {
			i := heads.Intern(index.Root(m.current, int32(id)))
			if int(i) == len(parts) {
				parts = append(parts, nil)
			}
			parts[i] = append(parts[i], b.host)
		}
	}
	vectors := rtt.Build(len(parts), m.Waypoints(), func(b *rtt.Builder, i int32) {
		for _, h := range parts[i] {
			for _, e := range m.Vectors[m.SiteOf[h]] {
				b.Add(e.To, e.RTT+m.Access[h])
			}
		}
	})
	lists := rtt.NewNeighbourIndex(vectors, index.UpTo(len(vectors)), m.Waypoints(), linksPerBranch+1).
		Neighbours(vectors, func(int32) int { return linksPerBranch }, nil)
	for i, near := range lists {
		linked += min(1, len(near))
		for _, other := range near {
			links = append(links, link{a: heads.Values[i], b: heads.Values[other.To], bridge: other.RTT})
		}
	}
	if m.Embedding != nil && len(parts) > 1 {
		links = append(links, m.nearCentres(heads.Values, parts)...)
	}
	return links, linked
}

// offer measures links, and makes them the only ones.
func (m *merger) offer(offered []link) {
	m.links, m.linked = minheap.Heap[float64, link]{}, map[[2]int32]bool{}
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
	a, b := index.Root(m.current, l.a), index.Root(m.current, l.b)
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

func (m *merger) join(l link) int32 {
	sample := index.Head(m.fleet.Shuffle(slices.Concat(m.samples[l.a], m.samples[l.b])), m.pairs/4)
	id := m.add(m.joined(l.a, l.b, l.span), sample)
	m.current[l.a], m.current[l.b] = id, id
	m.samples[l.a], m.samples[l.b] = nil, nil
	return id
}

// spanOf estimates the RTTs between two branches. Access links are summed
// exactly; only the way between the gateways is sampled.
func (m *merger) spanOf(l link) span {
	x, y := m.branches[l.a], m.branches[l.b]
	// Two hosts may share no near waypoint although their branches do.
	overBridge := x.diameter + l.bridge + y.diameter
	many, few := m.samples[l.a], m.samples[l.b]
	if len(many) < len(few) {
		many, few = few, many
	}
	var sum span
	var known evidence.Millis
	for turn := range min(len(few), m.pairs/len(many)) {
		for i, h := range many {
			from, to := m.SiteOf[h], m.SiteOf[few[(i+turn)%len(few)]]
			b := m.Bounds(from, to)
			if b.Most == evidence.Unknown {
				continue
			}
			if b.Least < b.Most {
				b = rtt.Bounds{Least: min(b.Least, overBridge), Most: min(b.Most, overBridge)}
			}
			mean, gap := b.At(rtt.Likely), b.At(neutral)
			if m.HasPeers(from) && m.HasPeers(to) {
				gap = mean
			}
			sum, known = span{sum.gap + gap, sum.mean + mean, max(sum.longest, mean)}, known+1
		}
	}
	if known == 0 {
		return span{rtt.FarApart, rtt.FarApart, rtt.FarApart}
	}
	access := evidence.Millis(x.access/float64(x.size) + y.access/float64(y.size))
	return span{gap: access + sum.gap/known, mean: access + sum.mean/known, longest: x.longestAccess + sum.longest + y.longestAccess}
}
