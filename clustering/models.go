package clustering

import (
	"slices"

	"github.com/tracecluster/tracecluster/coords"
	"github.com/tracecluster/tracecluster/internal/compute/minheap"
	"github.com/tracecluster/tracecluster/internal/compute/parallel"
)

// An embedding predicts RTTs by each host's point, if it has one.
type embedding []coords.Point

func (e embedding) betweenHosts(a, b hostID) millis {
	if e[a].Vector == nil || e[b].Vector == nil {
		return unknown
	}
	return millis(e[a].Distance(e[b]))
}

func (e embedding) detached() searchable { return e }

func (e embedding) isLinked(a hostID) bool { return e[a].Vector != nil }

func (e embedding) search(a hostID, horizon *millis, offer func(hostID, millis)) {
	for b := range hostID(len(e)) {
		if rtt := e.betweenHosts(a, b); rtt <= *horizon {
			offer(b, rtt)
		}
	}
}

// A gazetteer is a chart with an index. Its sites list their hosts by rising
// access RTT, and it knows only the witnesses that two sites share.
type gazetteer struct {
	*chart
	// around lists, for each witness, the sites that see it by rising RTT.
	around [][]sighting
}

func (c *chart) detached() searchable {
	users := usersOf(c.sketches, c.witnesses())
	lean := &chart{layout: layout{siteOf: c.siteOf, access: c.access}, sketches: make([]sketch, len(c.sites))}
	renumbered := make([]int32, len(users))
	for witness := range int32(len(users)) {
		switch {
		case witness >= c.firstSite:
			renumbered[witness] = lean.firstSite + witness - c.firstSite
		case users[witness] > 1:
			renumbered[witness], lean.firstSite = lean.firstSite, lean.firstSite+1
		default:
			renumbered[witness] = none
		}
	}
	parallel.For(len(c.sites), func(i int) {
		lean.sketches[i] = make(sketch, 0, len(c.sketches[i]))
		for _, seen := range c.sketches[i] {
			if witness := renumbered[seen.witness]; witness != none {
				lean.sketches[i] = append(lean.sketches[i], sighting{witness, seen.rtt})
			}
		}
	})
	return newGazetteer(lean)
}

// usersOf counts the sketches that have each witness.
func usersOf(sketches []sketch, witnesses int) []int32 {
	users := make([]int32, witnesses)
	for _, own := range sketches {
		for _, seen := range own {
			users[seen.witness]++
		}
	}
	return users
}

// newGazetteer indexes a chart that has all but its sites.
func newGazetteer(c *chart) *gazetteer {
	c.sites = make([]site, len(c.sketches))
	for h, i := range c.siteOf {
		c.sites[i].hosts = append(c.sites[i].hosts, hostID(h))
	}
	parallel.For(len(c.sites), func(i int) { c.sites[i].hosts = c.byAccess(int32(i)) })

	g := &gazetteer{chart: c, around: make([][]sighting, c.witnesses())}
	for witness, n := range usersOf(c.sketches, c.witnesses()) {
		g.around[witness] = make([]sighting, 0, n)
	}
	for i, own := range c.sketches {
		for _, seen := range own {
			g.around[seen.witness] = append(g.around[seen.witness], sighting{int32(i), seen.rtt})
		}
	}
	parallel.For(len(g.around), func(witness int) { slices.SortFunc(g.around[witness], byRTT) })
	return g
}

func (g *gazetteer) isLinked(a hostID) bool {
	own := g.siteOf[a]
	return len(g.sites[own].hosts) > 1 ||
		slices.ContainsFunc(g.sketches[own], func(seen sighting) bool { return len(g.around[seen.witness]) > 1 })
}

// search visits sites by the shortest way through a witness. No estimate is less
// than the share likely of that way, so it can stop at the horizon.
func (g *gazetteer) search(a hostID, horizon *millis, offer func(hostID, millis)) {
	own := g.siteOf[a]
	visited := make([]bool, len(g.sites))
	visit := func(other int32) {
		visited[other] = true
		toGateway := g.access[a] + g.bounds(own, other).at(likely)
		for _, b := range g.sites[other].hosts {
			if toGateway+g.access[b] > *horizon {
				break
			}
			offer(b, toGateway+g.access[b])
		}
	}
	visit(own)

	// A lead is a witness, and the sites around it that are still to be seen.
	type lead struct {
		rtt   millis
		sites []sighting
	}
	var leads minheap.Heap[lead]
	follow := func(l lead) {
		for len(l.sites) > 0 && visited[l.sites[0].witness] {
			l.sites = l.sites[1:]
		}
		if len(l.sites) > 0 {
			leads.Push(float64(l.rtt+l.sites[0].rtt), l)
		}
	}
	for _, seen := range g.sketches[own] {
		follow(lead{seen.rtt, g.around[seen.witness]})
	}
	for leads.Len() > 0 {
		through, l := leads.Pop()
		if g.access[a]+likely*millis(through) > *horizon+microsecond {
			return
		}
		if !visited[l.sites[0].witness] {
			visit(l.sites[0].witness)
		}
		follow(l)
	}
}
