// Package plan chooses which hosts each agent watches. It does no I/O.
package plan

import (
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"

	"github.com/tracecluster/tracecluster/internal/addrscope"
	"github.com/tracecluster/tracecluster/internal/scheduler/tree"
)

const (
	// treeWatches are a host's watches across the boundaries of its clusters. It may have
	// one more, for a router that few cross. More would leave each fewer echoes.
	treeWatches = 6
	// maxWatchers spares a small cluster the watches of a large one.
	maxWatchers = 9
	// draws is the number of random hosts of which the least watched becomes a target.
	draws = 8
)

// A Host is an agent that has not departed.
type Host struct {
	ID string
	// Host has an Addr only if that is vouched for.
	addrscope.Host
	Live bool
}

// A Watch is one host's probing of another.
type Watch struct {
	Target string
	Addr   netip.Addr
	// ForRouter says that it was chosen for a router, not from the tree.
	ForRouter bool
}

// A Plan has each host's watches.
type Plan map[string][]Watch

// Equal reports whether two plans have the same watches.
func (p Plan) Equal(q Plan) bool {
	for host, watches := range p {
		if !slices.Equal(watches, q[host]) {
			return false
		}
	}
	return len(p) == len(q)
}

type planner struct {
	lookup   *tree.Lookup
	root     *tree.Node
	hosts    map[string]Host
	watchers map[string]int
	// live has each cluster's live hosts, with those of each child together.
	live   map[*tree.Node][]string
	offset map[*tree.Node]int // of a cluster's hosts among its parent's
	random *rand.Rand
	plan   Plan
}

// Next returns a plan in which each host watches across each boundary around it.
// It keeps what it can of the last plan, since a new watch has no normal to be judged
// by, and that includes watches of silent hosts, which may be behind a dead switch.
func Next(last Plan, hosts []Host, t tree.Tree, lookup *tree.Lookup) Plan {
	p := &planner{
		lookup: lookup, hosts: make(map[string]Host, len(hosts)), watchers: map[string]int{}, plan: Plan{},
		live: map[*tree.Node][]string{}, offset: map[*tree.Node]int{}, random: rand.New(rand.NewPCG(uint64(len(hosts)), 0)),
	}
	if len(t.Clusters) == 0 {
		return p.plan
	}
	for _, h := range hosts {
		p.hosts[h.ID] = h
	}
	p.root = lookup.Cluster(t.Clusters[0].ID)
	p.listLive(p.root)
	wanted := make([][]boundary, len(hosts))
	for i, h := range hosts {
		wanted[i] = p.keep(h, last[h.ID], p.slots(h, i))
	}
	// One watch at a time for each, so that the first hosts do not use up a small cluster.
	for slot := range treeWatches {
		for i, h := range hosts {
			if h.Live && slot < len(wanted[i]) {
				p.addAcross(h, wanted[i][slot])
			}
		}
	}
	return p.plan
}

func (p *planner) listLive(n *tree.Node) []string {
	live := slices.DeleteFunc(slices.Clone(n.Hosts), func(id string) bool { return !p.hosts[id].Live })
	for _, child := range n.Children {
		p.offset[child] = len(live)
		live = append(live, p.listLive(child)...)
	}
	p.live[n] = live
	return live
}

// A boundary lies between a cluster and the rest of its parent. With no inner
// cluster, it lies between a host and the rest of the outer.
type boundary struct{ inner, outer *tree.Node }

// boundaries returns those around a host, the innermost first.
func (p *planner) boundaries(h Host) (around []boundary) {
	leaf := p.lookup.Leaf(h.ID)
	if leaf == nil {
		return []boundary{{outer: p.root}}
	}
	var inner *tree.Node
	for outer := range leaf.Upwards() {
		if inner == nil && outer.Size > 1 || inner != nil && outer.Size > inner.Size {
			around = append(around, boundary{inner, outer})
		}
		inner = outer
	}
	return around
}

// slots shares out a host's watches. Its leaf gets one, since few routers lie within,
// unless there are too few hosts elsewhere. Neighbours differ in where the remainder goes.
func (p *planner) slots(h Host, turn int) (slots []boundary) {
	around := p.boundaries(h)
	room := make([]int, len(around))
	for i, b := range around {
		if room[i] = b.outer.Size - 1; b.inner != nil {
			room[i] = b.outer.Size - b.inner.Size
		}
	}
	for pass := 0; pass < 2*treeWatches && len(slots) < treeWatches; pass++ {
		for i := range around {
			i = (i + turn) % len(around)
			if isDue := around[i].inner != nil || pass == 0 || pass >= treeWatches; isDue && room[i] > 0 && len(slots) < treeWatches {
				slots, room[i] = append(slots, around[i]), room[i]-1
			}
		}
	}
	return slots
}

func (p *planner) crosses(target string, b boundary) bool {
	for n := range p.lookup.Leaf(target).Upwards() {
		if n == b.inner || n == b.outer {
			return n == b.outer
		}
	}
	return false
}

// keep takes over the watches that still cross a boundary, and returns the slots that are left.
// A host that would be left with no watch across some boundary gives up one that it has to spare.
func (p *planner) keep(h Host, last []Watch, slots []boundary) (left []boundary) {
	var spare []Watch
	for _, w := range last {
		if addr, reaches := p.addrOf(h, w.Target); !reaches || addr != w.Addr {
			continue
		}
		switch i := slices.IndexFunc(slots, func(b boundary) bool { return p.crosses(w.Target, b) }); {
		case w.ForRouter:
			p.add(h, w)
		case i >= 0:
			slots = slices.Delete(slots, i, i+1)
			p.add(h, w)
		default:
			spare = append(spare, w)
		}
	}
	for _, b := range slots {
		if len(spare) > 0 && slices.ContainsFunc(p.plan[h.ID], func(w Watch) bool { return p.crosses(w.Target, b) }) {
			p.add(h, spare[0])
			spare = spare[1:]
		} else {
			left = append(left, b)
		}
	}
	slices.SortFunc(p.plan[h.ID], byTarget)
	return left
}

func (p *planner) addrOf(from Host, target string) (netip.Addr, bool) {
	to, known := p.hosts[target]
	if !known || target == from.ID {
		return netip.Addr{}, false
	}
	return addrscope.Target(from.Host, to.Host)
}

func (p *planner) add(h Host, w Watch) {
	p.plan[h.ID] = append(p.plan[h.ID], w)
	p.watchers[w.Target]++
}

func (p *planner) addAcross(h Host, b boundary) {
	live, skipFrom, skipped := p.live[b.outer], p.offset[b.inner], len(p.live[b.inner])
	choices := len(live) - skipped
	if choices == 0 {
		return
	}
	var best Watch
	first, stride := p.random.IntN(choices), max(1, choices/draws)
	for draw := range min(choices, draws) {
		i := (first + draw*stride) % choices
		if i >= skipFrom {
			i += skipped
		}
		addr, reaches := p.addrOf(h, live[i])
		isFree := reaches && p.watchers[live[i]] < maxWatchers && !p.plan.has(h.ID, live[i])
		if isFree && (best.Target == "" || p.watchers[live[i]] < p.watchers[best.Target]) {
			best = Watch{Target: live[i], Addr: addr}
		}
	}
	if best.Target != "" {
		p.add(h, best)
		slices.SortFunc(p.plan[h.ID], byTarget)
	}
}

func (p Plan) has(source, target string) bool {
	return slices.ContainsFunc(p[source], func(w Watch) bool { return w.Target == target })
}

func byTarget(a, b Watch) int { return strings.Compare(a.Target, b.Target) }
